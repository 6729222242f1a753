import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { format, resolveConfig } from 'prettier';
import ts from 'typescript';
import { afterAll, beforeAll, expect, inject, test } from 'vitest';

let folder;

// Under node_modules, where the build finds TypeORM.
beforeAll(() => {
  mkdirSync('node_modules/.cache', { recursive: true });
  folder = mkdtempSync('node_modules/.cache/scopekit-');
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  const unpack = ['-xzf', inject('tarball'), '-C', folder, '--strip-components=1', 'package/dist'];
  execFileSync('tar', unpack);
});
afterAll(() => rmSync(folder, { recursive: true }));

function run(program) {
  const file = join(folder, 'app.js');
  writeFileSync(file, program);
  return JSON.parse(execFileSync(process.execPath, [file], { encoding: 'utf8' }));
}

test('the ESM and the CommonJS build share scopes, context, patch and errors', () => {
  const result = run(`
    import { DataSource, EntitySchema, SelectQueryBuilder } from 'typeorm';
    import * as esm from './dist/index.js';
    import cjs from './dist/index.cjs';

    const Note = new EntitySchema({
      name: 'note',
      columns: { id: { type: 'int', primary: true }, owner: { type: 'int' } },
    });
    esm.DefaultScopes({ mine: (qb, alias, { owner }) => qb.where({ owner }) })(Note);
    const { getQuery } = SelectQueryBuilder.prototype;
    cjs.Scopes({ late: (qb, alias) => qb.where(alias + '.id > 1') })(Note);

    const source = new DataSource({ type: 'sqljs', entities: [Note], synchronize: true });
    await source.initialize();
    await source.query('INSERT INTO note VALUES (1, 7), (2, 7), (3, 8)');
    const notes = esm.scopeRepository(source, Note).scoped('late');
    const error = await notes.find().catch((thrown) => thrown);
    console.log(JSON.stringify({
      twoCopies: esm.ScopekitError !== cjs.ScopekitError,
      rows: await cjs.runWithContext({ owner: 7 }, () => notes.find()),
      onePatch: getQuery === SelectQueryBuilder.prototype.getQuery,
      caught: [error instanceof esm.ScopekitError, error instanceof cjs.ScopekitError],
    }));
  `);
  expect(result).toEqual({
    twoCopies: true,
    rows: [{ id: 2, owner: 7 }],
    onePatch: true,
    caught: [true, true],
  });
});

test('a subpath has the context, the errors and the classes of the core, from either build', () => {
  const result = run(`
    import { createRequire } from 'node:module';
    import { DataSource, EntitySchema } from 'typeorm';
    const names = ['index', 'query', 'nestjs'];
    const esm = await Promise.all(names.map((name) => import('./dist/' + name + '.js')));
    const cjs = names.map((name) => createRequire(import.meta.url)('./dist/' + name + '.cjs'));

    const Note = new EntitySchema({
      name: 'note',
      columns: { id: { type: 'int', primary: true }, orgId: { type: 'int' } },
    });
    esm[0].TenantScope('orgId')(Note);
    const source = await new DataSource({ type: 'sqljs', entities: [Note], synchronize: true }).initialize();
    await source.query('INSERT INTO note VALUES (1, 7), (2, 7), (3, 8)');
    const results = [];
    for (const [core] of [esm, cjs]) {
      for (const [ownCore, query, nestjs] of [esm, cjs]) {
        const [provider] = nestjs.ScopeModule.forFeature([Note]).providers;
        const notes = provider.useFactory(source);
        const list = (input) => core.runWithContext({ orgId: 7 }, () => query.paginateQuery(notes, input, { filters: ['id'] }));
        results.push([
          (await list('id__gt=1')).items.map(({ id }) => id),
          (await list('x=1').catch((error) => error)) instanceof core.ScopekitError,
          notes instanceof ownCore.ScopeRepository,
          provider.provide === esm[2].getScopeRepositoryToken(Note),
        ]);
      }
    }
    console.log(JSON.stringify(results));
  `);
  expect(result).toEqual(Array(4).fill([[2], true, true, true]));
});

// After a change that is meant, `npm run test:deployment -- builds --update` writes the report anew.
test('the public API is that of the report', async () => {
  const printer = ts.createPrinter({ removeComments: true });
  const files = readdirSync(join(folder, 'dist')).filter((name) => name.endsWith('.d.ts'));
  const sections = files.map((name) => {
    const source = ts.createSourceFile(
      name,
      readFileSync(join(folder, 'dist', name), 'utf8'),
      ts.ScriptTarget.Latest,
    );
    const isChunk = name !== 'row-security.d.ts' && /-[\w-]{8}\.d\.ts$/.test(name);
    const kept = source.statements.filter(
      (node) => !ts.isImportDeclaration(node) && !(isChunk && ts.isExportDeclaration(node)),
    );
    const code = printer
      .printFile(ts.factory.updateSourceFile(source, kept))
      .replace(/ from ['"]\.\/.*['"]/g, '')
      .replace(/\b\w\w? as /g, '');
    return `## ${isChunk ? 'Shared by the entries' : name}\n\n\`\`\`ts\n${code}\`\`\`\n`;
  });
  const report = `# Public API\n\nMade from the built declarations. Users can import what an \`export\` lists.\n\n${sections.sort().join('\n')}`;
  const options = { ...(await resolveConfig('api-report.md')), parser: 'markdown' };
  await expect(await format(report, options)).toMatchFileSnapshot('../../api-report.md');
});

test("the core entry loads nothing but TypeORM and Node's own modules", () => {
  const names = run(`
    import { readFileSync } from 'node:fs';
    import { isBuiltin } from 'node:module';
    const loadedBy = (file) =>
      [...readFileSync(new URL('dist/' + file, import.meta.url), 'utf8').matchAll(/require\\(['"]([^'"]+)/g)]
        .flatMap(([, name]) => (name.startsWith('.') ? loadedBy(name) : name));
    const loaded = loadedBy('index.cjs');
    console.log(JSON.stringify(loaded.filter((name) => !isBuiltin(name))));
  `);
  expect(new Set(names.map((name) => name.split('/')[0]))).toEqual(new Set(['typeorm']));
});

test.each([
  ['app.ts', 'index.js'],
  ['app.cts', 'index.cjs'],
])("the declarations add to TypeORM's builder, for %s", (name, entry) => {
  const file = join(folder, name);
  writeFileSync(
    file,
    `import type { SelectQueryBuilder } from 'typeorm';
    import { paginate } from './dist/${entry}';
    export const page = (qb: SelectQueryBuilder<{ id: number }>) => paginate(qb.scoped('a').unscoped());`,
  );
  const options = { strict: true, skipLibCheck: true, module: ts.ModuleKind.NodeNext, types: [] };
  const problems = ts.getPreEmitDiagnostics(ts.createProgram([file], options));
  expect(problems.map(({ messageText }) => messageText)).toEqual([]);
});
