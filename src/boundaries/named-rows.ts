import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { type Dialect, requireDialect } from '../dialects/dialect.js';
import { type Lock, lockClause } from '../dialects/set-statements.js';
import { exactValue } from '../dialects/values/dates.js';
import { madeBy } from '../scopes/filter/index.js';
import { writeFilter } from '../scopes/write/index.js';
import { allOf } from '../sql/conditions.js';
import type { Key } from '../sql/keys.js';
import { boundQuery } from '../typeorm/driver.js';
import { type Column, dataSourceOf, escapedTable } from '../typeorm/members.js';
import { criteriaOf, mainEntityOf, orderClauseOf } from '../typeorm/writes.js';
import type { Statement } from './before-statement.js';

type Target = Pick<Statement, 'builder' | 'runner'>;

export function dialectFor({ builder }: Target, entity: EntityMetadata): Dialect {
  return requireDialect(dataSourceOf(builder), `Checking this write to ${entity.name}`);
}

export const keyName = (_: unknown, index: number): string => `scopekit_key${index}`;

export function keyList({ builder }: Target, dialect: Dialect, columns: readonly Column[]): string {
  const exact = (column: Column): string =>
    exactValue(dialect, column, builder.escape(column.databaseName));
  return columns.map((column, index) => `${exact(column)} AS ${keyName(column, index)}`).join(', ');
}

export function keysIn(rows: readonly ObjectLiteral[], columns: readonly Column[]): Key[] {
  const names = columns.map(keyName);
  return rows.map((row) => names.map((name): unknown => row[name]));
}

/** Lists some columns of the rows that an update or a delete is about to reach, and by default locks those.
 * With `only`, it lists one of them that meets this condition too. */
export async function namedRows(
  statement: Target,
  columns: readonly Column[],
  lock: Lock = 'update',
  only = '',
): Promise<Key[]> {
  const { builder, runner } = statement;
  const entity = mainEntityOf(builder) as EntityMetadata;
  const dialect = dialectFor(statement, entity);
  const { prefix, where } = criteriaOf(builder);
  const condition = allOf([where, writeFilter(builder, entity), only]) || '1 = 1';
  const limit = only ? 1 : builder.expressionMap.limit;
  const first = limit ? `${orderClauseOf(builder)} LIMIT ${limit}` : '';
  const sql = `${prefix}SELECT ${keyList(statement, dialect, columns)} FROM ${escapedTable(builder, entity)} WHERE ${condition}${first}${lockClause(dialect, lock)}`;
  const { records } = await runner.query(
    ...madeBy(builder, boundQuery(builder, sql, builder.getParameters())),
    true,
  );
  return keysIn(records as ObjectLiteral[], columns);
}
