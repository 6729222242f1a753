import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { examplesIn, fileNameOf } from '../support/docs.js';

const pages = [
  'README.md',
  'CONTRIBUTING.md',
  'SECURITY.md',
  ...readdirSync('docs')
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const subpaths = Object.keys(JSON.parse(readFileSync('package.json', 'utf8')).exports).filter(
  (path) => !path.endsWith('.json'),
);
/** A name that an example neither declares nor imports comes from the first of these that has it. */
const modules = [
  './doc-names.js',
  ...subpaths.map((path) => `typeorm-scopekit${path.slice(1)}`),
  'typeorm',
  '@nestjs/typeorm',
  '@nestjs/common',
];

function compile(files, oldProgram) {
  const { options } = ts.getParsedCommandLineOfConfigFile('tsconfig.json', {}, ts.sys);
  const host = ts.createCompilerHost(options);
  const { getSourceFile } = host;
  host.getSourceFile = (name, version) =>
    files.has(name)
      ? ts.createSourceFile(name, files.get(name), version)
      : (oldProgram?.getSourceFile(name) ?? getSourceFile(name, version));
  return ts.createProgram([...files.keys()], { ...options, verbatimModuleSyntax: false }, host);
}

const virtual = (name) => resolve('test/package', `${name}.ts`);

test('the examples in the docs compile, but for the lines that say they do not', () => {
  const all = modules.map((name) => `import '${name}';`).join('');
  const first = compile(new Map([[virtual('all'), all]]));
  const checker = first.getTypeChecker();
  const exported = first
    .getSourceFile(virtual('all'))
    .statements.map(({ moduleSpecifier }) =>
      checker
        .getExportsOfModule(checker.getSymbolAtLocation(moduleSpecifier))
        .map(({ name }) => name),
    );

  const examples = pages.flatMap((page) =>
    examplesIn(page).flatMap((example) => (fileNameOf(example) ? [] : { page, ...example })),
  );
  const withImports = ({ code }) => {
    const declared = [
      ...code.matchAll(
        /^(?:import ([^']+) from|(?:export )?(?:default )?(?:class|const|function) (\w+|\{[^}]+\}))/gm,
      ),
    ].flatMap(([, ...names]) => names.join().match(/\w+/g));
    const imports = [...new Set(code.match(/\w+/g))]
      .filter((name) => !declared.includes(name) && name !== 'default')
      .map((name) => [name, modules[exported.findIndex((names) => names.includes(name))]])
      .filter(([, from]) => from);
    return `${imports.map(([name, from]) => `import { ${name} } from '${from}';`).join('')}${code}\nexport {};`;
  };
  const program = compile(
    new Map(examples.map((example, index) => [virtual(`example-${index}`), withImports(example)])),
    first,
  );

  const problems = examples.flatMap(({ page, line, code }, index) => {
    const file = program.getSourceFile(virtual(`example-${index}`));
    const found = [
      ...program.getSyntacticDiagnostics(file),
      ...program.getSemanticDiagnostics(file),
    ];
    return code.split('\n').flatMap((text, offset) => {
      const errors = found.filter(
        ({ start }) => file.getLineAndCharacterOfPosition(start).line === offset,
      );
      const messages = errors.map(({ messageText }) =>
        ts.flattenDiagnosticMessageText(messageText, ' '),
      );
      const wrong = text.endsWith('// compile error')
        ? errors.length > 0
          ? []
          : ['compiles']
        : messages;
      return wrong.map((message) => `${page}:${line + offset} ${message}`);
    });
  });
  expect(problems).toEqual([]);
  expect(examples.length).toBeGreaterThan(20);
});

test('each link leads to a file and a heading', () => {
  const anchorsOf = (file) =>
    [...readFileSync(file, 'utf8').matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = pages.flatMap((page) =>
    [...readFileSync(page, 'utf8').matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].flatMap(
      ([link, path, anchor]) => {
        const file = path ? join(dirname(page), path) : page;
        return existsSync(file) && (!anchor || anchorsOf(file).includes(anchor))
          ? []
          : `${page} ${link}`;
      },
    ),
  );
  expect(broken).toEqual([]);
});

test('the page of errors lists each code', () => {
  const codes = [...readFileSync('src/errors.ts', 'utf8').matchAll(/\| '(\w+)'/g)].map(
    ([, code]) => code,
  );
  expect(
    [...readFileSync('docs/errors.md', 'utf8').matchAll(/^\| `(\w+)`/gm)].map(([, code]) => code),
  ).toEqual(codes);
});

test('no cell of a table is a paragraph', () => {
  const long = pages.flatMap((page) =>
    [...readFileSync(page, 'utf8').matchAll(/^\|(.*)\|$/gm)]
      .flatMap(([, row]) => row.split(/(?<!\\)\|/))
      .map((cell) => cell.replace(/\]\([^)]*\)/g, '').replace(/^[ -]+|[ -]+$/g, ''))
      .flatMap((cell) => (cell.length > 170 ? `${page}: ${cell.slice(0, 50)}` : [])),
  );
  expect(long).toEqual([]);
});
