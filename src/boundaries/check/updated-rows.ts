import type { EntityMetadata, ObjectLiteral, QueryResult } from 'typeorm';
import { hasOtherWriters, returnsWrittenKeys } from '../../dialects/written-rows.js';
import { allOf, hasKeyAmong } from '../../sql/conditions.js';
import { type Key, keyOf } from '../../sql/keys.js';
import { reworded } from '../../statement-origins.js';
import { type Column, whereText } from '../../typeorm/members.js';
import { mainEntityOf, returnsColumns, valueSetsOf } from '../../typeorm/writes.js';
import { isScalar } from '../../values.js';
import type { Statement } from '../before-statement.js';
import { cannotGuard } from '../errors.js';
import { dialectFor, keyList, keyName, keysIn, namedRows } from '../named-rows.js';
import { type ScopeCheck, writeAndCheck } from './passing-rows.js';

/** Sends a write with a RETURNING of the keys, and takes them out of its result. */
export function writeReturningKeys(statement: Statement, check: ScopeCheck): Promise<QueryResult> {
  const { builder, runner, sql, parameters } = statement;
  const columns = check.entity.primaryColumns;
  const list = keyList(statement, dialectFor(statement, check.entity), columns);
  const hasOwn = returnsColumns(builder);
  return writeAndCheck(statement, async () => {
    // On a line of its own, in case the caller's SQL ends in a comment.
    const result = await runner.query(
      ...reworded([sql, parameters], `${sql}\n${hasOwn ? ',' : 'RETURNING'} ${list}`),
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
