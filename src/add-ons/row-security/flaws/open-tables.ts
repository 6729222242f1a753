import type { EntityMetadata, QueryRunner } from 'typeorm';
import { levelsOf } from '../../../boundaries/tenant/index.js';
import { rows } from '../catalog.js';
import type { Inspection } from '../inspection.js';

export interface OpenTable {
  readonly path: string;
  /** One whose tenant's column it has, or whose table it points to. */
  readonly entity: EntityMetadata | undefined;
}

/** The tables beside the secured ones that no entity maps, that hold tenants' rows by their looks, and that a role reads whole. */
export async function openTables(
  runner: QueryRunner,
  { targets, mapped, trail }: Inspection,
  role: string,
): Promise<OpenTable[]> {
  const secured = targets.filter(({ relation, isTrail }) => !relation.isPart && !isTrail);
  const columns = secured.map(({ entity }) => {
    const own = (entity ? levelsOf(entity) : []).find(({ through }) => !through)?.column;
    // In the tenants' own table that is a plain key, such as `id`.
    return own && !(own.isPrimary && entity?.primaryColumns.length === 1) ? own.databaseName : null;
  });
  const found = await rows<{ path: string; place: string }>(
    runner,
    `SELECT CAST(CAST(c.oid AS regclass) AS text) AS path, MIN(place) AS place
     FROM unnest(CAST($1 AS text[]), CAST($2 AS text[])) WITH ORDINALITY secured (path, tenant, place)
       JOIN pg_class s ON s.oid = to_regclass(path) JOIN pg_class c ON c.relnamespace = s.relnamespace
     WHERE c.relkind IN ('r', 'p') AND NOT c.relrowsecurity AND NOT c.relispartition
       AND CAST(CAST(c.oid AS regclass) AS text) <> ALL($3) AND has_any_column_privilege($4, c.oid, 'SELECT')
       AND (EXISTS (SELECT FROM pg_attribute WHERE attrelid = c.oid AND attname = tenant)
         OR EXISTS (SELECT FROM pg_constraint WHERE conrelid = c.oid AND confrelid = s.oid))
     GROUP BY c.oid ORDER BY 1`,
    secured.map(({ relation }) => relation.path),
    columns,
    [...mapped, ...trail].map(({ path }) => path),
    role,
  );
  return found.map(({ path, place }) => ({ path, entity: secured[Number(place) - 1]?.entity }));
}
