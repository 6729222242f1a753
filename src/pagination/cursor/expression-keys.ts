import type { EntityMetadata } from 'typeorm';
import { expressionTypeOf } from '../../dialects/catalog/expression-types.js';
import type { Dialect } from '../../dialects/dialect.js';
import { asSorted, callsIn, changingPartOf, hasWindow } from '../../dialects/expressions.js';
import { replaceInCode } from '../../dialects/sql-text.js';
import { computedColumn } from '../../dialects/values/view-types.js';
import { onRunner } from '../../sql/on-runner.js';
import { type Column, dataSourceOf, type Select } from '../../typeorm/members.js';
import { CursorRefusal } from '../errors.js';
import { stripped } from '../key-queries.js';
import type { SortKey } from '../sort-keys.js';

function unstable(entity: EntityMetadata, { name }: SortKey, reason: string): Error {
  return new CursorRefusal(entity.name, `on "${name}", ${reason}, or use numbered pages.`);
}

/** A cursor holds a row's value, which must be the same when the next page is asked for. */
export function assertStable(query: Select, entity: EntityMetadata, key: SortKey): void {
  const dataSource = dataSourceOf(query);
  if (/^\s*\d+\s*$/.test(key.name))
    throw unstable(entity, key, 'which is a position. Name the column or the selection');
  if (hasWindow(dataSource, key.sql))
    throw unstable(entity, key, 'which depends on other rows. Sort by what its window sorts by');
  const part = changingPartOf(dataSource, key.sql);
  if (part)
    throw unstable(
      entity,
      key,
      `as ${part} changes from page to page. Give it a fixed value as a parameter`,
    );
}

/** The SQL to sort by, and a stand-in for a column of the type that the database gives it. */
export async function typedExpression(
  { query, entity }: { query: Select; entity: EntityMetadata },
  dialect: Dialect,
  key: SortKey,
): Promise<{ sql: string; column: Column }> {
  const [base] = entity.columns as [Column];
  if (dialect === 'sqlite') return { sql: key.sql, column: computedColumn(base, { type: 'text' }) };

  const dataSource = dataSourceOf(query);
  const none = stripped(query);
  Object.assign(none.expressionMap, {
    selects: [{ selection: key.sql, aliasName: 'probed' }],
    selectDistinct: false,
    wheres: [{ type: 'simple', condition: '0 = 1' }],
  });
  const [sql, parameters] = none.getQueryAndParameters();
  const probe = { sql, parameters, calls: callsIn(dataSource, key.sql) };
  const type = await onRunner(query, (runner) => expressionTypeOf(runner, dialect, probe), 'slave');
  if (type.volatileCall)
    throw unstable(
      entity,
      key,
      `as ${type.volatileCall}() is VOLATILE. If it is your own and gives a row one value, declare it IMMUTABLE or STABLE`,
    );
  return { sql: asSorted(dataSource, key.sql, type), column: computedColumn(base, type) };
}

/** The same text in each query that sorts by this: with its parameters' values, and the path of each alias. */
export function identityOfExpression(
  query: Select,
  { sql }: SortKey,
  pathOf: (alias: string) => string,
): string {
  const { aliases } = query.expressionMap;
  const parameters = query.getParameters();
  const parts = /(?<!:):(?:\.\.\.)?[\w.]+|(?:"[^"]+"|`[^`]+`|\b\w+)\./;
  return replaceInCode(dataSourceOf(query), sql, parts, (part) => {
    const name = part.replace(/^:(\.\.\.)?|["`]|\.$/g, '');
    if (!part.startsWith(':'))
      return aliases.some((alias) => alias.name === name) ? pathOf(name) : part;
    const value: unknown = parameters[name];
    return JSON.stringify([value], (_, one: unknown) =>
      typeof one === 'bigint' ? String(one) : one,
    );
  });
}
