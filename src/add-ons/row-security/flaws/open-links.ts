import type { EntityMetadata, QueryRunner } from 'typeorm';
import { levelsOf, sameColumns } from '../../../boundaries/tenant/index.js';
import { type Link, linksOf } from '../../../scopes/declare/index.js';
import { dataSourceOf, tableRootOf } from '../../../typeorm/members.js';
import { isJunction } from '../../../typeorm/metadata/relations.js';
import { rows } from '../catalog.js';
import { grantedBy } from '../conditions.js';
import { rootsOf } from '../coverage.js';
import type { Inspection } from '../inspection.js';
import { outermostOf } from '../settings.js';

interface StoredKey {
  readonly holder: string;
  readonly columns: readonly string[];
  readonly referenced: readonly string[];
}

const namesSql = (table: string, numbers: string): string =>
  `ARRAY(SELECT CAST(attname AS text) FROM unnest(${numbers}) WITH ORDINALITY k (number, place)
     JOIN pg_attribute ON attrelid = ${table} AND attnum = number ORDER BY place)`;

/** The relations that neither a policy nor a foreign key keeps inside a tenant, though one could. */
export async function openLinks(
  runner: QueryRunner,
  { coverage, relationOf }: Inspection,
): Promise<{ entity: EntityMetadata; paths: string[] }[]> {
  const keys = await rows<StoredKey>(
    runner,
    `SELECT CAST(CAST(conrelid AS regclass) AS text) AS holder, ${namesSql('conrelid', 'conkey')} AS columns, ${namesSql('confrelid', 'confkey')} AS referenced
     FROM pg_constraint WHERE contype = 'f' AND cardinality(conkey) > 1`,
  );
  const isOpen = (entity: EntityMetadata, { path, columns, target }: Link): boolean => {
    const [level] = outermostOf(tableRootOf(target));
    const own = levelsOf(entity);
    // No foreign key can say "the tenant's own or a shared one", or "one of its members".
    if (!level || level.shared || (level.byMembers && !grants(entity, columns))) return false;
    if (
      own.some(({ through, column }) =>
        through
          ? through.propertyPath === path
          : sameColumns([column], columns) && level.column.isPrimary,
      )
    )
      return false;
    if (level.byMembers) return grantedBy({ coverage }, entity).length === 0;

    const tenant = own.find(({ name, through }) => name === level.name && !through)?.column
      .databaseName;
    return !keys.some(
      (key) =>
        key.holder === relationOf(entity)?.path &&
        columns.every(({ databaseName }) => key.columns.includes(databaseName)) &&
        key.referenced[key.columns.indexOf(tenant ?? '')] === level.column.databaseName,
    );
  };
  const grants = ({ tablePath }: EntityMetadata, columns: Link['columns']): boolean =>
    rootsOf(dataSourceOf(runner))
      .flatMap(levelsOf)
      .some(
        ({ hops: [hop] }) =>
          hop?.liveOnly && hop.entity.tablePath === tablePath && sameColumns(hop.far, columns),
      );

  return rootsOf(dataSourceOf(runner))
    .filter((entity) => !isJunction(entity) && entity.tableType !== 'view')
    .map((entity) => ({
      entity,
      paths: linksOf(entity).flatMap((link) => (isOpen(entity, link) ? link.path : [])),
    }))
    .filter(({ paths }) => paths.length > 0);
}
