import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, extname, join, resolve } from 'node:path';

function isModuleFolder(folder: string): boolean {
  const file = join(folder, 'package.json');
  if (existsSync(file))
    return (JSON.parse(readFileSync(file, 'utf8')) as { type?: string }).type === 'module';
  return dirname(folder) !== folder && isModuleFolder(dirname(folder));
}

/** What a migration installs. */
export interface Installation {
  /** As in `installAudit`. */
  readonly title: string;
  readonly subpath: string;
  /** As a sentence names it. */
  readonly about: string;
  /** The lines of `up`, which has a `queryRunner`. */
  readonly up: readonly string[];
}

function sourceOf(
  { title, subpath, about, up }: Installation,
  name: string,
  language: 'ts' | 'esm' | 'cjs',
  isFirst: boolean,
): string {
  const names = `{ install${title}${isFirst ? `, uninstall${title}` : ''} }`;
  const [head, start, runner, result] = {
    ts: [
      `import type { MigrationInterface, QueryRunner } from 'typeorm';\nimport ${names} from 'typeorm-scopekit/${subpath}';`,
      `export class ${name} implements MigrationInterface`,
      'queryRunner: QueryRunner',
      ': Promise<void>',
    ] as const,
    esm: [
      `import ${names} from 'typeorm-scopekit/${subpath}';`,
      `export class ${name}`,
      'queryRunner',
      '',
    ] as const,
    cjs: [
      `const ${names} = require('typeorm-scopekit/${subpath}');`,
      `exports.${name} = class ${name}`,
      'queryRunner',
      '',
    ] as const,
  }[language];
  const down = isFirst
    ? `async down(${runner})${result} {\n    await uninstall${title}(queryRunner);`
    : `async down()${result} {\n    // An earlier migration installed ${about}, so it stays.`;
  return `${head}\n\n${start} {\n  name = '${name}';\n\n  async up(${runner})${result} {\n    ${up.join('\n    ')}\n  }\n\n  ${down}\n  }\n}\n`;
}

/** In the language of the data source's file. Returns the path of the new one. */
export function writeMigration(
  installation: Installation,
  folder: string,
  dataSourceFile: string,
): string {
  const { title } = installation;
  mkdirSync(folder, { recursive: true });
  const files = readdirSync(folder);
  // After every migration that is there, also one that was dated ahead.
  const time = Math.max(
    Date.now(),
    ...files.map((file) => Number(/^\d{13}(?=-)/.exec(file)?.[0] ?? 0) + 1),
  );
  const own = extname(dataSourceFile);
  // An ormconfig.json says nothing about the app's language.
  const extension = own !== '.json' ? own : existsSync('tsconfig.json') ? '.ts' : '.js';
  const isModule = extension === '.mjs' || (extension === '.js' && isModuleFolder(resolve(folder)));
  const language = extension.endsWith('ts') ? 'ts' : isModule ? 'esm' : 'cjs';

  const path = join(folder, `${time}-${title}${extension}`);
  writeFileSync(
    path,
    sourceOf(
      installation,
      `${title}${time}`,
      language,
      !files.some((file) => new RegExp(`^\\d+-${title}\\.`).test(file)),
    ),
    { flag: 'wx' },
  );
  return path;
}
