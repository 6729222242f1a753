import type { DataSource } from 'typeorm';
import { matchesInCode } from '../../dialects/sql-text.js';
import { PARAMETER_PREFIX } from './parameters.js';

/** A placeholder of ours that can leave a builder, or the note of {@link withValueCount}. */
const NEED = new RegExp(
  String.raw`(?<!:):(?:\.\.\.)?${PARAMETER_PREFIX}(?:\d+(?:_\d+_[\w.]+)?|deleter_\d+|stamp)\b|/\* ${PARAMETER_PREFIX}values \d+ \*/`,
);

/** A `?` or `$1` does not show that a scope put it there, so the text says how many values it takes. */
export function withValueCount(sql: string, count: number): string {
  return `${sql} /* ${PARAMETER_PREFIX}values ${count} */`;
}

/** mysql2 and the SQLite drivers can take an object, in place of the list or in it. */
function isBoundByName(placeholder: string, values: unknown): boolean {
  return [values]
    .flat()
    .some(
      (named) =>
        typeof named === 'object' &&
        named !== null &&
        (placeholder in named || placeholder.slice(1) in named),
    );
}

/** Every statement passes through here, so all but a few are let go after one search for a word. */
export function mayNeedScopeValues(sql: string): boolean {
  return sql.includes(PARAMETER_PREFIX) && NEED.test(sql);
}

/** SQLite would take a placeholder without a value for NULL, and shift the other values. */
export function lacksScopeValues(dataSource: DataSource, sql: string, values?: unknown): boolean {
  if (!mayNeedScopeValues(sql)) return false;
  const given = Array.isArray(values) ? values.length : 0;
  return matchesInCode(dataSource, sql, NEED).some((need) =>
    need.startsWith(':') ? !isBoundByName(need, values) : given < Number(/\d+/.exec(need)),
  );
}
