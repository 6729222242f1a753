import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import ts from 'typescript';

const parse = (file) =>
  ts.createSourceFile(file, readFileSync(file, 'utf8'), ts.ScriptTarget.Latest, true);

const fileOf = (importer, { moduleSpecifier }) =>
  join(dirname(importer), moduleSpecifier.text.replace(/\.js$/, '.ts'));

/** The file behind each name of a door. A namespace stands for its whole file. */
function namesOf(door) {
  const names = new Map();
  for (const statement of parse(door).statements.filter(ts.isExportDeclaration)) {
    const { exportClause: clause } = statement;
    const origin = { file: fileOf(door, statement), isNamespace: ts.isNamespaceExport(clause) };
    for (const { name } of origin.isNamespace ? [clause] : clause.elements)
      names.set(name.text, origin);
  }
  return names;
}

/** An import or export through a door, as one statement for each name, from the file that has it. */
function direct(file, statement) {
  const path = statement.moduleSpecifier?.text ?? '';
  if (!path.startsWith('.') || !['index.js', 'internal.js'].includes(basename(path)))
    return undefined;

  const names = namesOf(fileOf(file, statement));
  const clause = statement.importClause ?? statement;
  const keyword = statement.importClause ? 'import' : 'export';
  return (clause.namedBindings ?? clause.exportClause).elements.map((element) => {
    const origin = names.get((element.propertyName ?? element.name).text);
    if (!origin) throw new Error(`${file}: ${path} does not name ${element.getText()}.`);
    const from = `./${relative(dirname(file), origin.file).replaceAll('\\', '/').replace(/ts$/, 'js')}`;
    const taken = origin.isNamespace
      ? `* as ${element.name.text}`
      : `{ ${element.getText().replace(/^type /, '')} }`;
    return `${keyword} ${clause.isTypeOnly || element.isTypeOnly ? 'type ' : ''}${taken} from '${from}';`;
  });
}

/**
 * Copies the source with each import leading past its door. The bundlers share out code and declarations
 * file by file, so through a door an entry would load all that stands behind it.
 */
export function copyWithoutDoors(source, target) {
  for (const name of readdirSync(source, { recursive: true }).filter((path) =>
    path.endsWith('.ts'),
  )) {
    const [file, copy] = [join(source, name), join(target, name)];
    const { statements, text } = parse(file);
    const rewritten = statements.reduceRight((result, statement) => {
      const lines = direct(file, statement);
      if (!lines) return result;
      return result.slice(0, statement.getStart()) + lines.join('\n') + result.slice(statement.end);
    }, text);
    // Another build may be reading it.
    if (existsSync(copy) && readFileSync(copy, 'utf8') === rewritten) continue;
    mkdirSync(dirname(copy), { recursive: true });
    writeFileSync(copy, rewritten);
  }
}
