// MySQL sorts by the first `max_sort_length` bytes of a text, but compares the whole. An index holds the
// whole too, so the same order may come out in two ways.

import { type Column, dataSourceOf } from '../typeorm/members.js';
import { dialectOf } from './dialect.js';
import { typeNameOf } from './values/column-kinds.js';

export function sortsByPrefix(column: Column): boolean {
  const isMysql = dialectOf(dataSourceOf(column.entityMetadata)) === 'mysql';
  // A column of a view has no type.
  return isMysql && /char$|text$|binary$|blob$|^$/.test(typeNameOf(column));
}

/** The bytes that a sort needs for a row's values, or NULL if the statement's setting is enough. */
export function lackingSortLength(columns: readonly string[]): string {
  const lengths = columns.flatMap((sql) => [
    `4 * CHAR_LENGTH(${sql})`,
    `LENGTH(WEIGHT_STRING(${sql}))`,
  ]);
  const needed = `GREATEST(${lengths.map((length) => `COALESCE(${length}, 0)`).join(', ')})`;
  return `IF(${needed} >= @@max_sort_length, ${needed}, NULL)`;
}

/**
 * Raises the setting for one statement: MariaDB reads `before`, and MySQL `hint`. Each takes the other's
 * for a comment, so it does not matter which of the two the data source says it is.
 */
export function sortLengthSetting(length: number, keys: number): { before: string; hint: string } {
  // The buffer must hold 15 rows.
  const settings = [
    `max_sort_length = ${length}`,
    `sort_buffer_size = ${2 ** 21 + 32 * keys * length}`,
  ];
  return {
    before: `/*M! SET STATEMENT ${settings.join(', ')} FOR */ `,
    hint: settings.map((setting) => `SET_VAR(${setting})`).join(' '),
  };
}
