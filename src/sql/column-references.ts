import type { EntityMetadata } from 'typeorm';
import { listedIn, replaceInCode } from '../dialects/sql-text.js';
import { columnAlias } from '../typeorm/driver.js';
import { type Alias, type Column, dataSourceOf, type Select } from '../typeorm/members.js';

export interface ColumnReference {
  readonly alias: string;
  readonly column: Column;
}

function columnNamed(entity: EntityMetadata, name: string): Column | undefined {
  return (
    entity.columns.find(({ propertyPath }) => propertyPath === name) ??
    entity.findColumnWithDatabaseName(name) ??
    entity.findColumnWithPropertyPath(name)
  );
}

/** The SQL that a query selects under this name, which may be quoted. */
export function selectionNamed(query: Select, name: string): string | undefined {
  const unquoted = name.trim().replace(/["`]/g, '');
  return query.expressionMap.selects.find(({ aliasName }) => aliasName === unquoted)?.selection;
}

const BARE_NAME = /(?<![\w.:"`])(?:\w+|"\w+"|`\w+`)(?![\w."`]|\s*\()/;

/** Units and types, which SQL also writes as bare words. */
const KEYWORD =
  /^(year|quarter|month|week|day|hour|minute|second|epoch|date|time\w*|text|real|end)$/i;

/**
 * MySQL and SQLite let an expression of the order name a selection. This writes the selection in its
 * place, unless the name may mean something else.
 */
export function withSelections(query: Select, sql: string): string {
  const { selects, aliases } = query.expressionMap;
  if (!selects.some(({ aliasName }) => aliasName && sql.includes(aliasName))) return sql;
  if (/\bselect\b/i.test(sql)) return sql;
  const mayBeColumn = (name: string): boolean =>
    aliases.some((alias) => !alias.hasMetadata || alias.metadata.findColumnWithDatabaseName(name));
  return replaceInCode(dataSourceOf(query), sql, BARE_NAME, (name) => {
    const selection = selectionNamed(query, name);
    const isSure = !KEYWORD.test(name) && !mayBeColumn(name.replace(/\W/g, ''));
    return selection !== undefined && isSure ? `(${selection})` : name;
  });
}

/** The column that a key of an order or a group stands for, however it is spelt. Nothing for an expression. */
export function referredColumn(query: Select, text: string): ColumnReference | undefined {
  const plain = (selectionNamed(query, text) ?? text).trim().replace(/["`]/g, '');
  const aliases = query.expressionMap.aliases.filter(
    (alias: Alias) => alias.hasMetadata && !alias.subQuery,
  );
  for (const { name, metadata } of aliases) {
    const column = plain.startsWith(`${name}.`)
      ? columnNamed(metadata, plain.slice(name.length + 1))
      : undefined;
    if (column) return { alias: name, column };
  }
  if (!/^\w+$/.test(plain)) return undefined;
  // The name under which TypeORM selects a column, or a column without its alias.
  const all = aliases.flatMap(({ name, metadata }) =>
    metadata.columns.map((column) => ({ alias: name, column })),
  );
  return (
    all.find(({ alias, column }) => columnAlias(query, alias, column) === plain) ??
    all.find(({ column }) => column.databaseName === plain)
  );
}

/** Whether these keys of a group or of DISTINCT ON hold the whole primary key of an alias. */
export function holdKeyOf(query: Select, keys: readonly string[], alias: Alias): boolean {
  const held = keys
    .flatMap((key) => listedIn(dataSourceOf(query), key))
    .map((key) => referredColumn(query, key))
    .flatMap((found) => (found?.alias === alias.name ? found.column.databaseName : []));
  const columns = alias.hasMetadata ? alias.metadata.primaryColumns : [];
  return columns.length > 0 && columns.every(({ databaseName }) => held.includes(databaseName));
}
