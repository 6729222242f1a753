import type { DataSource, EntityMetadata, EntityTarget, ObjectLiteral } from 'typeorm';
import { type Level, levelsOf, ownColumnsOf } from '../../boundaries/tenant/index.js';
import { missingSetup, ScopekitError, show } from '../../errors.js';
import { scopesOf } from '../../scopes/declare/index.js';
import { type Column, dataSourceOf, tableRootOf } from '../../typeorm/members.js';
import { subclassesInTable } from '../../typeorm/metadata/inheritance.js';
import { invalidDeclaration, perEntity, Registry } from '../../typeorm/metadata/registry.js';

export const auditRegistry = new Registry<{
  exclude: readonly string[];
  include: readonly string[];
}>('audit');

/** Who may see the changes of a table. */
export interface TableBounds {
  /** The class that stands for all its rows. */
  readonly entity: EntityMetadata;
  /** The level whose column is recorded with each change. */
  readonly tenant: Level | undefined;
  /** It has a required scope that a recorded tenant does not stand for. */
  readonly isGuarded: boolean;
}

/** What is recorded of a table. Columns go by their names in the database. */
export interface AuditedTable extends TableBounds {
  /** Not recorded, and not compared. */
  readonly excluded: readonly string[];
  /** Compared, so that a change of password shows, but not recorded. */
  readonly hidden: readonly string[];
}

function boundsOf(entity: EntityMetadata): TableBounds {
  const boundaries = scopesOf(entity).defaults.filter(({ scope }) => scope.required);
  const own = levelsOf(entity).filter(
    ({ scope, through }) =>
      !through && boundaries.some((one) => one.scope === scope && !one.exempts),
  );
  const tenant = own.find(({ name }) => name === 'tenant') ?? own[0];
  return { entity, tenant, isGuarded: boundaries.length > (tenant ? 1 : 0) };
}

function columnsNamed(entity: EntityMetadata, path: string): Column[] {
  const columns = [entity, ...subclassesInTable(entity)]
    .flatMap((owner) => owner.columns)
    .filter(
      ({ propertyPath, relationMetadata }) =>
        propertyPath === path ||
        propertyPath.startsWith(`${path}.`) ||
        relationMetadata?.propertyPath === path,
    );
  if (columns.length > 0) return columns;
  throw invalidDeclaration(entity.name, `@Audited names ${show(path)}, which is no column.`);
}

const namesOf = (columns: readonly Column[]): string[] => [
  ...new Set(columns.map(({ databaseName }) => databaseName)),
];

/** Of the classes in one table, any may say that it is audited, and each may exclude. */
const auditedRoot = perEntity((entity): AuditedTable | undefined => {
  const declarations = [entity, ...subclassesInTable(entity)]
    .flatMap((owner) => auditRegistry.lineageOf(owner))
    .flatMap((target) => auditRegistry.on(target));
  if (declarations.length === 0) return undefined;
  if (entity.tableType === 'view')
    throw invalidDeclaration(entity.name, '@Audited is for a table, not a view.');

  const bounds = boundsOf(entity);
  const needed = namesOf([
    ...entity.primaryColumns,
    ...levelsOf(entity).flatMap(ownColumnsOf),
    ...entity.columns.filter(({ isDeleteDate }) => isDeleteDate),
    ...(entity.discriminatorColumn ? [entity.discriminatorColumn] : []),
  ]);

  const listed = (option: 'exclude' | 'include'): string[] =>
    namesOf(
      declarations
        .flatMap((declaration) => declaration[option])
        .flatMap((path) => columnsNamed(entity, path)),
    );
  const [excluded, included] = [listed('exclude'), listed('include')];
  const wrong = excluded.find((name) => needed.includes(name));
  if (wrong)
    throw invalidDeclaration(
      entity.name,
      `@Audited cannot exclude "${wrong}". The history needs the key, the tenant and the delete date.`,
    );
  const unselected = namesOf(
    entity.columns.filter(({ isSelect, isVirtualProperty }) => !isSelect && !isVirtualProperty),
  );
  const hidden = unselected.filter((name) => ![...needed, ...included, ...excluded].includes(name));
  return { ...bounds, excluded, hidden };
});

const rootsBeside = (first: EntityMetadata): EntityMetadata[] => [
  ...new Set(dataSourceOf(first).entityMetadatas.map(tableRootOf)),
];

const allAudited = perEntity((first) =>
  rootsBeside(first).flatMap((root) => auditedRoot(root) ?? []),
);

const allBounded = perEntity((first) =>
  rootsBeside(first)
    .filter(({ tableType }) => tableType !== 'view')
    .map(boundsOf)
    .filter(({ tenant, isGuarded }) => isGuarded || tenant),
);

export function auditedTables({ entityMetadatas: [first] }: DataSource): readonly AuditedTable[] {
  return first ? allAudited(first) : [];
}

/** The tables with a required scope. One that is not audited may have been. */
export function boundedTables({ entityMetadatas: [first] }: DataSource): readonly TableBounds[] {
  return first ? allBounded(first) : [];
}

/** Where the context holds the tenant. A transformed one has the empty key, as only the entity can read it. */
export function tenantKeyOf({ tenant }: TableBounds): string | null {
  if (!tenant) return null;
  return tenant.column.transformer ? '' : tenant.contextKey;
}

export function requirePostgres({ options: { type } }: DataSource): void {
  if (type !== 'postgres')
    throw new ScopekitError(
      'UNSUPPORTED_DATABASE',
      `The audit trail works on PostgreSQL 14 and later, and not on ${type}.`,
    );
}

export function auditedTable(
  dataSource: DataSource,
  target: EntityTarget<ObjectLiteral>,
): AuditedTable {
  requirePostgres(dataSource);
  const entity = dataSource.getMetadata(target);
  const table = auditedRoot(tableRootOf(entity));
  if (table) return table;
  throw missingSetup(
    `${entity.name} has no history. Mark it @Audited(), and run installAudit in a migration.`,
  );
}
