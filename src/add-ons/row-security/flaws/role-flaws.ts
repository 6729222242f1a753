import type { QueryRunner } from 'typeorm';
import { identifier } from '../../../dialects/postgres-text.js';
import { takesPolicies } from '../catalog.js';
import { bypass, drift, type Flaw, INSTALL_AGAIN } from './flaw.js';
import type { Inspection } from '../inspection.js';
import { type Roles, storedRoles } from '../roles.js';

/** Why the policies would not bind a connection of the role `name`, or would keep it from working. */
export async function roleFlaws(
  runner: QueryRunner,
  { version, targets }: Inspection,
  roles: Roles,
  name: string,
): Promise<Flaw[]> {
  const stored = await storedRoles(runner, version, [name, roles.partial]);
  const flaws: Flaw[] = [];
  for (const { name: held, isSuperuser, bypasses, inherits } of stored.values()) {
    const role = identifier(held);
    const connect =
      held === roles.app || held === roles.partial ? '' : `Connect as ${identifier(roles.app)}.`;
    const owned = targets.find(
      ({ relation }) =>
        takesPolicies(relation) && inherits.includes(relation.owner) && !relation.isForced,
    );
    const wider = [roles.admin, roles.partial].find(
      (other) => other !== held && inherits.includes(other),
    );
    if (isSuperuser || bypasses) {
      const [what, cure] = isSuperuser
        ? ['is a superuser', 'NOSUPERUSER']
        : ['has BYPASSRLS', 'NOBYPASSRLS'];
      flaws.push(
        bypass(
          undefined,
          `No policy binds the role ${role}, as it ${what}.`,
          connect || `Run ALTER ROLE ${role} ${cure}.`,
        ),
      );
    } else if (owned) {
      const problem = `No policy on ${owned.relation.path} binds the role ${role}, as it has the rights of the table's owner.`;
      flaws.push(
        bypass(
          owned.entity,
          problem,
          connect ||
            'Let one role own the tables and run the migrations, and give the app another.',
        ),
      );
    } else if (wider) {
      flaws.push(
        bypass(
          undefined,
          `The role ${role} inherits the policies of ${identifier(wider)}, which shows it other tenants' rows.`,
          connect || INSTALL_AGAIN,
        ),
      );
    } else if (held === name && !inherits.includes(roles.app)) {
      flaws.push(
        drift(
          undefined,
          `The policies are for the role ${identifier(roles.app)}, and not for ${role}.`,
          connect,
        ),
      );
    }
  }
  const shut = [roles.admin, roles.partial].find(
    (other) => !stored.get(name)?.mayBecome.includes(other),
  );
  if (flaws.length === 0 && shut)
    flaws.push(
      drift(undefined, `The role ${identifier(name)} cannot switch to ${identifier(shut)}.`),
    );
  return flaws;
}
