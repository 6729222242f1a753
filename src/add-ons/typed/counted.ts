import type { DataSource } from 'typeorm';
import { isPlan, type Plan, start } from './plan.js';

const COUNT = { count: { aggregation: 'count', path: undefined } } as const;

/** The paths that tell apart the groups or the entities of a query without a selection. */
function identityOf(
  dataSource: DataSource,
  { table, alias, groups, distinct }: Plan,
): readonly string[] {
  if (groups.length > 0) return groups;
  if (distinct?.length) return distinct;
  const names = isPlan(table)
    ? Object.keys(table.selection ?? {})
    : dataSource.getMetadata(table).primaryColumns.map(({ propertyPath }) => propertyPath);
  return names.map((name) => `${alias}.${name}`);
}

/** The query for the number of another's rows. */
export function counted(dataSource: DataSource, plan: Plan): Plan {
  const { selection, limit, offset, groups, distinct } = plan;
  if (!selection && groups.length === 0 && (distinct ?? limit ?? offset) === undefined)
    return { ...plan, selection: COUNT, order: [] };

  const keys = identityOf(dataSource, plan).map((path, index) => [`key_${index}`, path] as const);
  const rows: Plan = selection ? plan : { ...plan, selection: Object.fromEntries(keys), order: [] };
  return { ...start(rows, 'typed_counted'), selection: COUNT };
}
