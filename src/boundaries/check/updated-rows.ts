import type { EntityMetadata, ObjectLiteral, QueryResult } from 'typeorm';
import { type Dialect, requireDialect } from '../../dialects/dialect.js';
import { lockClause } from '../../dialects/set-statements.js';
import { exactValue } from '../../dialects/values/dates.js';
import { hasOtherWriters, returnsWrittenKeys } from '../../dialects/written-rows.js';
import { writeFilter } from '../../scopes/write/index.js';
import { allOf, hasKeyAmong } from '../../sql/conditions.js';
import { type Key, keyOf } from '../../sql/keys.js';
import { boundQuery } from '../../typeorm/driver.js';
import { type Column, dataSourceOf, escapedTable, whereText } from '../../typeorm/members.js';
import {
  criteriaOf,
  mainEntityOf,
  orderClauseOf,
  returnsColumns,
  valueSetsOf,
} from '../../typeorm/writes.js';
import { isScalar } from '../../values.js';
import type { Statement } from '../checked-run.js';
import { cannotGuard } from '../errors.js';
import { type ScopeCheck, writeAndCheck } from './passing-rows.js';

export function dialectFor({ builder }: Statement, entity: EntityMetadata): Dialect {
  return requireDialect(dataSourceOf(builder), `Checking this write to ${entity.name}`);
}

const keyName = (_: unknown, index: number): string => `scopekit_key${index}`;

function keyList({ builder }: Statement, dialect: Dialect, columns: readonly Column[]): string {
  const exact = (column: Column): string =>
    exactValue(dialect, column, builder.escape(column.databaseName));
  return columns.map((column, index) => `${exact(column)} AS ${keyName(column, index)}`).join(', ');
}

function keysIn(rows: readonly ObjectLiteral[], columns: readonly Column[]): Key[] {
  const names = columns.map(keyName);
  return rows.map((row) => names.map((name): unknown => row[name]));
}

/** Locks the rows that an update or a delete is about to reach, and lists their values in some columns. */
export async function namedRows(statement: Statement, columns: readonly Column[]): Promise<Key[]> {
  const { builder, runner } = statement;
  const entity = mainEntityOf(builder) as EntityMetadata;
  const dialect = dialectFor(statement, entity);
  const { prefix, where } = criteriaOf(builder);
  const condition = allOf([where, writeFilter(builder, entity)]) || '1 = 1';
  const { limit } = builder.expressionMap;
  const first = limit ? `${orderClauseOf(builder)} LIMIT ${limit}` : '';
  const sql = `${prefix}SELECT ${keyList(statement, dialect, columns)} FROM ${escapedTable(builder, entity)} WHERE ${condition}${first}${lockClause(dialect, 'update')}`;
  const { records } = await runner.query(
    ...boundQuery(builder, sql, builder.getParameters()),
    true,
  );
  return keysIn(records as ObjectLiteral[], columns);
}

/** Sends a write with a RETURNING of the keys, and takes them out of its result. */
export function writeReturningKeys(statement: Statement, check: ScopeCheck): Promise<QueryResult> {
  const { builder, runner, sql, parameters } = statement;
  const columns = check.entity.primaryColumns;
  const list = keyList(statement, dialectFor(statement, check.entity), columns);
  const hasOwn = returnsColumns(builder);
  return writeAndCheck(statement, async () => {
    // On a line of its own, in case the caller's SQL ends in a comment.
    const result = await runner.query(
      `${sql}\n${hasOwn ? ',' : 'RETURNING'} ${list}`,
      parameters,
      true,
    );
    const rows = result.records as ObjectLiteral[];
    const keys = keysIn(rows, columns);
    // The result's `raw` holds this very list.
    if (!hasOwn) rows.length = 0;
    for (const row of rows)
      for (const name of columns.map(keyName)) Reflect.deleteProperty(row, name);
    return { result, written: [{ ...check, columns, keys, areGiven: false }] };
  });
}

/** Sends an update, and has the rows that it reached checked. */
export function updateListingRows(
  statement: Statement,
  check: ScopeCheck,
  assigned: readonly Column[],
): Promise<QueryResult> {
  const { builder, runner, sql, parameters } = statement;
  const { entity } = check;
  const dialect = dialectFor(statement, entity);
  if (returnsWrittenKeys(dialect)) return writeReturningKeys(statement, check);

  const columns = entity.primaryColumns;
  const [values = {}] = valueSetsOf(builder);
  const newKey = columns.map(({ databaseName }) => {
    const column = assigned.find((one) => one.databaseName === databaseName && one.isUpdate);
    const [value] = column ? keyOf([column], values) : [];
    if (!column || isScalar(value)) return value;
    throw cannotGuard(
      entity,
      'it sets the primary key to an SQL expression',
      'Pass the key itself.',
    );
  });

  return writeAndCheck(statement, async () => {
    const before = await namedRows(statement, columns);
    const result = await (hasOtherWriters(dialect)
      ? runner.query(...keptTo(statement, columns, before), true)
      : runner.query(sql, parameters, true));
    const keys = before.map((key) => key.map((value, index) => newKey[index] ?? value));
    const areGiven = newKey.some((value) => value !== undefined);
    return { result, written: [{ ...check, columns, keys, areGiven }] };
  });
}

/** The statement again, so that it leaves alone a row that has come to match since these were listed. */
function keptTo(
  { builder }: Statement,
  columns: readonly Column[],
  keys: readonly Key[],
): [string, unknown[]] {
  const map = builder.expressionMap;
  const { tableName } = mainEntityOf(builder) as EntityMetadata;
  const listed = hasKeyAmong(builder, tableName, { columns, keys }, 'listed_key_');
  map.wheres = [{ type: 'simple', condition: allOf([whereText(builder, map.wheres), listed]) }];
  return builder.getQueryAndParameters();
}
