import type { EntityMetadata, QueryRunner } from 'typeorm';
import { dataSourceOf, escapedTable } from '../../typeorm/members.js';
import type { Dialect } from '../dialect.js';

/** A type in the words of a column's options. SQLite has none for what a view computes. */
export interface StoredType {
  readonly type: string | undefined;
  readonly enum?: string[] | undefined;
  readonly isArray?: boolean;
  readonly unsigned?: boolean;
}

export interface TypeRow {
  readonly name: string;
  readonly type: string;
  readonly members?: string[];
}

/**
 * `seed` selects a name, the id of a type and false. A domain counts as its base type, but one over an enum has
 * no operators. The name of an app's own type says nothing about its values, so it must not be taken for a known one.
 */
export const postgresTypesOf = (seed: string): string => `
    WITH RECURSIVE typed (name, id, is_domain) AS (
      ${seed}
      UNION ALL
      SELECT name, typbasetype, true FROM typed JOIN pg_type t ON t.oid = id WHERE typtype = 'd'
    )
    SELECT name,
      CASE WHEN typtype = 'e' AND NOT is_domain THEN 'enum'
        WHEN typname = 'citext' THEN 'citext'
        WHEN typname = 'name' THEN 'text'
        WHEN typnamespace = CAST('pg_catalog' AS regnamespace) THEN format_type(id, NULL)
        ELSE 'user-defined' END AS type,
      ARRAY(SELECT CAST(enumlabel AS text) FROM pg_enum WHERE enumtypid = id ORDER BY enumsortorder) AS members
    FROM typed JOIN pg_type t ON t.oid = id WHERE typtype <> 'd'`;

const QUERIES: Record<Dialect, string> = {
  postgres: postgresTypesOf(`SELECT attname, atttypid, false FROM pg_attribute
      WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped`),
  mysql: `
    SELECT COLUMN_NAME AS name, COLUMN_TYPE AS type FROM information_schema.COLUMNS
    WHERE TABLE_SCHEMA = COALESCE(?, DATABASE()) AND TABLE_NAME = ?`,
  sqlite: 'SELECT name, type FROM pragma_table_info(?)',
};

const MYSQL_ESCAPES: Partial<Record<string, string>> = { n: '\n', r: '\r', 0: '\0' };

/** Reads `enum('a','it''s')`. */
function mysqlMembers(type: string): string[] {
  return [...type.matchAll(/'((?:[^']|'')*)'/g)].map(([, member = '']) =>
    member.replace(/['\\](.)/g, (_, sign: string) => MYSQL_ESCAPES[sign] ?? sign),
  );
}

const TYPES: Record<Dialect, (row: TypeRow) => StoredType> = {
  postgres: ({ type, members }) => ({
    type: type.replace('[]', ''),
    isArray: type.endsWith('[]'),
    enum: type === 'enum' ? members : undefined,
  }),
  mysql: ({ type }) => ({
    type: /^\w+/.exec(type)?.[0],
    unsigned: / unsigned( zerofill)?$/.test(type),
    enum: type.startsWith('enum(') ? mysqlMembers(type) : undefined,
  }),
  // NUM and BLOB are also what it calls a column whose values are of several kinds.
  sqlite: ({ type }) => ({
    type: /^(|NUM|BLOB)$/i.test(type) ? undefined : type.replace(/ *\(.*/, '').toLowerCase(),
  }),
};

export const typeInRow = (dialect: Dialect, row: TypeRow): StoredType => TYPES[dialect](row);

/** Finds the type of a view's column by its name. Nothing if there is no such view. */
export async function storedTypesOf(
  runner: QueryRunner,
  dialect: Dialect,
  view: EntityMetadata,
): Promise<((name: string) => StoredType | undefined) | undefined> {
  const parameters = {
    postgres: [escapedTable(dataSourceOf(view).createQueryBuilder(), view)],
    mysql: [view.database ?? null, view.tableName],
    sqlite: [view.tableName],
  }[dialect];
  const rows = (await runner.query(QUERIES[dialect], parameters)) as TypeRow[];
  const folded = (name: string): string => (dialect === 'postgres' ? name : name.toLowerCase());
  const types = new Map(rows.map((row) => [folded(row.name), typeInRow(dialect, row)]));
  return types.size > 0 ? (name) => types.get(folded(name)) : undefined;
}
