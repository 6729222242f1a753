import type { QueryRunner } from 'typeorm';
import { identifier } from '../../dialects/postgres-text.js';
import { invalidArgument, missingSetup } from '../../errors.js';
import { isRecord } from '../../values.js';
import { rows } from './catalog.js';

export interface Roles {
  /** Sees the rows of one tenant. The app connects as it. */
  readonly app: string;
  /** Sees those of several tenants, or with some levels lifted. */
  readonly partial: string;
  /** Sees all rows. */
  readonly admin: string;
}

export interface StoredRole {
  readonly name: string;
  readonly isSuperuser: boolean;
  readonly bypasses: boolean;
  /** It can log in or make roles. */
  readonly isPowerful: boolean;
  /** The roles whose privileges and policies it has, with itself. */
  readonly inherits: readonly string[];
  /** The roles that it may switch to. */
  readonly mayBecome: readonly string[];
}

/** PostgreSQL cuts a longer name. */
const MAX_NAME_BYTES = 63;

export function rolesFrom(owner: string, role: unknown, adminRole: unknown): Roles {
  const named = (option: string, name: unknown, ending: string): string => {
    const most = MAX_NAME_BYTES - ending.length;
    if (typeof name === 'string' && /^[^\0]+$/.test(name) && Buffer.byteLength(name) <= most)
      return name;
    throw invalidArgument(
      owner,
      `the name of a role, of at most ${most} bytes, as "${option}"`,
      name,
    );
  };
  const app = named('role', role, adminRole === undefined ? '_admin_partial' : '');
  const admin = named('adminRole', adminRole ?? `${app}_admin`, '_partial');
  if (admin === app)
    throw invalidArgument(owner, 'another role than the app\'s as "adminRole"', admin);
  return { app, admin, partial: `${admin}_partial` };
}

/** Those that exist, by name. */
export async function storedRoles(
  runner: QueryRunner,
  version: number,
  names: readonly string[],
): Promise<Map<string, StoredRole>> {
  const having = (right: string): string =>
    `ARRAY(SELECT CAST(o.rolname AS text) FROM pg_roles o WHERE pg_has_role(r.oid, o.oid, '${right}'))`;
  const found = await rows<StoredRole>(
    runner,
    `SELECT rolname AS name, rolsuper AS "isSuperuser", rolbypassrls AS bypasses, rolcanlogin OR rolcreaterole AS "isPowerful",
       ${having('USAGE')} AS inherits, ${having(version >= 16 ? 'SET' : 'MEMBER')} AS "mayBecome"
     FROM pg_roles r WHERE rolname = ANY($1)`,
    names,
  );
  return new Map(found.map((role) => [role.name, role]));
}

/** The statements after which the app's role can switch to the other two, and does not inherit them. */
function statementsFor(
  version: number,
  roles: Roles,
  gate: string,
  stored: ReadonlyMap<string, StoredRole>,
): string[] {
  const app = stored.get(roles.app);
  const [to, by] = [identifier(roles.app), identifier(gate)];
  const statements: string[] = [];
  for (const name of [roles.admin, roles.partial]) {
    const [role, found] = [identifier(name), stored.get(name)];
    const [isGranted, isInherited] = [app?.mayBecome, app?.inherits].map((list) =>
      list?.includes(name),
    );
    if (found && !isGranted && (found.isSuperuser || found.isPowerful)) {
      throw missingSetup(
        `The role ${role} exists, and can log in or manage the server, so the app's role is not given it. Name another as "adminRole".`,
      );
    }
    if (!found) statements.push(`CREATE ROLE ${role} NOLOGIN`);
    if (isGranted && !isInherited) continue;
    if (version >= 16) {
      statements.push(`GRANT ${role} TO ${to} WITH INHERIT FALSE, SET TRUE`);
      continue;
    }
    // Before version 16 a role inherits from all its roles or from none, so another stands in between.
    if (!stored.has(gate)) statements.push(`CREATE ROLE ${by} NOLOGIN NOINHERIT`);
    if (isInherited) statements.push(`REVOKE ${role} FROM ${to}`);
    statements.push(`GRANT ${role} TO ${by}`, `GRANT ${by} TO ${to}`);
  }
  return [...new Set(statements)];
}

export async function createRoles(
  runner: QueryRunner,
  version: number,
  roles: Roles,
): Promise<void> {
  const gate = `${roles.admin}_gate`;
  const stored = await storedRoles(runner, version, [roles.app, roles.admin, roles.partial, gate]);
  const [app, role] = [stored.get(roles.app), identifier(roles.app)];
  if (!app) {
    throw missingSetup(
      `The app's role does not exist. Have a superuser run: CREATE ROLE ${role} LOGIN PASSWORD '…'`,
    );
  }
  if (app.isSuperuser || app.bypasses) {
    throw missingSetup(
      `No policy binds ${role}, as it ${app.isSuperuser ? 'is a superuser' : 'has BYPASSRLS'}. Give the app a role of its own.`,
    );
  }

  const statements = statementsFor(version, roles, gate, stored);
  try {
    for (const statement of statements) await runner.query(statement);
  } catch (cause) {
    if (!isRecord(cause) || cause.code !== '42501') throw cause;
    throw missingSetup(
      `This role may not set up the roles of row-level security. Have a superuser run these statements, and then run this again:\n${statements.join(';\n')};`,
      cause,
    );
  }
}
