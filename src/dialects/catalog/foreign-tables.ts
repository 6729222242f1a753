import type { Query } from '../../typeorm/runners/second-connection.js';

/** Whether a table of PostgreSQL, or one of its partitions, lies on another server. */
export async function hasForeignRows(query: Query, escapedTable: string): Promise<boolean> {
  const found = await query(
    `WITH RECURSIVE parts (id) AS (
       SELECT CAST(to_regclass($1) AS oid) UNION SELECT inhrelid FROM parts JOIN pg_inherits ON inhparent = id)
     SELECT FROM parts JOIN pg_foreign_table ON ftrelid = id LIMIT 1`,
    [escapedTable],
  );
  return found.length > 0;
}
