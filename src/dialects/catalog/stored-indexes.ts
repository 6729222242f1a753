import type { EntityMetadata, QueryRunner } from 'typeorm';
import type { Dialect } from '../dialect.js';

export interface StoredIndex {
  readonly name: string;
  /** The names of its columns in order, with null for an expression. */
  readonly columns: readonly (string | null)[];
  readonly isUnique: boolean;
  readonly isPartial: boolean;
  /** The SQL of its condition, its expressions and its generated columns, as far as the database tells. */
  readonly sql: string;
}

/** One row for each part of each index. */
const QUERIES: Record<Dialect, string> = {
  postgres: `
    SELECT c.relname AS name, a.attname AS part, i.indisunique AS is_unique, i.indpred IS NOT NULL AS is_partial,
      concat_ws(' ', pg_get_expr(i.indpred, i.indrelid), pg_get_expr(i.indexprs, i.indrelid)) AS text
    FROM pg_index i JOIN pg_class c ON c.oid = i.indexrelid CROSS JOIN generate_series(0, i.indnkeyatts - 1) n
      LEFT JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = i.indkey[n]
    WHERE i.indrelid = to_regclass($1) AND i.indisvalid ORDER BY c.relname, n`,
  mysql: `
    SELECT s.INDEX_NAME AS name, s.COLUMN_NAME AS part, s.NON_UNIQUE = 0 AS is_unique, 0 AS is_partial,
      (SELECT MAX(GENERATION_EXPRESSION) FROM information_schema.COLUMNS
       WHERE TABLE_SCHEMA = COALESCE(?, DATABASE()) AND TABLE_NAME = ? AND COLUMN_NAME = s.COLUMN_NAME) AS text
    FROM information_schema.STATISTICS s
    WHERE s.TABLE_SCHEMA = COALESCE(?, DATABASE()) AND s.TABLE_NAME = ? ORDER BY s.INDEX_NAME, s.SEQ_IN_INDEX`,
  sqlite: `
    SELECT l.name, p.name AS part, l."unique" AS is_unique, l.partial AS is_partial,
      (SELECT substr(sql, instr(sql, '(')) FROM sqlite_master WHERE type = 'index' AND name = l.name) AS text
    FROM pragma_index_list(?) l, pragma_index_info(l.name) p ORDER BY l.name, p.seqno`,
};

interface Part {
  readonly name: string;
  readonly part: string | null;
  readonly is_unique: unknown;
  readonly is_partial: unknown;
  readonly text: string | null;
}

/** The indexes that a table has in the database, also those that only a migration knows. */
export async function storedIndexes(
  runner: QueryRunner,
  dialect: Dialect,
  { entity, escapedTable }: { entity: EntityMetadata; escapedTable: string },
): Promise<StoredIndex[]> {
  const table = [entity.database ?? null, entity.tableName];
  const parameters = {
    postgres: [escapedTable],
    mysql: [...table, ...table],
    sqlite: [entity.tableName],
  };
  const indexes = new Map<string, StoredIndex>();
  for (const row of (await runner.query(QUERIES[dialect], parameters[dialect])) as Part[]) {
    const before = indexes.get(row.name);
    indexes.set(row.name, {
      name: row.name,
      columns: [...(before?.columns ?? []), row.part],
      isUnique: Number(row.is_unique) === 1,
      isPartial: Number(row.is_partial) === 1,
      sql: `${before?.sql ?? ''} ${row.text ?? ''}`,
    });
  }
  return [...indexes.values()];
}
