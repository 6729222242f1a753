import type { EntityMetadata } from 'typeorm';
import { hopsOf, levelsOf } from '../../boundaries/tenant/index.js';
import { softDeletionOf } from '../../scopes/declare/index.js';
import { type Column, tableRootOf } from '../../typeorm/members.js';
import { type Finding, finding, listOf, outermostFirst } from './findings.js';
import type { Indexes } from './indexes.js';

/** Columns by which queries look for the rows of a table. */
interface Need {
  readonly table: EntityMetadata;
  readonly columns: readonly Column[];
  readonly by: string;
  /** Its queries read deleted rows too, which a partial index may lack. */
  readonly isKey: boolean;
}

const tenantColumnsOf = (table: EntityMetadata): Column[] =>
  [...levelsOf(table)]
    .sort(outermostFirst)
    .flatMap(({ through, column }) => (through ? [] : column));

function needsOf(entity: EntityMetadata): Need[] {
  const needs: Need[] = [];
  const table = tableRootOf(entity);
  const columns = tenantColumnsOf(table);
  if (columns.length > 0)
    needs.push({ table, columns, by: 'every query of a tenant', isKey: false });

  const through = levelsOf(entity).find(
    (level) => level.through && level.entity === entity,
  )?.through;
  const relations = [
    ...(through ? [{ relation: through, by: `the tenant of ${entity.name}` }] : []),
    ...softDeletionOf(entity).cascades.map((relation) => ({
      relation,
      by: `the cascade of ${entity.name}.${relation.propertyPath}`,
    })),
    ...softDeletionOf(entity).restrictions.map((relation) => ({
      relation,
      by: `the restriction of ${entity.name}.${relation.propertyPath}`,
    })),
  ];
  for (const { relation, by } of relations) {
    const [hop] = hopsOf(relation);
    if (relation.isWithJoinColumn)
      needs.push({ table, columns: relation.joinColumns, by, isKey: true });
    else if (hop) needs.push({ table: tableRootOf(hop.entity), columns: hop.far, by, isKey: true });
  }
  return needs;
}

function isMet({ table, columns, isKey }: Need, indexes: Indexes): boolean {
  const namesOf = (list: readonly Column[]): unknown[] =>
    list.map(({ databaseName }) => databaseName);
  const tenants = isKey ? namesOf(tenantColumnsOf(table)) : [];
  const wanted = namesOf(columns);
  // A view has none. Each query names the tenant, so that may stand before a foreign key.
  return (
    indexes.get(table)?.some((index) => {
      if (isKey && index.isPartial) return false;
      const start = index.columns.findIndex((name) => !tenants.includes(name));
      const leading = start < 0 ? index.columns : index.columns.slice(0, start + 1);
      const own = wanted.filter((name) => !tenants.includes(name));
      return (own.length > 0 ? own : wanted).some((name) => leading.includes(name as string));
    }) ?? true
  );
}

export function missingIndexes(entities: readonly EntityMetadata[], indexes: Indexes): Finding[] {
  const findings = new Map<string, Finding>();
  for (const need of entities.flatMap(needsOf).filter((one) => !isMet(one, indexes))) {
    const { table, columns, by } = need;
    const [list, names] = [listOf(columns), columns.map(({ databaseName }) => databaseName)];
    const problem = `No index of ${table.name} starts with ${names.join(', ')}, which ${by} goes by.`;
    const identity = `${table.tablePath} ${names.join()}`;
    if (!findings.has(identity))
      findings.set(
        identity,
        finding(
          'MISSING_INDEX',
          'warning',
          table,
          problem,
          `Add @Index(${list}) to ${table.name}.`,
        ),
      );
  }
  return [...findings.values()];
}
