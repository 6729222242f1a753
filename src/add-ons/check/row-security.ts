import type { QueryRunner } from 'typeorm';
import { atomically } from '../../sql/atomically.js';
import { dataSourceOf } from '../../typeorm/members.js';
import { type Flaw, flawsOf, inspect, roleFlaws } from '../row-security/internal.js';
import { type Finding, finding } from './findings.js';

interface Result {
  readonly findings: Finding[];
  /** The role that sees every row, if the policies may hide some from the connection's own. */
  readonly adminRole?: string | undefined;
}

/** Nothing is found where the policies were never installed. */
export async function checkRowSecurity(runner: QueryRunner): Promise<Result> {
  const dataSource = dataSourceOf(runner);
  if (dataSource.options.type !== 'postgres') return { findings: [] };
  const inspection = await inspect(runner);
  const { installed: roles, ownRole, targets } = inspection;
  if (!roles) return { findings: [] };

  // The check may well run as the tables' owner, as migrations do.
  const [unbound] =
    ownRole === roles.app ? [] : await roleFlaws(runner, inspection, roles, ownRole);
  const flaws: Flaw[] = [
    ...(await flawsOf(runner, inspection, roles, roles.app)),
    ...(unbound
      ? [
          {
            ...unbound,
            severity: 'warning',
            remedy: `If the app uses this data source: ${unbound.remedy}`,
          } as const,
        ]
      : []),
  ];
  const first = targets[0]?.entity ?? dataSource.entityMetadatas[0];
  if (!first) return { findings: [] };
  const [{ hides }] = (await runner.query(
    'SELECT COALESCE(bool_or(row_security_active(to_regclass(path))), false) AS hides FROM unnest(CAST($1 AS text[])) path',
    [targets.map(({ relation }) => relation.path)],
  )) as [{ hides: boolean }];
  return {
    findings: flaws.map(({ code, severity, entity = first, problem, remedy }) =>
      finding(code, severity, entity, problem, remedy),
    ),
    adminRole: hides ? roles.admin : undefined,
  };
}

/** Runs `body` as a role, in a transaction that ends it. */
export async function asRole<T>(
  runner: QueryRunner,
  role: string | undefined,
  body: () => Promise<T>,
): Promise<T> {
  if (role === undefined) return body();
  return atomically(runner, async () => {
    await runner.query(`SELECT set_config('role', $1, true)`, [role]);
    return body();
  });
}
