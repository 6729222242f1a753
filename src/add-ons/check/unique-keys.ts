import type { EntityMetadata } from 'typeorm';
import { isMember, type Level, levelsOf, ownColumnsOf } from '../../boundaries/tenant/index.js';
import type { StoredIndex } from '../../dialects/catalog/stored-indexes.js';
import { markedColumns, type Marker, markerOf } from '../../scopes/declare/index.js';
import { type Column, dataSourceOf } from '../../typeorm/members.js';
import { familyOf } from '../../typeorm/metadata/inheritance.js';
import {
  type Finding,
  finding,
  isTenantsTable,
  listOf,
  mentions,
  outermostFirst,
  propertyOf,
} from './findings.js';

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
  return [...levels.map(ownColumnsOf), ...ofOneTenant.map(({ joinColumns }) => joinColumns)];
}

/** What a unique index lacks, and where it is declared. */
interface Lack {
  readonly holder: EntityMetadata;
  readonly index: StoredIndex;
  /** Unless it has an expression or a condition of its own, which no decorator could repeat. */
  readonly columns: readonly Column[] | undefined;
  readonly level: Level | undefined;
  readonly marker: Marker | undefined;
  readonly isOneToOne: boolean;
}

function remedyOf({ holder, index, columns, level, marker, isOneToOne }: Lack): string {
  const first = level ? ownColumnsOf(level) : [];
  const quoted = ({ databaseName }: Column): string =>
    dataSourceOf(holder).driver.escape(databaseName);
  const changes = [
    ...(level ? [`put ${first.map(quoted).join(', ')} first in it`] : []),
    ...(marker
      ? [
          `${index.isPartial ? 'add to its condition' : 'give it the condition'} ${marker.isLive(quoted(marker.column))}`,
        ]
      : []),
  ];
  const decorator = holder.deleteDateColumn ? '@UniqueAmongLive' : '@Unique';
  return [
    columns
      ? `${isOneToOne ? 'Make the relation a @ManyToOne(). ' : ''}Add ${decorator}(${listOf([...first, ...columns])}) to ${holder.name}, and then drop the old key.`
      : `In a migration, ${changes.join(' and ')}.`,
    ...(level?.through
      ? [
          `That is unique in each ${level.through.propertyPath}; to be so in a whole tenant, it needs the tenant's column.`,
        ]
      : []),
    ...(level
      ? ['Keep it as it is if rows are looked up by it before there is a tenant, as by a token.']
      : []),
  ].join(' ');
}

function lackOf(table: EntityMetadata, index: StoredIndex): Lack {
  // TypeORM gives the class of the table all the columns of those below it.
  const owners = table.columns.filter((column) => holds(index, column)).map(({ target }) => target);
  const holder = familyOf(table).findLast(({ target }) => owners.includes(target)) ?? table;
  // A row of several tenants, or a tenant's own row, has no one tenant to be unique in.
  const levels = levelsOf(holder)
    .filter((level) => !isMember(level) && !isTenantsTable(level))
    .sort(outermostFirst);
  const isInTenant = tenantKeysOf(holder, levels).some((key) =>
    key.every((one) => holds(index, one)),
  );
  const isOneToOne = holder.ownerOneToOneRelations.some(({ joinColumns }) =>
    joinColumns.every((column) => holds(index, column)),
  );
  const marker = markerOf(holder);
  const marks = marker ? markedColumns(marker) : [];
  const flag = marker?.deletedValue === undefined ? undefined : marker.column;
  // A key that has a flag lets one deleted row keep the value, and fails on the next.
  const freesDeleted = marks.some(
    (column) =>
      holds(index, column) && (column !== flag || !index.columns.includes(column.databaseName)),
  );
  const columns = index.columns.flatMap(
    (name) =>
      holder.columns.find((column) => column.databaseName === name && column !== flag) ?? [],
  );
  const otherCondition = holder.columns.some(
    (column) => !marks.includes(column) && !columns.includes(column) && holds(index, column),
  );
  const isPlain = !index.columns.includes(null) && columns.length > 0 && !otherCondition;
  return {
    holder,
    index,
    columns: isPlain ? columns : undefined,
    level: isInTenant ? undefined : levels[0],
    marker: freesDeleted || isOneToOne ? undefined : marker,
    isOneToOne,
  };
}

export function uniqueKeys(table: EntityMetadata, indexes: readonly StoredIndex[]): Finding[] {
  const findings = new Map<string, Finding>();
  for (const index of indexes.filter((one) => one.isUnique && !isTechnical(table, one))) {
    const lack = lackOf(table, index);
    const { holder, columns } = lack;
    const what = columns
      ? `key (${[...new Set(columns.map(propertyOf))].join(', ')})`
      : `index ${index.name}`;
    const add = (code: Finding['code'], problem: string): unknown =>
      findings.set(
        code + what,
        finding(
          code,
          'warning',
          holder,
          `The unique ${what} of ${holder.name} ${problem}`,
          remedyOf(lack),
        ),
      );
    if (lack.level)
      add(
        'UNIQUE_ACROSS_TENANTS',
        'leaves the tenant out: one tenant can take a value from the others, and learn theirs.',
      );
    if (lack.marker)
      add('UNIQUE_AMONG_DELETED', 'counts deleted rows too, so their values cannot be used again.');
  }
  return [...findings.values()];
}
