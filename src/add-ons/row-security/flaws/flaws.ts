import type { QueryRunner } from 'typeorm';
import { isSharedByTenants } from '../../../boundaries/tenant/index.js';
import { identifier } from '../../../dialects/postgres-text.js';
import { dataSourceOf } from '../../../typeorm/members.js';
import { isOurs, type Relation, takesPolicies, viewsOver } from '../catalog.js';
import { bypass, drift, type Flaw, INSTALL_AGAIN, WARNING } from './flaw.js';
import { privilegesBeyond, READ_AND_WRITE, withPrivilege } from '../grants.js';
import type { Inspection, Target } from '../inspection.js';
import { openLinks } from './open-links.js';
import { openTables } from './open-tables.js';
import { hasExactly } from '../policies.js';
import { roleFlaws } from './role-flaws.js';
import { type Roles, storedRoles } from '../roles.js';

function tableFlaws(
  { relation, entity, policiesFor }: Target,
  roles: Roles,
  held: readonly string[],
): Flaw[] {
  const { path, isEnabled, isPart, policies } = relation;
  if (!takesPolicies(relation) || (isPart && !isEnabled)) {
    const remedy = takesPolicies(relation)
      ? INSTALL_AGAIN
      : "Revoke the app's privileges on it: it is reached through its table.";
    return [
      bypass(
        entity,
        `The partition ${path} has no policies, and the app can use it by its own name.`,
        remedy,
      ),
    ];
  }
  if (!policies.some(isOurs)) return [drift(entity, `${path} has no policies.`)];
  if (!isEnabled)
    return [bypass(entity, `Row-level security is switched off on ${path}.`, INSTALL_AGAIN)];

  const wider = policies.filter(
    (policy) =>
      !isOurs(policy) && policy.isPermissive && policy.roles.some((role) => held.includes(role)),
  );
  return [
    ...(hasExactly(relation, policiesFor(roles))
      ? []
      : [drift(entity, `The policies of ${path} are not those that the entities give.`)]),
    ...wider.map(({ name }) =>
      bypass(
        entity,
        `The policy ${identifier(name)} on ${path} is permissive, so what it allows is allowed to every tenant.`,
        'Drop it, make it AS RESTRICTIVE, or give it TO another role.',
      ),
    ),
  ];
}

async function viewFlaws(
  runner: QueryRunner,
  inspection: Inspection,
  role: string,
): Promise<Flaw[]> {
  const { targets, coverage, version, relationOf } = inspection;
  const views = await viewsOver(
    runner,
    targets.map(({ relation }) => relation.path),
    role,
  );
  return views.flatMap(({ path, table, isMaterialized, bypasses, isReadable }) => {
    const own = dataSourceOf(runner).entityMetadatas.find((one) => relationOf(one)?.path === path);
    if (!bypasses || !isReadable || (own && isSharedByTenants(own))) return [];
    const entity = own ?? targets.find(({ relation }) => relation.path === table)?.entity;
    const canObey = !isMaterialized && version >= 15;
    const remedy = canObey
      ? `Run ALTER VIEW ${path} SET (security_invoker = true), also for the views that it reads.`
      : `Revoke SELECT on it from ${identifier(role)}.`;
    const problem = `The ${isMaterialized ? 'materialized ' : ''}view ${path} shows every tenant's rows of ${table}.`;
    const stopsApp = canObey && own !== undefined && coverage.views.includes(own);
    return bypass(
      entity,
      problem,
      `${remedy} If it is for all tenants, give it an entity with @SharedByTenants().`,
      { stopsApp },
    );
  });
}

/** The package switches roles by itself, so the others must be able to do what the app's can. */
async function grantFlaws(
  runner: QueryRunner,
  inspection: Inspection,
  roles: Roles,
  role: string,
): Promise<Flaw[]> {
  const { mapped, relationOf } = inspection;
  const flaws = new Map<string, Flaw>();
  for (const other of [roles.partial, roles.admin]) {
    for (const { privilege, object } of await privilegesBeyond(runner, role, other)) {
      const relation = mapped.find(({ path }) => object === `ON TABLE ${path}`);
      if (!object.startsWith('ON TABLE') || privilege === 'TRUNCATE') continue;
      const entity = dataSourceOf(runner).entityMetadatas.find(
        (one) => relation && relationOf(one) === relation,
      );
      const problem = `The role ${identifier(other)} lacks ${privilege} on ${object.replace('ON TABLE ', '')}, which ${identifier(role)} has.`;
      flaws.set(object, { ...drift(entity, problem), ...(!relation && WARNING) });
    }
  }
  return [...flaws.values()];
}

function withForeignParts(targets: readonly Target[]): Target[] {
  const split = new Set(
    targets.flatMap(({ relation }) => (takesPolicies(relation) ? [] : relation.asked)),
  );
  return targets.filter(({ relation }) => !relation.isPart && split.has(relation.asked));
}

/** All that is wrong for an app that connects as `role`. */
export async function flawsOf(
  runner: QueryRunner,
  inspection: Inspection,
  roles: Roles,
  role: string,
): Promise<Flaw[]> {
  const ofRole = await roleFlaws(runner, inspection, roles, role);
  // Such a role can do anything, and to list it all would hide the cause.
  if (ofRole.length > 0) return ofRole;

  const { targets, coverage, version } = inspection;
  const relations = targets.map(({ relation }) => relation);
  const usable = await withPrivilege(runner, role, READ_AND_WRITE, relations);
  const emptied = await withPrivilege(runner, role, 'TRUNCATE', relations);
  const stored = await storedRoles(runner, version, [role, roles.partial]);
  const held = ['public', ...[...stored.values()].flatMap(({ inherits }) => inherits)];

  const flaws = coverage.gaps.map(({ entity, scope, reason, isBehind }) =>
    isBehind
      ? drift(entity, reason, 'Run the migrations, and then installRowSecurity.')
      : bypass(
          entity,
          `No policy enforces the scope "${scope}" of ${entity.name}. ${reason}`,
          'Write its condition into your raw SQL.',
          WARNING,
        ),
  );
  for (const target of targets) {
    const { relation, entity, isTrail } = target;
    if (usable.includes(relation) || !(relation.isPart || isTrail))
      flaws.push(...tableFlaws(target, roles, held));
    if (emptied.includes(relation)) {
      const problem = `The role ${identifier(role)} can TRUNCATE ${relation.path}, which no policy binds.`;
      flaws.push(
        bypass(entity, problem, 'Revoke that privilege. Admin code runs as a role of its own.', {
          stopsApp: false,
        }),
      );
    }
    if (relation.isForced && !held.includes(relation.owner)) {
      const problem = `${relation.path} has FORCE ROW LEVEL SECURITY, so a data migration by its owner may change no row, and not fail.`;
      flaws.push(
        bypass(entity, problem, `Run ALTER TABLE ${relation.path} NO FORCE ROW LEVEL SECURITY.`, {
          ...WARNING,
          code: 'ROW_SECURITY_DRIFT',
        }),
      );
    }
  }
  const writable: Relation[] = [];
  for (const one of [role, roles.partial])
    writable.push(...(await withPrivilege(runner, one, 'INSERT, UPDATE', relations)));
  for (const { relation, entity } of withForeignParts(targets)) {
    if (!writable.includes(relation)) continue;
    const [path, from] = [relation.path, [roles.app, roles.partial].map(identifier).join(', ')];
    flaws.push(
      bypass(
        entity,
        `${path} has partitions on other servers, and PostgreSQL tests no policy on a row that is written there.`,
        `Run REVOKE INSERT, UPDATE ON ${path} FROM ${from}, and write with builders, under useRowSecurity(dataSource, { only: 'raw' }).`,
      ),
    );
  }
  for (const { entity, paths } of await openLinks(runner, inspection)) {
    const problem = `Raw SQL can point ${paths.map((path) => `${entity.name}.${path}`).join(' and ')} at another tenant's row, as no policy binds the check of a foreign key.`;
    flaws.push(bypass(entity, problem, "Put the tenant's column into the foreign key.", WARNING));
  }
  for (const { entity, path } of await openTables(runner, inspection, role)) {
    const problem = `No entity maps ${path}, which seems to hold tenants' rows, so it has no policies.`;
    const remedy = `Give it an entity with a @TenantScope or @SharedByTenants(), or revoke SELECT on it from ${identifier(role)}.`;
    flaws.push(bypass(entity, problem, remedy, { stopsApp: false }));
  }
  return [
    ...flaws,
    ...(await viewFlaws(runner, inspection, role)),
    ...(await grantFlaws(runner, inspection, roles, role)),
  ];
}
