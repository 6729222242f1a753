import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ESLint } from 'eslint';
import tseslint from 'typescript-eslint';
import { expect, test } from 'vitest';

const eslint = new ESLint({ overrideConfig: tseslint.configs.disableTypeChecked });

async function complaints(
  file,
  path,
  form = `import type { X } from '${path}'; export type Y = X;`,
) {
  const [{ messages }] = await eslint.lintText(form, { filePath: `src/${file}.ts` });
  return messages.map(({ message }) => message).join('\n');
}

test.each([
  ['upwards', 'scopes/select/seen-relations', '../../pagination/index.js', 'downwards'],
  ['from the core to an add-on', 'index', './add-ons/query/index.js', 'downwards'],
  ['up the stages', 'scopes/choose/pending-choices', '../select/cache-variants.js', 'downwards'],
  ['past a door', 'add-ons/query/sort', '../../scopes/choose/choices.js', 'its door'],
  ['past a door inside the core', 'patch/clear', '../boundaries/clearing.js', 'its door'],
  ['into another add-on', 'add-ons/cli/seed', '../seeding/run.js', 'its door'],
  ['in a ring', 'scopes/filter/alias-names', './row-filter.js', 'closes a ring'],
  ['of a package by the core', 'values', 'qs', 'nothing but TypeORM'],
])('the linter refuses a type import %s', async (_, file, path, message) => {
  expect(await complaints(file, path)).toContain(message);
  expect(await complaints(file, path, `export type { X } from '${path}';`)).toContain(message);
});

test('it lets an import through a door pass', async () => {
  expect(await complaints('add-ons/query/sort', '../../scopes/choose/index.js')).toBe('');
});

const filesIn = (folder) =>
  readdirSync(folder, { recursive: true }).filter((name) => name.endsWith('.ts'));

test('no folder but that of the hooks has more than 20 files', () => {
  const folders = ['src', 'test'].flatMap((top) =>
    filesIn(top).map((file) => join(top, dirname(file))),
  );
  const crowded = folders.filter(
    (folder) => folders.filter((other) => other === folder).length > 20,
  );
  expect([...new Set(crowded)]).toEqual([join('src', 'patch')]);
});

test('the folders of the tests are those of the source, but for tests of the whole package', () => {
  const own = new Set(
    filesIn('test')
      .map(dirname)
      .filter((folder) => !existsSync(join('src', folder))),
  );
  expect([...own].sort()).toEqual([
    'deployment',
    'neighbours',
    'package',
    'support',
    join('support', 'runner'),
    join('support', 'schemas'),
    'types',
  ]);
});

test('each file and folder that the architecture names is there', () => {
  const named = readFileSync('docs/architecture.md', 'utf8').matchAll(/`([\w/-]+(?:\.[jt]s|\/))`/g);
  const exists = (path) =>
    ['.', 'src', 'src/add-ons', 'src/add-ons/audit', 'test'].some((top) =>
      existsSync(join(top, path)),
    );
  expect([...named].map(([, path]) => path).filter((path) => !exists(path))).toEqual([]);
});
