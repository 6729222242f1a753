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

/** A table, and its name as a statement has it. */
export interface Place {
  readonly entity: EntityMetadata;
  readonly escapedTable: string;
}

/** SQLite takes 500 selects in a union. */
const TABLES_PER_QUERY = 200;

const unionOf = (places: readonly Place[], select: (at: number) => string): string =>
  places.map((_, at) => select(at)).join(' UNION ALL ');

const QUERIES: Record<Dialect, (places: readonly Place[]) => [string, unknown[]]> = {
  // `to_regclass` fails for a schema that the role may not use.
  postgres: (places) => [
    `SELECT t.n - 1 AS place, k.id, a.attname AS part, NOT a.attnotnull AS is_nullable
    FROM unnest(CAST($1 AS text[])) WITH ORDINALITY t (name, n), parse_ident(t.name) path, LATERAL (
      SELECT CASE WHEN cardinality(path) = 1 OR has_schema_privilege(to_regnamespace(quote_ident(path[1])), 'USAGE')
        THEN CAST(to_regclass(t.name) AS oid) END AS rel OFFSET 0
    ) r, LATERAL (
      SELECT CAST(indexrelid AS text) AS id, (CAST(indkey AS int2[]))[0:indnkeyatts - 1] AS parts
      FROM pg_index WHERE indrelid = r.rel AND indisunique AND indisvalid AND indpred IS NULL
      UNION ALL SELECT '${SPLIT}', CAST(partattrs AS int2[]) FROM pg_partitioned_table WHERE partrelid = r.rel
      UNION ALL SELECT '${SPLIT}', ARRAY(SELECT attnum FROM pg_attribute WHERE attrelid = ftrelid) FROM pg_foreign_table WHERE ftrelid = r.rel
    ) k, unnest(k.parts) p LEFT JOIN LATERAL (SELECT * FROM pg_attribute WHERE attrelid = r.rel AND attnum = p) a ON true`,
    [places.map(({ escapedTable }) => escapedTable)],
  ],
  mysql: (places) => [
    unionOf(
      places,
      (at) => `
    SELECT ${at} AS place, INDEX_NAME AS id, COLUMN_NAME AS part, NULLABLE = 'YES' AS is_nullable FROM information_schema.STATISTICS
    WHERE TABLE_SCHEMA = COALESCE(?, DATABASE()) AND TABLE_NAME = ? AND NON_UNIQUE = 0`,
    ),
    places.flatMap(({ entity }) => [entity.database ?? null, entity.tableName]),
  ],
  sqlite: (places) => [
    unionOf(
      places,
      (at) => `
    SELECT ${at} AS place, '' AS id, name AS part, 0 AS is_nullable FROM pragma_table_info(?) WHERE pk > 0
    UNION ALL SELECT ${at}, l.name, p.name, NOT (SELECT "notnull" OR pk FROM pragma_table_info(?) c WHERE c.name = p.name)
    FROM pragma_index_list(?) l, pragma_index_info(l.name) p WHERE l."unique" AND NOT l.partial`,
    ),
    places.flatMap(({ entity: { tableName } }) => [tableName, tableName, tableName]),
  ],
};

interface Row {
  place: number | string;
  id: string;
  part: string | null;
  is_nullable: unknown;
}

/** What tells the rows of each table apart in the database, which may not be what its entity says. */
export async function storedKeys(
  runner: QueryRunner,
  dialect: Dialect,
  places: readonly Place[],
): Promise<StoredKeys[]> {
  const tables = places.map(() => new Map<string, KeyPart[]>());
  for (let start = 0; start < places.length; start += TABLES_PER_QUERY) {
    const query = QUERIES[dialect](places.slice(start, start + TABLES_PER_QUERY));
    for (const { place, id, part, is_nullable } of (await runner.query(...query)) as Row[]) {
      const keys = tables[start + Number(place)];
      keys?.set(id, [
        ...(keys.get(id) ?? []),
        { name: part, isNullable: Number(is_nullable) === 1 },
      ]);
    }
  }
  return tables.map((keys) => ({
    unique: [...keys].flatMap(([id, parts]) => (id === SPLIT ? [] : [parts])),
    splitBy: keys.get(SPLIT) ?? [],
  }));
}
