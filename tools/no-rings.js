import { existsSync, readFileSync, statSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import ts from 'typescript';

const fileOf = (importer, path) => resolve(dirname(importer), path.replace(/\.js$/, '.ts'));

const known = new Map();

function importsOf(file) {
  if (!existsSync(file)) return [];
  // An editor keeps this module loaded while the files change.
  const { mtimeMs } = statSync(file);
  if (known.get(file)?.mtimeMs !== mtimeMs) {
    const paths = ts.preProcessFile(readFileSync(file, 'utf8')).importedFiles;
    const own = paths.map(({ fileName }) => fileName).filter((path) => path.startsWith('.'));
    known.set(file, { mtimeMs, imports: own.map((path) => fileOf(file, path)) });
  }
  return known.get(file).imports;
}

/** The shortest chain of imports from one file to another, if there is one. */
function chainBetween(start, end) {
  const chains = new Map([[start, [start]]]);
  for (const [file, chain] of chains) {
    if (file === end) return chain;
    for (const next of importsOf(file)) if (!chains.has(next)) chains.set(next, [...chain, next]);
  }
  return undefined;
}

/** `import-x/no-cycle` passes over type imports, which tie files together as much for a reader. */
export const noRings = {
  meta: { type: 'problem', messages: { ring: 'This import closes a ring: {{ring}}.' }, schema: [] },
  create: (context) => ({
    ':matches(ImportDeclaration, ExportNamedDeclaration, ExportAllDeclaration, ImportExpression, TSImportType)[source.value=/^\\./]'(
      node,
    ) {
      const { filename, cwd } = context;
      const chain = chainBetween(fileOf(filename, node.source.value), filename);
      const ring = chain?.map((file) => relative(cwd, file)).join(' → ');
      if (ring) context.report({ node, messageId: 'ring', data: { ring } });
    },
  }),
};
