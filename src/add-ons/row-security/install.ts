import type { QueryRunner } from 'typeorm';
import { levelsOf } from '../../boundaries/tenant/index.js';
import { identifier, literal } from '../../dialects/postgres-text.js';
import { invalidArgument, missingSetup, ScopekitError } from '../../errors.js';
import { checkOptions } from '../../options.js';
import { atomically } from '../../sql/atomically.js';
import { dataSourceOf } from '../../typeorm/members.js';
import {
  isOurs,
  PREFIX,
  type Relation,
  relationsNamed,
  rows,
  takesPolicies,
  viewsOver,
} from './catalog.js';
import type { Gap } from './coverage.js';
import { grantPrivileges } from './grants.js';
import { inspect, type Inspection, requirePostgres } from './inspection.js';
import { hasExactly, type Policy, sealOf } from './policies.js';
import { roleFlaws } from './flaws/role-flaws.js';
import { createRoles, type Roles, rolesFrom } from './roles.js';
import { settingsOf } from './settings.js';

export interface RowSecurityOptions {
  /** The role that the app connects as. It must exist, and must not own the tables. */
  role: string;
  /** The role for admin code, which is created. The name of `role` with `_admin`, unless given. */
  adminRole?: string;
}

export interface RowSecurityReport {
  /** The tables that have policies now. */
  tables: string[];
  /** The required scopes that raw SQL does not obey. */
  skipped: { entity: string; scope: string; reason: string }[];
}

/** All or nothing, and one process at a time. */
function inTurn<T>(
  owner: string,
  runner: QueryRunner,
  body: (found: Inspection) => Promise<T>,
): Promise<T> {
  if (typeof (runner as Partial<QueryRunner> | undefined)?.startTransaction !== 'function')
    throw invalidArgument(owner, 'a query runner', runner);
  requirePostgres(dataSourceOf(runner));
  return atomically(runner, async () => {
    await runner.query(`SELECT pg_advisory_xact_lock(hashtext('scopekit row security'))`);
    const found = await inspect(runner);
    if (found.version >= 14) return body(found);
    throw new ScopekitError(
      'UNSUPPORTED_DATABASE',
      'Row-level security needs PostgreSQL 14 or later.',
    );
  });
}

const dropsOf = ({ path, policies }: Relation): string[] =>
  policies.filter(isOurs).map(({ name }) => `DROP POLICY ${identifier(name)} ON ${path}`);

async function release(runner: QueryRunner, relation: Relation): Promise<void> {
  const drops = dropsOf(relation);
  if (drops.length === 0) return;
  // Without any policy, the table would show no row.
  if (relation.policies.every(isOurs))
    drops.push(`ALTER TABLE ${relation.path} DISABLE ROW LEVEL SECURITY`);
  await runner.query(drops.join('; '));
}

async function secure(
  runner: QueryRunner,
  relation: Relation,
  policies: readonly Policy[],
): Promise<void> {
  if (relation.isEnabled && hasExactly(relation, policies)) return;
  const { path } = relation;
  const creations = policies.map(
    ({ name, definition }) => `CREATE POLICY ${name} ON ${path} ${definition}`,
  );
  await runner.query(
    [...dropsOf(relation), `ALTER TABLE ${path} ENABLE ROW LEVEL SECURITY`, ...creations].join(
      '; ',
    ),
  );

  const [made] = await relationsNamed(runner, [path]);
  const comments = policies.flatMap((policy) => {
    const stored = made?.policies.find(({ name }) => name === policy.name);
    return stored
      ? `COMMENT ON POLICY ${policy.name} ON ${path} IS ${literal(sealOf(policy, stored))}`
      : [];
  });
  await runner.query(comments.join('; '));
}

/** Makes the views with a tenant obey the policies of their tables. Returns those that cannot. */
async function secureViews(
  runner: QueryRunner,
  inspection: Inspection,
  { app }: Roles,
): Promise<Gap[]> {
  const { coverage, targets, version, relationOf } = inspection;
  const over = (): ReturnType<typeof viewsOver> =>
    viewsOver(
      runner,
      targets.map(({ relation }) => relation.path),
      app,
    );
  const paths = coverage.views.map((view) => relationOf(view)?.path);
  for (const { path, bypasses } of version >= 15 ? await over() : []) {
    if (bypasses && paths.includes(path))
      await runner.query(`ALTER VIEW ${path} SET (security_invoker = true)`);
  }
  const obedient = (await over()).flatMap(({ path, bypasses }) => (bypasses ? [] : path));
  const reason =
    version >= 15
      ? 'The view reads no table with policies, or reads one through a view that bypasses them.'
      : 'A view obeys policies only on PostgreSQL 15 and later.';
  return coverage.views
    .filter((_, index) => !obedient.includes(paths[index] ?? ''))
    .flatMap((entity) =>
      levelsOf(entity).map(({ name }) => ({ entity, scope: name, reason, isBehind: false })),
    );
}

/**
 * Makes the policies match the `@TenantScope` declarations of the data source, and sets up the roles and their
 * grants. Run it as the tables' owner, and again when the entities change.
 *
 * @example
 * async up(queryRunner: QueryRunner) { await installRowSecurity(queryRunner, { role: 'app' }); }
 */
export async function installRowSecurity(
  queryRunner: QueryRunner,
  options: RowSecurityOptions,
): Promise<RowSecurityReport> {
  const owner = 'installRowSecurity()';
  checkOptions(options, {
    owner,
    names: ['role', 'adminRole'],
    code: 'INVALID_ARGUMENT',
    others: 'refuse',
  });
  const { role, adminRole } = (options as Partial<RowSecurityOptions> | undefined) ?? {};
  const roles = rolesFrom(owner, role, adminRole);

  return inTurn(owner, queryRunner, async (inspection) => {
    const { version, coverage, targets, mapped } = inspection;
    if (settingsOf(dataSourceOf(queryRunner)).all.length === 0) {
      throw missingSetup(
        `${owner} finds no entity with a @TenantScope. List the entities in the data source that runs the migration.`,
      );
    }
    await createRoles(queryRunner, version, roles);
    const [flaw] = await roleFlaws(queryRunner, inspection, roles, roles.app);
    if (flaw) throw missingSetup(`${flaw.problem} ${flaw.remedy}`);

    // A table that this data source does not know may be another app's.
    const kept = new Set(targets.map(({ relation }) => relation.asked));
    const others = mapped.filter(
      ({ asked, policies }) => !kept.has(asked) && policies.some(isOurs),
    );
    for (const relation of await relationsNamed(
      queryRunner,
      others.map(({ path }) => path),
    ))
      await release(queryRunner, relation);
    for (const { relation, policiesFor } of targets)
      if (takesPolicies(relation)) await secure(queryRunner, relation, policiesFor(roles));
    await grantPrivileges(queryRunner, inspection, roles);

    const gaps = [...coverage.gaps, ...(await secureViews(queryRunner, inspection, roles))];
    return {
      tables: targets
        .flatMap(({ relation, entity }) =>
          relation.isPart ? [] : (entity?.tablePath ?? relation.name),
        )
        .sort(),
      skipped: gaps.map(({ entity, scope, reason }) => ({ entity: entity.name, scope, reason })),
    };
  });
}

/**
 * Removes the package's policies from the schemas of the data source's tables. The roles and their grants stay.
 *
 * @example
 * async down(queryRunner: QueryRunner) { await uninstallRowSecurity(queryRunner); }
 */
export async function uninstallRowSecurity(queryRunner: QueryRunner): Promise<void> {
  await inTurn('uninstallRowSecurity()', queryRunner, async ({ mapped, trail }) => {
    // By schema, since the migration may be about to rename a table to what its entity says already.
    const found = await rows<{ path: string }>(
      queryRunner,
      `SELECT DISTINCT CAST(CAST(c.oid AS regclass) AS text) AS path FROM pg_policy JOIN pg_class c ON c.oid = polrelid
       WHERE starts_with(polname, '${PREFIX}') AND (relnamespace = to_regnamespace(quote_ident(current_schema()))
         OR relnamespace IN (SELECT relnamespace FROM unnest(CAST($1 AS text[])) path JOIN pg_class ON oid = to_regclass(path)))`,
      [...mapped, ...trail].map(({ path }) => path),
    );
    const relations = await relationsNamed(
      queryRunner,
      found.map(({ path }) => path),
    );
    for (const relation of new Map(relations.map((one) => [one.path, one])).values())
      await release(queryRunner, relation);
  });
}
