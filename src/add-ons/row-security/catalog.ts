import type { QueryRunner } from 'typeorm';

/** Every policy of ours has a name that begins so. */
export const PREFIX = 'scopekit_';

export interface StoredPolicy {
  readonly name: string;
  readonly isPermissive: boolean;
  /** `public` stands for all. */
  readonly roles: readonly string[];
  /** Its command and its conditions, as the server prints them. */
  readonly text: string;
  readonly comment: string | null;
}

/** A table, a view, or a partition of a table. */
export interface Relation {
  /** The name by which it or its parent was asked for. */
  readonly asked: string;
  readonly isPart: boolean;
  /** As SQL names it. */
  readonly path: string;
  readonly name: string;
  /** PostgreSQL's `relkind`. */
  readonly kind: string;
  readonly owner: string;
  readonly isEnabled: boolean;
  readonly isForced: boolean;
  /** The type of each column, without a length that a cast would cut to. */
  readonly types: Readonly<Partial<Record<string, string>>>;
  readonly policies: readonly StoredPolicy[];
}

export const takesPolicies = ({ kind }: Relation): boolean => kind === 'r' || kind === 'p';

export const isOurs = ({ name }: StoredPolicy): boolean => name.startsWith(PREFIX);

export function rows<Row>(runner: QueryRunner, sql: string, ...values: unknown[]): Promise<Row[]> {
  return runner.query(sql, values) as Promise<Row[]>;
}

/** Those of the named relations that exist, each with its partitions. */
export function relationsNamed(runner: QueryRunner, names: readonly string[]): Promise<Relation[]> {
  return rows(
    runner,
    `WITH RECURSIVE family (asked, id, is_part) AS (
       SELECT name, CAST(to_regclass(name) AS oid), false FROM unnest(CAST($1 AS text[])) name
       UNION ALL SELECT asked, inhrelid, true FROM family JOIN pg_inherits ON inhparent = id)
     SELECT asked, is_part AS "isPart", CAST(CAST(c.oid AS regclass) AS text) AS path, relname AS name, relkind AS kind,
       pg_get_userbyid(relowner) AS owner, relrowsecurity AS "isEnabled", relforcerowsecurity AS "isForced",
       (SELECT json_object_agg(attname, format_type(COALESCE(NULLIF(t.typbasetype, 0), t.oid), -1))
        FROM pg_attribute JOIN pg_type t ON t.oid = atttypid WHERE attrelid = c.oid AND attnum > 0) AS types,
       (SELECT COALESCE(json_agg(json_build_object(
          'name', polname, 'isPermissive', polpermissive, 'comment', obj_description(p.oid, 'pg_policy'),
          'roles', ARRAY(SELECT CASE WHEN r = 0 THEN 'public' ELSE pg_get_userbyid(r) END FROM unnest(polroles) r),
          'text', concat(polcmd, '|', pg_get_expr(polqual, polrelid), '|', pg_get_expr(polwithcheck, polrelid)))), '[]')
        FROM pg_policy p WHERE polrelid = c.oid) AS policies
     FROM family JOIN pg_class c ON c.oid = id ORDER BY is_part, relname`,
    names,
  );
}

export interface View {
  readonly path: string;
  readonly isMaterialized: boolean;
  /** A table that it reads, at any depth. */
  readonly table: string;
  /** It shows that table's rows as its owner sees them, or once saw them. */
  readonly bypasses: boolean;
  readonly isReadable: boolean;
}

/** The views over some tables, and what they mean for one role. */
export function viewsOver(
  runner: QueryRunner,
  paths: readonly string[],
  role: string,
): Promise<View[]> {
  return rows(
    runner,
    `WITH RECURSIVE above (id, base, bypasses) AS (
       SELECT CAST(to_regclass(path) AS oid), path, false FROM unnest(CAST($1 AS text[])) path
       UNION
       SELECT v.oid, base, bypasses OR v.relkind = 'm' OR (id = to_regclass(base) AND pg_get_userbyid(v.relowner) <> $2 AND NOT EXISTS (
         SELECT FROM pg_options_to_table(v.reloptions) WHERE CASE WHEN option_name = 'security_invoker' THEN CAST(option_value AS boolean) END))
       FROM above JOIN pg_depend ON refclassid = CAST('pg_class' AS regclass) AND refobjid = id AND classid = CAST('pg_rewrite' AS regclass)
         JOIN pg_rewrite w ON w.oid = objid JOIN pg_class v ON v.oid = w.ev_class AND v.oid <> id AND v.relkind IN ('v', 'm'))
     SELECT DISTINCT ON (id) CAST(CAST(id AS regclass) AS text) AS path, relkind = 'm' AS "isMaterialized", base AS "table", bypasses,
       has_any_column_privilege($2, id, 'SELECT') AS "isReadable"
     FROM above JOIN pg_class c ON c.oid = id AND relkind IN ('v', 'm') ORDER BY id, bypasses DESC, base`,
    paths,
    role,
  );
}
