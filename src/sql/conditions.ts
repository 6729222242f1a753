import type { EntityMetadata } from 'typeorm';
import { dialectOf } from '../dialects/dialect.js';
import { exactKey } from '../dialects/values/key-literals.js';
import {
  type Builder,
  type Column,
  dataSourceOf,
  escapedColumn,
  type Relation,
} from '../typeorm/members.js';
import { classesOf } from '../typeorm/metadata/inheritance.js';
import { type Bind, binderOn, exactBinder } from './binders.js';
import { groupsOf, type Key } from './keys.js';

/** ANDs conditions, each in its own brackets. Empty ones are left out. */
export function allOf(conditions: readonly (string | undefined)[]): string {
  let result = '';
  for (const condition of conditions) {
    if (condition) result += result ? ` AND (${condition})` : `(${condition})`;
  }
  return result;
}

/** True for the rows of an entity's class, in a table that it may share with others. Empty if all rows are. */
export function isOfClass(
  builder: Builder,
  bind: Bind,
  entity: EntityMetadata,
  alias: string,
): string {
  const [column, values] = [entity.discriminatorColumn, classesOf(entity)];
  if (!column || !values) return '';
  return `${escapedColumn(builder, alias, column)} IN (${bind(values, '...')})`;
}

/** True where a condition is false or NULL. */
export function isUnmet(condition: string): string {
  return `CASE WHEN ${condition} THEN 1 ELSE 0 END = 0`;
}

/** `alias.column = other.referencedColumn` for each column of a foreign key. */
export function keyMatches(
  builder: Builder,
  alias: string,
  columns: Relation['joinColumns'],
  other: string,
): string {
  return columns
    .map((column) => {
      const referenced = escapedColumn(builder, other, column.referencedColumn ?? column);
      return `${escapedColumn(builder, alias, column)} = ${referenced}`;
    })
    .join(' AND ');
}

/** True for the rows of `alias` that have one of the keys. The builder gets their values under `prefix`. */
export function hasKeyAmong(
  builder: Builder,
  alias: string,
  { columns, keys }: { readonly columns: readonly Column[]; readonly keys: readonly Key[] },
  prefix: string,
): string {
  const names = columns.map((column) => escapedColumn(builder, alias, column));
  const dialect = dialectOf(dataSourceOf(builder));
  const bind = binderOn(builder, prefix);
  if (!dialect) return keyAmong(names, keys, bind);
  const exact = keys.map((key) => exactKey(dialect, columns, key));
  return keyAmong(names, exact, exactBinder(dialect, bind));
}

/** True where the columns equal one of the keys. */
export function keyAmong(columns: readonly string[], keys: readonly Key[], bind: Bind): string {
  if (keys.length === 0) return '0 = 1';
  if (columns.length === 1) return `${columns.join()} IN (${bind(keys.flat(), '...')})`;
  const { place, groups } = groupsOf(keys);
  const others = columns.toSpliced(place, 1);
  const branches = groups.map((group) => {
    const rests = group.map((key) => key.toSpliced(place, 1));
    return `${columns[place] ?? ''} = ${bind(group[0]?.[place])} AND ${keyAmong(others, rests, bind)}`;
  });
  return `(${anyOf(branches)})`;
}

/** As a balanced tree, because SQLite refuses an expression that is 1,000 deep. */
export function anyOf(conditions: readonly string[]): string {
  if (conditions.length <= 16) return conditions.join(' OR ');
  const half = conditions.length >> 1;
  return `(${anyOf(conditions.slice(0, half))}) OR (${anyOf(conditions.slice(half))})`;
}
