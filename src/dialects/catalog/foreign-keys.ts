import type { EntityMetadata, QueryRunner } from 'typeorm';
import type { Dialect } from '../dialect.js';

export interface StoredForeignKey {
  readonly schema: string | null;
  readonly table: string;
  readonly columns: string[];
  readonly referenced: string[];
  /** Whether the name of its table finds that table without the schema. */
  readonly isInPath: boolean;
  /** Whether it is sure to refuse the deletion of a row that is referred to. Only PostgreSQL is asked. */
  readonly restricts: boolean;
}

interface Row {
  key_id: unknown;
  in_schema: string | null;
  in_table: string;
  own: string;
  referenced: string | null;
  in_path?: unknown;
  restricts?: boolean;
}

const QUERIES: Record<Dialect, string> = {
  // Not pg_partition_tree, which waits for a lock on any partition.
  postgres: `
    WITH RECURSIVE parts (id) AS (
      SELECT CAST(to_regclass($1) AS oid)
      UNION SELECT inhrelid FROM parts JOIN pg_inherits ON inhparent = id JOIN pg_class ON oid = inhrelid AND relispartition)
    SELECT c.oid AS key_id, n.nspname AS in_schema, t.relname AS in_table, a.attname AS own, r.attname AS referenced,
      pg_table_is_visible(t.oid) AS in_path, c.confdeltype IN ('a', 'r') AS restricts
    FROM pg_constraint c
    JOIN pg_class t ON t.oid = c.conrelid
    JOIN pg_namespace n ON n.oid = t.relnamespace
    CROSS JOIN LATERAL unnest(c.conkey, c.confkey) WITH ORDINALITY AS k (own, referenced, place)
    JOIN pg_attribute a ON a.attrelid = c.conrelid AND a.attnum = k.own
    JOIN pg_attribute r ON r.attrelid = c.confrelid AND r.attnum = k.referenced
    WHERE c.contype = 'f' AND c.conparentid = 0 AND c.confrelid IN (
      SELECT id FROM parts UNION SELECT relid FROM pg_partition_ancestors(to_regclass($1)))
    ORDER BY k.place`,
  mysql: `
    SELECT CONSTRAINT_NAME AS key_id, TABLE_SCHEMA AS in_schema, TABLE_NAME AS in_table, COLUMN_NAME AS own, REFERENCED_COLUMN_NAME AS referenced,
      TABLE_SCHEMA = DATABASE() AS in_path
    FROM information_schema.KEY_COLUMN_USAGE
    WHERE REFERENCED_TABLE_SCHEMA = COALESCE(?, DATABASE()) AND REFERENCED_TABLE_NAME = ?
    ORDER BY ORDINAL_POSITION`,
  sqlite: `
    SELECT k.id AS key_id, NULL AS in_schema, t.name AS in_table, k."from" AS own, k."to" AS referenced
    FROM sqlite_master t JOIN pragma_foreign_key_list(t.name) k
    WHERE t.type = 'table' AND k."table" = ? COLLATE NOCASE
    ORDER BY k.seq`,
};

/** Whether a foreign key is one of an entity's table. */
export function liesIn(dialect: Dialect, key: StoredForeignKey, entity: EntityMetadata): boolean {
  if (key.table !== entity.tableName) return false;
  if (dialect === 'sqlite') return true;
  const schema = dialect === 'mysql' ? entity.database : entity.schema;
  return schema ? schema === key.schema : key.isInPath;
}

/** The foreign keys to an entity's table as the database has them, also those that no entity maps. */
export async function foreignKeysTo(
  runner: QueryRunner,
  dialect: Dialect,
  entity: EntityMetadata,
  escapedTable: string,
): Promise<StoredForeignKey[]> {
  const parameters = {
    postgres: [escapedTable],
    mysql: [entity.database ?? null, entity.tableName],
    sqlite: [entity.tableName],
  }[dialect];
  const keys = new Map<string, StoredForeignKey>();
  for (const row of (await runner.query(QUERIES[dialect], parameters)) as Row[]) {
    const id = JSON.stringify([row.in_schema, row.in_table, row.key_id]);
    const key = keys.get(id) ?? {
      schema: row.in_schema,
      table: row.in_table,
      columns: [],
      referenced: [],
      isInPath: Number(row.in_path) === 1,
      restricts: row.restricts ?? false,
    };
    // SQLite leaves the column out where it is the primary key.
    key.referenced.push(
      row.referenced ?? entity.primaryColumns[key.columns.length]?.databaseName ?? '',
    );
    key.columns.push(row.own);
    keys.set(id, key);
  }
  return [...keys.values()];
}
