import type { EntityMetadata, QueryRunner } from 'typeorm';
import type { Dialect } from '../dialect.js';

/** One column of one key. An expression has no name. */
export interface KeyPart {
  readonly name: string | null;
  readonly isNullable: boolean;
}

export interface StoredKeys {
  /** The primary key, and each unique index over all rows. */
  readonly unique: readonly (readonly KeyPart[])[];
  /** What the table is partitioned by. A foreign table may be split by any of its columns. */
  readonly splitBy: readonly KeyPart[];
}

const SPLIT = ' ';

const QUERIES: Record<Dialect, string> = {
  postgres: `
    SELECT k.id, a.attname AS part, NOT a.attnotnull AS is_nullable
    FROM (
      SELECT CAST(indexrelid AS text) AS id, indrelid AS rel, (CAST(indkey AS int2[]))[0:indnkeyatts - 1] AS parts
      FROM pg_index WHERE indisunique AND indisvalid AND indpred IS NULL
      UNION ALL SELECT '${SPLIT}', partrelid, CAST(partattrs AS int2[]) FROM pg_partitioned_table
      UNION ALL SELECT '${SPLIT}', ftrelid, ARRAY(SELECT attnum FROM pg_attribute WHERE attrelid = ftrelid) FROM pg_foreign_table
    ) k CROSS JOIN unnest(k.parts) n LEFT JOIN pg_attribute a ON a.attrelid = k.rel AND a.attnum = n
    WHERE k.rel = to_regclass($1)`,
  mysql: `
    SELECT INDEX_NAME AS id, COLUMN_NAME AS part, NULLABLE = 'YES' AS is_nullable FROM information_schema.STATISTICS
    WHERE TABLE_SCHEMA = COALESCE(?, DATABASE()) AND TABLE_NAME = ? AND NON_UNIQUE = 0`,
  sqlite: `
    SELECT '' AS id, name AS part, 0 AS is_nullable FROM pragma_table_info(?) WHERE pk > 0
    UNION ALL SELECT l.name, p.name, NOT (SELECT "notnull" OR pk FROM pragma_table_info(?) c WHERE c.name = p.name)
    FROM pragma_index_list(?) l, pragma_index_info(l.name) p WHERE l."unique" AND NOT l.partial`,
};

/** What tells the rows of a table apart in the database, which may not be what its entity says. */
export async function storedKeys(
  runner: QueryRunner,
  dialect: Dialect,
  { entity, escapedTable }: { entity: EntityMetadata; escapedTable: string },
): Promise<StoredKeys> {
  const { database = null, tableName } = entity;
  const parameters = {
    postgres: [escapedTable],
    mysql: [database, tableName],
    sqlite: [tableName, tableName, tableName],
  }[dialect];
  const rows = (await runner.query(QUERIES[dialect], parameters)) as {
    id: string;
    part: string | null;
    is_nullable: unknown;
  }[];
  const keys = new Map<string, KeyPart[]>();
  for (const { id, part, is_nullable } of rows)
    keys.set(id, [...(keys.get(id) ?? []), { name: part, isNullable: Number(is_nullable) === 1 }]);
  const splitBy = keys.get(SPLIT) ?? [];
  keys.delete(SPLIT);
  return { unique: [...keys.values()], splitBy };
}
