import type { ObjectLiteral, QueryRunner } from 'typeorm';
import { typedParameter } from '../dialects/values/column-kinds.js';
import { PARAMETER_PREFIX } from '../scopes/filter/index.js';
import { scopedSelect } from '../scopes/select/index.js';
import { reworded } from '../statement-origins.js';
import { withLastColumns } from '../typeorm/builder-copies.js';
import type { Column, Select } from '../typeorm/members.js';
import { assertOwnTenant, type Written } from './foreign-keys.js';
import { type Guards, isGuardedColumn } from './guards.js';
import type { Tenant } from './tenant/current.js';

const STAMP = `${PARAMETER_PREFIX}stamp`;

/** The select of an insert, with the tenants as its last columns. */
export function stampedSelect(select: Select, tenants: readonly Tenant[]): Select {
  const stamps = tenants.map(({ column }, index) => typedParameter(column, `${STAMP}${index}`));
  const query = withLastColumns(scopedSelect(select, 'rows', 'paste'), stamps);
  tenants.forEach(({ stored }, index) => query.setParameter(`${STAMP}${index}`, stored));
  return query;
}

/** The distinct values that the select gives for the guarded ones among `columns`. */
export async function selectedValues(
  runner: QueryRunner,
  guards: Guards,
  select: Select,
  columns: readonly Column[],
): Promise<Written[]> {
  const all = columns.map((column, index) => ({ column, name: `column${index}` }));
  const guarded = all.filter(({ column }) => isGuardedColumn(guards, column));
  // One row that sets nothing, which is enough to check the stamp and to miss a parent.
  if (guarded.length === 0) return [new Map()];

  const list = (items: typeof all): string => items.map(({ name }) => name).join(', ');
  const statement = select.getQueryAndParameters();
  const sql = `WITH scope_rows (${list(all)}) AS (${statement[0]}) SELECT DISTINCT ${list(guarded)} FROM scope_rows`;
  const rows = (await runner.query(...reworded(statement, sql))) as ObjectLiteral[];

  return rows.map((row) => {
    for (const { column, name } of guarded) assertOwnTenant(guards, column, row[name]);
    return new Map(guarded.map(({ column, name }) => [column.databaseName, row[name]]));
  });
}
