import {
  type EntityMetadata,
  type ObjectLiteral,
  type QueryRunner,
  SelectQueryBuilder,
} from 'typeorm';
import { ignoresCaseOfUuid, keyKindOf } from '../dialects/column-kinds.js';
import { type Dialect, dialectOf } from '../dialects/dialect.js';
import { exactKey, literalOf } from '../dialects/key-literals.js';
import {
  type Builder,
  type Column,
  dataSourceOf,
  escapedColumn,
  type Select,
} from '../typeorm/members.js';
import { markApplied, setRootChoices, updateState } from './builder-state.js';
import { byKey, type Choices } from './choices.js';
import { allOf } from './conditions.js';
import { filterUnder } from './write-filter.js';

/** The values of some columns of one row, as they go to the driver. */
export type Key = readonly unknown[];

/** Rows of an entity, named by the values of unique columns. */
export interface KeyedRows {
  readonly entity: EntityMetadata;
  readonly columns: readonly Column[];
  readonly keys: readonly Key[];
  readonly choices: Choices | undefined;
}

/** Well under the limits of SQLite (32,766) and PostgreSQL (65,535). */
export const PARAMETERS_PER_QUERY = 20_000;

export function storedValue(column: Column, value: unknown): unknown {
  if (value === undefined || value === null || typeof value === 'function') return value;
  return dataSourceOf(column.entityMetadata).driver.preparePersistentValue(value, column);
}

export function keyOf(columns: readonly Column[], entity: ObjectLiteral): Key {
  return columns.map((column) => storedValue(column, column.getEntityValue(entity)));
}

export function isScalar(
  value: unknown,
): value is string | number | bigint | boolean | Date | Uint8Array {
  if (typeof value === 'object') return value instanceof Date || value instanceof Uint8Array;
  return ['string', 'number', 'bigint', 'boolean'].includes(typeof value);
}

const PADDED_INTEGER = /^(?=[ +0]|-0|.* $) *[+-]?\d{1,40} *$/;

/** Equal for keys that name the same row, such as 7, "7" and "07". */
export function keyText(columns: readonly Column[], key: Key): string {
  const parts = key.map((value, index) => {
    if (value instanceof Uint8Array) return Buffer.from(value).toString('hex');
    const text = value instanceof Date ? value.toISOString() : String(value);
    const column = columns[index];
    if (!column) return text;
    if (PADDED_INTEGER.test(text) && keyKindOf(column) === 'integer') return String(BigInt(text));
    return ignoresCaseOfUuid(column) ? text.toLowerCase() : text;
  });
  return parts.length === 1 ? (parts[0] ?? '') : JSON.stringify(parts);
}

/** The {@link keyText} of what an entity holds in these columns. */
export function keyTextOf(columns: readonly Column[], entity: ObjectLiteral): string {
  return keyText(columns, keyOf(columns, entity));
}

function distinctKeys(columns: readonly Column[], keys: readonly Key[]): Key[] {
  return [...new Map(keys.map((key) => [keyText(columns, key), key])).values()];
}

/** The keys of those rows that a read with these choices finds, or what they hold in other columns. */
export async function visibleKeys(
  runner: QueryRunner,
  rows: KeyedRows,
  selected = rows.columns,
): Promise<Key[]> {
  const { driver } = dataSourceOf(rows.entity);
  const found: Key[] = [];
  for (const { query, condition } of queriesFor(runner, rows, selected)) {
    if (rows.choices) setRootChoices(query, rows.choices);
    updateState(query, { filterOnly: true });
    for (const row of await query.where(condition).distinct().getRawMany<ObjectLiteral>()) {
      found.push(
        selected.map((column, index) =>
          storedValue(column, driver.prepareHydratedValue(row[`key${index}`], column)),
        ),
      );
    }
  }
  return found;
}

/** Whether each key names a row that passes the required scopes. */
export async function allWithinBoundary(runner: QueryRunner, rows: KeyedRows): Promise<boolean> {
  if (!rows.keys.every((key) => key.every(isScalar))) return false;
  const choices = byKey(rows.entity, rows.choices);
  const allFound = async (keys: readonly Key[]): Promise<boolean> => {
    const found = await visibleKeys(runner, { ...rows, keys, choices });
    if (found.length >= keys.length) return true;
    if (found.length === 0) return false;
    // Only the database knows all the spellings of a key, as "Ab" and "ab" under its collation.
    const texts = new Set(found.map((key) => keyText(rows.columns, key)));
    const others = keys.filter((key) => !texts.has(keyText(rows.columns, key)));
    const half = others.length >> 1;
    return (await allFound(others.slice(0, half))) && allFound(others.slice(half));
  };
  return allFound(distinctKeys(rows.columns, rows.keys));
}

/** Whether some key names a row that a required scope hides. */
export async function anyBeyondBoundary(runner: QueryRunner, rows: KeyedRows): Promise<boolean> {
  if (!rows.keys.every((key) => key.every(isScalar))) return true;
  for (const { query, condition } of queriesFor(runner, rows)) {
    if (await beyondBoundary(query, rows, condition)?.limit(1).getRawOne()) return true;
  }
  return false;
}

/** Narrows a {@link keyQuery} to the rows that meet a condition and that a required scope hides, if any can. */
export function beyondBoundary(
  query: Select,
  { entity, choices }: Pick<KeyedRows, 'entity' | 'choices'>,
  condition: string,
): Select | undefined {
  const within = filterUnder(query, entity, query.alias, byKey(entity, choices));
  if (!within) return undefined;
  markApplied(query);
  return query.where(allOf([condition, `CASE WHEN ${within} THEN 1 ELSE 0 END = 0`])).withDeleted();
}

/** Selects some columns as `key0` and so on. */
export function keyQuery(
  runner: QueryRunner,
  entity: EntityMetadata,
  columns: readonly Column[],
): Select {
  const query = new SelectQueryBuilder(dataSourceOf(entity), runner)
    .from<ObjectLiteral>(entity.target, 'keyed')
    .setOption('disable-global-order')
    .cache(false);
  columns.forEach((column, index) => {
    query.addSelect(escapedColumn(query, query.alias, column), `key${index}`);
  });
  return query;
}

export function* queriesFor(
  runner: QueryRunner,
  { entity, columns, keys }: KeyedRows,
  selected = columns,
): Generator<{ query: Select; condition: string }> {
  const size = Math.floor(PARAMETERS_PER_QUERY / columns.length);
  // MySQL compares a text column with a number as numbers, so 0 would match nearly every row.
  const asText = columns.map((column) => ['text', 'uuid'].includes(keyKindOf(column)));
  const bound = (value: unknown, index: number): unknown =>
    asText[index] && isScalar(value) && typeof value !== 'object' ? String(value) : value;

  for (let start = 0; start < keys.length; start += size) {
    const query = keyQuery(runner, entity, selected);
    const chunk = keys.slice(start, start + size).map((key) => key.map(bound));
    yield { query, condition: hasKeyAmong(query, query.alias, { columns, keys: chunk }, 'key') };
  }
}

/** True for the rows of `alias` that have one of the keys. The builder gets their values under `prefix`. */
export function hasKeyAmong(
  builder: Builder,
  alias: string,
  { columns, keys }: Pick<KeyedRows, 'columns' | 'keys'>,
  prefix: string,
): string {
  const names = columns.map((column) => escapedColumn(builder, alias, column));
  const dialect = dialectOf(dataSourceOf(builder));
  const bind = binderOn(builder, prefix);
  if (!dialect) return keyAmong(names, keys, bind);
  const exact = keys.map((key) => exactKey(dialect, columns, key));
  return keyAmong(names, exact, exactBinder(dialect, bind));
}

/** Makes a value a parameter, and returns its placeholder. `spread` is `...` for a list. */
export type Bind = (value: unknown, spread?: string) => string;

/** Sets parameters on a builder, under `prefix` and a number. */
export function binderOn(builder: Builder, prefix: string): Bind {
  let count = 0;
  return (value, spread = '') => {
    builder.setParameter(`${prefix}${++count}`, value);
    return `:${spread}${prefix}${count}`;
  };
}

/** Writes a value that would not survive as a parameter into the SQL, and hands the others to `bind`. */
export function exactBinder(dialect: Dialect, bind: Bind): Bind {
  const exact: Bind = (value, spread) => {
    const isMixed = spread && Array.isArray(value) && value.some((one) => literalOf(dialect, one));
    if (isMixed) return value.map((one) => exact(one)).join(', ');
    return literalOf(dialect, value) ?? bind(value, spread);
  };
  return exact;
}

/** True where the columns equal one of the keys. */
export function keyAmong(columns: readonly string[], keys: readonly Key[], bind: Bind): string {
  if (keys.length === 0) return '0 = 1';
  if (columns.length === 1) return `${columns.join()} IN (${bind(keys.flat(), '...')})`;
  const equal = (key: Key): string =>
    columns.map((column, index) => `${column} = ${bind(key[index])}`).join(' AND ');
  return `(${anyOf(keys.map(equal))})`;
}

/** As a balanced tree, because SQLite refuses an expression that is 1,000 deep. */
export function anyOf(conditions: readonly string[]): string {
  if (conditions.length <= 16) return conditions.join(' OR ');
  const half = conditions.length >> 1;
  return `(${anyOf(conditions.slice(0, half))}) OR (${anyOf(conditions.slice(half))})`;
}
