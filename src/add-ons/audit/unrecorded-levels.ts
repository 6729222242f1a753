import {
  along,
  type Current,
  ownColumnsOf,
  tenantsOf,
  testsAt,
  wayOf,
  type Writer,
} from '../../boundaries/tenant/index.js';
import { literal } from '../../dialects/postgres-text.js';
import type { Bind } from '../../sql/binders.js';
import { dataSourceOf } from '../../typeorm/members.js';
import type { Change } from './change.js';
import { tableOf } from './storage.js';
import type { AuditedTable } from './tables.js';

// A change records one column as its tenant. A second level, or one by `through`, is read from the
// recorded values instead.

/** For each of these sides of a change: the row's values then lead to the context's tenants. */
export function wasOwnSql(
  { entity }: AuditedTable,
  currents: readonly Current[],
  alias: string,
  bind: Bind,
  sides: readonly string[],
): string[] {
  if (currents.length === 0) return [];
  const writer: Writer = {
    host: dataSourceOf(entity).createQueryBuilder(),
    bind: (value, spread) =>
      spread ? (value as unknown[]).map((one) => bind(one)).join(', ') : bind(value),
  };
  const levels = currents.map(({ level }) => level);
  const names = levels.flatMap(ownColumnsOf).map(({ databaseName }) => literal(databaseName));
  const rowType = `(SELECT row_type FROM ${tableOf(entity)} row_type WHERE false)`;

  return sides.map((side) => {
    const image = `${alias}.${side}`;
    const way = wayOf(writer, { alias: 'scope_image', levels });
    const tests = testsAt(writer, way, currents, 'read');
    const values = `jsonb_build_object(${names.map((name) => `${name}, ${image} -> ${name}`).join(', ')})`;
    const isKnown = names.map((name) => `${image} -> ${name} IS NOT NULL`);
    const row = {
      from: `jsonb_populate_record(${rowType}, ${values}) scope_image`,
      where: isKnown,
      columns: [],
    };
    return `(${image} IS NULL OR ${along([row, way], tests)})`;
  });
}

/** Several tenants see a member or a shared row. Who changed it in another's request is that one's affair. */
export function withholdContexts(changes: readonly Change[], currents: readonly Current[]): void {
  for (const current of currents.filter(({ level }) => level.byMembers || level.shared)) {
    const own = new Set(tenantsOf(current).map(({ value }) => String(value)));
    for (const change of changes) {
      const named: unknown[] = [
        (change.context?.[current.level.contextKey] as unknown) ?? [],
      ].flat();
      if (!named.every((key) => own.has(String(key)))) change.context = null;
    }
  }
}
