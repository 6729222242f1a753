import type { ObjectLiteral, QueryResult, QueryRunner } from 'typeorm';
import type { Dialect } from '../../dialects/dialect.js';
import { keyStepOf } from '../../dialects/generated-keys.js';
import { distortionOf } from '../../dialects/values/column-limits.js';
import { exactValue } from '../../dialects/values/dates.js';
import { countedRows, hasOtherWriters, returnsWrittenKeys } from '../../dialects/written-rows.js';
import { markApplied, type WrittenRows } from '../../scopes/choose/index.js';
import { keyQuery } from '../../scopes/select/index.js';
import { canonicalKey } from '../../sql/canonical-keys.js';
import { type Key, storedValue } from '../../sql/keys.js';
import { conflictColumns, isUpsert } from '../../sql/upserts.js';
import { type Builder, type Column, escapedColumn, type Select } from '../../typeorm/members.js';
import {
  insertedColumns,
  insertedSelectOf,
  insertedValue,
  returnsColumns,
  valueSetsOf,
} from '../../typeorm/writes.js';
import { isScalar } from '../../values.js';
import type { Statement } from '../before-statement.js';
import { cannotGuard } from '../errors.js';
import { beyondBoundary, failingRows } from '../look-ups.js';
import { dialectFor } from '../named-rows.js';
import { failedCheck, type ScopeCheck, writeAndCheck } from './passing-rows.js';
import { writeReturningKeys } from './updated-rows.js';

/** Sends an insert or an upsert, and has the rows that it wrote checked. */
export function insertListingRows(statement: Statement, check: ScopeCheck): Promise<QueryResult> {
  const { builder, runner, sql, parameters } = statement;
  const dialect = dialectFor(statement, check.entity);
  // MariaDB reports no counted key where TypeORM has asked for a RETURNING.
  if (returnsWrittenKeys(dialect) || returnsColumns(builder))
    return writeReturningKeys(statement, check);

  const { given, counter } = namesOfRows(builder, check);
  const skipsRows = / DO NOTHING\b|\bINSERT +IGNORE\b/.test(sql);
  if (skipsRows) given.forEach(assertExactKeys);
  const isPlain = given.length === 0 && !isUpsert(builder) && !insertedSelectOf(builder);
  // Rows that were there may have the same values: one that is skipped, or any if these are not unique.
  const hidden = (): Promise<number> =>
    countHidden(runner, skipsRows || isUpsert(builder) ? given : []);

  return writeAndCheck(statement, async () => {
    const hiddenBefore = await hidden();
    const counted = counter && (await counting(statement, dialect, counter, isPlain));
    const result = await runner.query(sql, parameters, true);
    if ((await hidden()) > hiddenBefore) throw failedCheck(check);
    const written = skipsRows ? [] : [...given];
    if (counted)
      written.push({ ...check, columns: [counter], keys: await counted(result), areGiven: false });
    return { result, written };
  });
}

/** How each row can be found afterwards: by values that it was given, or by a key that is counted up. */
function namesOfRows(
  builder: Builder,
  check: ScopeCheck,
): { given: WrittenRows[]; counter: Column | undefined } {
  const { entity } = check;
  const inserted = insertedColumns(builder).map(({ databaseName }) => databaseName);
  const isInserted = ({ databaseName }: Column): boolean => inserted.includes(databaseName);
  const ways = [conflictColumns(builder, entity), entity.primaryColumns]
    .filter((columns) => columns.length > 0 && columns.every(isInserted))
    .map((columns) => ({ ...check, columns, keys: [] as Key[], areGiven: true }));
  const counter = entity.primaryColumns.find((column) => column.generationStrategy === 'increment');

  /** A row without given values to find it by must leave its key to the counter. */
  const counted = (bringsKey: boolean): Column => {
    if (counter && !bringsKey) return counter;
    throw cannotGuard(
      entity,
      'its rows cannot be found afterwards, as their keys come from SQL',
      'Pass the key of each row as a value.',
    );
  };
  const setsCounter = counter !== undefined && isInserted(counter);
  if (insertedSelectOf(builder))
    return { given: [], counter: counted(setsCounter || isUpsert(builder)) };

  let used: Column | undefined;
  for (const index of valueSetsOf(builder).keys()) {
    const valueOf = (column: Column): unknown =>
      storedValue(column, insertedValue(builder, column, index));
    const way = ways.find(({ columns }) => columns.map(valueOf).every(isScalar));
    if (way) way.keys.push(way.columns.map(valueOf));
    else used = counted(setsCounter && (valueOf(counter) ?? null) !== null);
  }
  return { given: ways.filter(({ keys }) => keys.length > 0), counter: used };
}

/** Where a row may be missing afterwards, one that was stored under another key would go unnoticed. */
function assertExactKeys({ entity, columns, keys }: WrittenRows): void {
  const isExact = (value: unknown, index: number): boolean => {
    const column = columns[index] as Column;
    const key = canonicalKey(column, value);
    // MySQL counts up a key in place of 0.
    if (key === 0 && column.generationStrategy === 'increment') return false;
    return key !== undefined && !distortionOf(column, key);
  };
  if (keys.every((key) => key.every(isExact))) return;
  throw cannotGuard(
    entity,
    'it ignores conflicts, and a key may be stored as another value',
    'Insert without orIgnore().',
  );
}

async function countHidden(runner: QueryRunner, all: readonly WrittenRows[]): Promise<number> {
  let count = 0;
  for (const rows of all) {
    for await (const query of beyondBoundary(runner, rows))
      count += (await query.getRawMany()).length;
    for (const rule of rows.rules ?? []) count += await failingRows(runner, rows, rule);
  }
  return count;
}

/** Before the statement. What it returns lists, after it, the keys that the database has counted up. */
async function counting(
  { runner }: Statement,
  dialect: Dialect,
  counter: Column,
  isPlain: boolean,
): Promise<(result: QueryResult) => Promise<Key[]>> {
  if (isPlain && hasOtherWriters(dialect)) {
    return async (result) => {
      const { first, count } = countedRows(result);
      const step = count > 1 ? await keyStepOf(runner) : 1;
      return Array.from({ length: count }, (_, index) => [String(first + BigInt(index * step))]);
    };
  }
  const keys = (selection: (column: string) => string): [Select, string] => {
    const query = keyQuery(runner, counter.entityMetadata, []).withDeleted();
    const column = escapedColumn(query, query.alias, counter);
    markApplied(query);
    return [query.select(exactValue(dialect, counter, selection(column)), 'counted'), column];
  };
  const [last] = await keys((column) => `MAX(${column})`)[0].getRawMany<ObjectLiteral>();
  return async () => {
    const [query, column] = keys((column) => column);
    if (last?.counted !== null) query.where(`${column} > :counted`, last);
    return (await query.getRawMany<ObjectLiteral>()).map(({ counted }): Key => [counted]);
  };
}
