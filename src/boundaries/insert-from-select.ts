import type { ObjectLiteral, QueryRunner } from 'typeorm';
import { typedParameter } from '../dialects/values/column-kinds.js';
import { PARAMETER_PREFIX } from '../scopes/filter/index.js';
import { scopedSelect } from '../scopes/select/index.js';
import { workingCopy } from '../typeorm/builder-copies.js';
import type { Column, Select } from '../typeorm/members.js';
import type { Written } from './foreign-keys.js';
import { type Guards, isGuardedColumn, isTenantColumn } from './guards.js';
import { assertOwnValue, type Tenant } from './tenant/tenant.js';

const STAMP = `${PARAMETER_PREFIX}stamp`;

/** The select of an insert, with the tenant as its last column. */
export function stampedSelect(select: Select, { column, stored }: Tenant): Select {
  const query = workingCopy(scopedSelect(select, 'rows', 'paste'));
  const map = query.expressionMap;
  const selects = map.selects.length > 0 ? map.selects : [{ selection: '*' }];
  map.selects = [...selects, { selection: typedParameter(column, STAMP) }];
  return query.setParameter(STAMP, stored);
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
  if (guarded.length === 0) return [];

  const list = (items: typeof all): string => items.map(({ name }) => name).join(', ');
  const [sql, parameters] = select.getQueryAndParameters();
  const rows = (await runner.query(
    `WITH scope_rows (${list(all)}) AS (${sql}) SELECT DISTINCT ${list(guarded)} FROM scope_rows`,
    parameters,
  )) as ObjectLiteral[];

  return rows.map((row) => {
    for (const { column, name } of guarded) {
      if (guards.tenant && isTenantColumn(guards.tenant, column)) {
        assertOwnValue(guards.tenant, row[name]);
      }
    }
    return new Map(guarded.map(({ column, name }) => [column.databaseName, row[name]]));
  });
}
