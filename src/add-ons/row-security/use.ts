import { type DataSource, InstanceChecker } from 'typeorm';
import { currentFrame } from '../../context.js';
import { invalidArgument, missingSetup } from '../../errors.js';
import { checkOptions } from '../../options.js';
import { hookConnections, patchSelectQueryBuilder } from '../../patch/index.js';
import { type Lifts, startPolicing, UNMAPPED } from '../../statement-origins.js';
import { driverParts } from '../../typeorm/runners/postgres-runner.js';
import { queryClassOf, type Sender, wrapperFor } from './connection.js';
import { flawsOf } from './flaws/flaws.js';
import { inspect, requirePostgres } from './inspection.js';
import { Preludes } from './prelude.js';
import { digest } from './settings.js';
import { placesForSettings } from './statement-starts.js';

interface UseOptions {
  /** With `raw`, only hand-written statements are under the policies, and builders keep all their indexes. */
  only?: 'raw';
}

const OWNER = 'useRowSecurity()';

/** A replica that is reached as another role may well be one that the policies do not bind. */
async function assertSameRole({ driver }: DataSource, ownRole: string): Promise<void> {
  for (const pool of driverParts(driver).replicas) {
    const role = String((await pool.query('SELECT current_user AS role')).rows[0]?.role);
    if (role === ownRole) continue;
    throw missingSetup(
      `${OWNER} needs one role for all servers, and a replica is reached as "${role}". Connect to it as "${ownRole}".`,
    );
  }
}

/**
 * Sends the context's tenant with each statement of a data source from now on, for the policies to read. It
 * refuses if those would not bind, or have drifted from the entities.
 *
 * @example
 * await useRowSecurity(await dataSource.initialize());
 */
export async function useRowSecurity(
  dataSource: DataSource,
  options: UseOptions = {},
): Promise<void> {
  if (!InstanceChecker.isDataSource(dataSource))
    throw invalidArgument(OWNER, 'a DataSource', dataSource);
  checkOptions(options, {
    owner: OWNER,
    names: ['only'],
    code: 'INVALID_ARGUMENT',
    others: 'refuse',
  });
  const only: unknown = options.only;
  if (only !== undefined && only !== 'raw') throw invalidArgument(OWNER, `'raw' as "only"`, only);
  requirePostgres(dataSource);
  if (!dataSource.isInitialized)
    throw missingSetup(`${OWNER} needs an open data source. Await initialize() first.`);
  patchSelectQueryBuilder();

  const runner = dataSource.createQueryRunner('master');
  try {
    const Query = queryClassOf(driverParts(dataSource.driver).module, await runner.connect());
    const inspection = await inspect(runner);
    const { installed: roles, ownRole } = inspection;
    if (!roles) {
      throw missingSetup(
        `${OWNER} finds no policy on the tables of the entities with a tenant. Run installRowSecurity in a migration; scopekit row-security:migration writes one.`,
      );
    }
    const flaws = (await flawsOf(runner, inspection, roles, ownRole)).filter(
      ({ stopsApp }) => stopsApp,
    );
    if (flaws.length > 0) {
      const list = flaws.map(({ problem, remedy }) => `\n- ${problem} ${remedy}`).join('');
      throw missingSetup(`${OWNER} cannot rely on the policies:${list}`);
    }
    await assertSameRole(dataSource, ownRole);

    const preludes = new Preludes(dataSource, roles);
    const isExempt = (lifts: Lifts | undefined): boolean =>
      only !== undefined && lifts !== undefined && !lifts.includes(UNMAPPED);
    const preludeFor: Sender['preludeFor'] = (frame, lifts) =>
      preludes.of(frame, isExempt(lifts) ? 'all' : lifts);
    hookConnections(dataSource, wrapperFor({ Query, ownRole, preludeFor }));
    startPolicing(dataSource, {
      sightOf: (lifts) => (isExempt(lifts) ? '' : digest(preludeFor(currentFrame(), lifts))),
      refusalOf(sql) {
        const refusal = preludes.refusalIn(currentFrame());
        return refusal && placesForSettings(sql).places.length > 0 ? refusal : undefined;
      },
    });
  } finally {
    await runner.release();
  }
}
