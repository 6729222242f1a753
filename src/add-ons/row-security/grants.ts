import type { QueryRunner } from 'typeorm';
import { identifier } from '../../dialects/postgres-text.js';
import { type Relation, rows, takesPolicies } from './catalog.js';
import type { Inspection } from './inspection.js';
import type { Roles } from './roles.js';

const NOT_BUILT_IN = `n.nspname !~ '^pg_' AND n.nspname <> 'information_schema'`;

/** By kind of object: its name in a GRANT, the function that tests a privilege, its arguments, and the privileges. */
const KINDS = [
  {
    on: `'ON TABLE ' || CAST(c.oid AS regclass)`,
    from: `pg_class c JOIN pg_namespace n ON n.oid = relnamespace AND ${NOT_BUILT_IN} AND relkind IN ('r', 'p', 'v', 'm', 'f')`,
    test: 'has_table_privilege(%, c.oid,',
    privileges: 'SELECT,INSERT,UPDATE,DELETE,TRUNCATE',
  },
  {
    on: `format('(%I) ON TABLE %s', attname, CAST(attrelid AS regclass))`,
    from: `pg_attribute JOIN pg_class c ON c.oid = attrelid AND attacl IS NOT NULL AND NOT attisdropped JOIN pg_namespace n ON n.oid = relnamespace AND ${NOT_BUILT_IN}`,
    test: 'has_column_privilege(%, attrelid, attnum,',
    privileges: 'SELECT,INSERT,UPDATE',
  },
  {
    on: `'ON SEQUENCE ' || CAST(seqrelid AS regclass)`,
    from: `pg_sequence JOIN pg_class c ON c.oid = seqrelid AND relpersistence <> 't'`,
    test: 'has_sequence_privilege(%, seqrelid,',
    privileges: 'USAGE,SELECT,UPDATE',
  },
  {
    on: `'ON ROUTINE ' || CAST(p.oid AS regprocedure)`,
    from: `pg_proc p JOIN pg_namespace n ON n.oid = pronamespace AND ${NOT_BUILT_IN} AND proacl IS NOT NULL`,
    test: 'has_function_privilege(%, p.oid,',
    privileges: 'EXECUTE',
  },
  {
    on: `format('ON SCHEMA %I', nspname)`,
    from: `(SELECT * FROM pg_namespace n WHERE ${NOT_BUILT_IN}) n`,
    test: 'has_schema_privilege(%, n.oid,',
    privileges: 'USAGE',
  },
  {
    on: `format('ON DATABASE %I', name)`,
    from: 'current_database() name',
    test: 'has_database_privilege(%, name,',
    privileges: 'TEMPORARY',
  },
];

export interface Privilege {
  readonly privilege: string;
  /** Such as `ON TABLE project`. */
  readonly object: string;
  readonly isGrantable: boolean;
}

/** What `holder` may do and `other` may not. */
export function privilegesBeyond(
  runner: QueryRunner,
  holder: string,
  other: string,
): Promise<Privilege[]> {
  const selects = KINDS.map(({ on, from, test, privileges }) => {
    const has = (role: string, more = ''): string => `${test.replace('%', role)} privilege${more})`;
    return `SELECT privilege, ${on} AS object, ${has('current_user', ` || ' WITH GRANT OPTION'`)} AS "isGrantable"
      FROM ${from}, unnest(CAST('{${privileges}}' AS text[])) privilege WHERE ${has('$1')} AND NOT ${has('$2')}`;
  });
  return rows(runner, selects.join(' UNION ALL '), holder, other);
}

/** Those of the relations on which a role has one of the privileges. */
export async function withPrivilege(
  runner: QueryRunner,
  role: string,
  privileges: string,
  relations: readonly Relation[],
): Promise<Relation[]> {
  const ofColumns = privileges.match(/SELECT|INSERT|UPDATE/g)?.join();
  const found = await rows<{ path: string }>(
    runner,
    `SELECT path FROM unnest(CAST($3 AS text[])) path, to_regclass(path) oid WHERE has_table_privilege($1, oid, $2) OR ${ofColumns ? `has_any_column_privilege($1, oid, '${ofColumns}')` : 'false'}`,
    role,
    privileges,
    relations.map(({ path }) => path),
  );
  const paths = new Set(found.map(({ path }) => path));
  return relations.filter(({ path }) => paths.has(path));
}

export const READ_AND_WRITE = 'SELECT, INSERT, UPDATE, DELETE';

/** A table on which the app's role has some privilege is left as it is: the others may be withheld on purpose. */
async function grantNewTables(
  runner: QueryRunner,
  { mapped, trail }: Inspection,
  role: string,
): Promise<void> {
  const known = await withPrivilege(runner, role, READ_AND_WRITE, [...mapped, ...trail]);
  const fresh = [...mapped, ...trail].filter((relation) => !known.includes(relation));
  const needed = await rows<{ what: string }>(
    runner,
    `WITH own AS (SELECT c.oid, relnamespace, path, path = ANY($2) AS is_new FROM unnest(CAST($1 AS text[])) path
       JOIN pg_class c ON c.oid = to_regclass(path) AND pg_has_role(relowner, 'USAGE'))
     SELECT CASE WHEN path = ANY($3) THEN 'SELECT' ELSE '${READ_AND_WRITE}' END || ' ON TABLE ' || path AS what FROM own WHERE is_new
     UNION SELECT 'USAGE ON SCHEMA ' || CAST(relnamespace AS regnamespace) FROM own WHERE NOT has_schema_privilege($4, relnamespace, 'USAGE')
     UNION SELECT 'USAGE ON SEQUENCE ' || CAST(seqrelid AS regclass) FROM own JOIN pg_depend ON refobjid = own.oid JOIN pg_sequence ON seqrelid = objid
       WHERE path <> ALL($3) AND (is_new OR has_table_privilege($4, own.oid, 'INSERT')) AND NOT has_sequence_privilege($4, seqrelid, 'USAGE')`,
    ...[[...mapped, ...trail], fresh, trail].map((list) => list.map(({ path }) => path)),
    role,
  );
  for (const { what } of needed) await runner.query(`GRANT ${what} TO ${identifier(role)}`);
}

async function mirror(runner: QueryRunner, from: string, to: string): Promise<void> {
  const lacking = (await privilegesBeyond(runner, from, to)).filter(
    ({ isGrantable }) => isGrantable,
  );
  const grants = lacking.map(
    ({ privilege, object }) => `GRANT ${privilege} ${object} TO ${identifier(to)}`,
  );
  if (grants.length > 0) await runner.query(grants.join('; '));
}

/** Lets the app's role use the entities' tables, and the other two do whatever it can. Only the admin role keeps what no policy binds. */
export async function grantPrivileges(
  runner: QueryRunner,
  inspection: Inspection,
  roles: Roles,
): Promise<void> {
  await grantNewTables(runner, inspection, roles.app);
  await mirror(runner, roles.app, roles.admin);

  const secured = inspection.targets.map(({ relation }) => relation);
  for (const role of [roles.app, roles.partial]) {
    // A foreign partition takes no policy, and to reach it through its table needs no privilege.
    const open = await withPrivilege(
      runner,
      role,
      READ_AND_WRITE,
      secured.filter((one) => !takesPolicies(one)),
    );
    for (const { path } of open)
      await runner.query(`REVOKE ALL ON ${path} FROM ${identifier(role)}`);
    for (const { path } of await withPrivilege(runner, role, 'TRUNCATE', secured))
      await runner.query(`REVOKE TRUNCATE ON ${path} FROM ${identifier(role)}`);
  }
  await mirror(runner, roles.app, roles.partial);
  // It serves ordinary requests, so it loses what the app's role has lost.
  for (const { privilege, object, isGrantable } of await privilegesBeyond(
    runner,
    roles.partial,
    roles.app,
  ))
    if (isGrantable)
      await runner.query(`REVOKE ${privilege} ${object} FROM ${identifier(roles.partial)}`);
}
