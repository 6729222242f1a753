import type { EntityMetadata } from 'typeorm';
import { isMember, type Level, levelsOf } from '../../boundaries/tenant/index.js';
import type { StoredIndex } from '../../dialects/catalog/stored-indexes.js';
import type { Column } from '../../typeorm/members.js';
import { familyOf } from '../../typeorm/metadata/inheritance.js';
import { type Finding, finding, listOf, mentions, propertyOf } from './findings.js';

function holds({ columns, sql }: StoredIndex, { databaseName }: Column): boolean {
  return columns.includes(databaseName) || mentions(sql, databaseName);
}

/** Nobody chooses its values, so no two rows can come to want the same. */
function isTechnical(table: EntityMetadata, index: StoredIndex): boolean {
  const isPart = ({ databaseName }: Column): boolean => index.columns.includes(databaseName);
  return (
    table.primaryColumns.every(isPart) ||
    table.columns.some((column) => column.isGenerated && isPart(column)) ||
    // MySQL does not tell what such an expression reads.
    (index.columns.includes(null) && !index.sql.trim())
  );
}

/** The columns that tie a row to one tenant: its own, or the key of a row that has only one. */
function tenantKeysOf(entity: EntityMetadata, levels: readonly Level[]): (readonly Column[])[] {
  const ofOneTenant = entity.relationsWithJoinColumns.filter(({ inverseEntityMetadata: parent }) =>
    levelsOf(parent).some(({ shared, byMembers }) => !shared && !byMembers),
  );
  return [
    ...levels.map(({ hops, column }) => hops[0]?.near ?? [column]),
    ...ofOneTenant.map(({ joinColumns }) => joinColumns),
  ];
}

export function uniqueKeys(table: EntityMetadata, indexes: readonly StoredIndex[]): Finding[] {
  const all = familyOf(table).flatMap(({ columns }) => columns);
  // A row of several tenants, or a tenant's own row, has no one tenant to be unique in.
  const levels = levelsOf(table).filter(
    (level) =>
      !isMember(level) &&
      !(!level.through && level.column.isPrimary && table.primaryColumns.length === 1),
  );
  const tenantKeys = tenantKeysOf(table, levels);
  const mark = table.deleteDateColumn;
  const findings = new Map<string, Finding>();

  for (const index of indexes.filter((one) => one.isUnique && !isTechnical(table, one))) {
    const columns = index.columns.flatMap(
      (name) => all.find(({ databaseName }) => databaseName === name) ?? [],
    );
    const isPlain = !index.columns.includes(null) && columns.length > 0;
    const isAcross =
      levels.length > 0 && !tenantKeys.some((key) => key.every((one) => holds(index, one)));
    const isOneToOne = table.ownerOneToOneRelations.some(({ joinColumns }) =>
      joinColumns.every((column) => holds(index, column)),
    );
    const isKept = mark !== undefined && !holds(index, mark) && !isOneToOne;

    const what = isPlain
      ? `key (${[...new Set(columns.map(propertyOf))].join(', ')})`
      : `index ${index.name}`;
    const first = isAcross ? (tenantKeys[0] ?? []) : [];
    const remedy = isPlain
      ? `${isOneToOne ? 'Make the relation a @ManyToOne(), add' : 'Replace it with'} ${mark ? '@UniqueAmongLive' : '@Unique'}(${listOf([...first, ...columns])}), and drop the old one in a migration.`
      : `In a migration, ${[
          ...(isAcross
            ? [`put ${first.map(({ databaseName }) => databaseName).join(', ')} first in it`]
            : []),
          ...(isKept ? [`limit it to WHERE ${mark.databaseName} IS NULL`] : []),
        ].join(' and ')}.`;
    const add = (code: Finding['code'], problem: string): unknown =>
      findings.set(
        code + what,
        finding(code, 'warning', table, `The unique ${what} of ${table.name} ${problem}`, remedy),
      );
    if (isAcross)
      add(
        'UNIQUE_ACROSS_TENANTS',
        'leaves the tenant out: one tenant can take a value from the others, and learn theirs.',
      );
    if (isKept)
      add('UNIQUE_AMONG_DELETED', 'counts deleted rows too, so their values cannot be used again.');
  }
  return [...findings.values()];
}
