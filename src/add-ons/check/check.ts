import { type DataSource, InstanceChecker } from 'typeorm';
import { requireDialect } from '../../dialects/dialect.js';
import { invalidArgument, missingSetup } from '../../errors.js';
import { checkOptions } from '../../options.js';
import { tableRootOf } from '../../typeorm/members.js';
import { isJunction } from '../../typeorm/metadata/relations.js';
import { ambiguousKeys, repeatedIdRules } from './ambiguous-keys.js';
import { dataRules } from './data-rules.js';
import { type CheckedEntity, describeEntity } from './entities.js';
import type { Finding } from './findings.js';
import { indexesOf } from './indexes.js';
import { missingIndexes } from './missing-indexes.js';
import { asRole, checkRowSecurity } from './row-security.js';
import { brokenRows } from './stored-rows.js';
import { undeclaredEntities } from './undeclared.js';
import { uniqueKeys } from './unique-keys.js';

export interface CheckOptions {
  /** Also counts the stored rows that break the rules. That reads whole tables. */
  data?: boolean;
}

export interface CheckReport {
  entities: CheckedEntity[];
  /** Errors first. */
  findings: Finding[];
}

interface Run extends CheckOptions {
  /** The app has `strict` on, so each undeclared entity is an error. */
  readonly isStrict?: boolean;
  /** Runs each statement that reads rows. */
  readonly step?: <T>(name: string, body: () => Promise<T>) => Promise<T>;
}

export async function runCheck(dataSource: DataSource, run: Run): Promise<CheckReport> {
  const { data, isStrict = false, step } = run;
  const dialect = requireDialect(dataSource, 'The check');
  const all = [...dataSource.entityMetadatas].sort((a, b) => a.name.localeCompare(b.name, 'en'));
  const entities = all.filter((entity) => !isJunction(entity));
  const stored = all.filter(({ tableType }) => tableType !== 'view');
  const tables = stored.filter((entity) => tableRootOf(entity) === entity);

  const findings = undeclaredEntities(entities, isStrict);
  const runner = dataSource.createQueryRunner();
  try {
    const indexes = await indexesOf(runner, dialect, tables);
    for (const [table, own] of indexes) findings.push(...uniqueKeys(table, own));
    findings.push(...missingIndexes(entities, indexes), ...(await ambiguousKeys(runner, tables)));
    const { findings: ofPolicies, adminRole } = await checkRowSecurity(runner);
    findings.push(...ofPolicies);

    const rules = data ? [...dataRules(stored), ...(await repeatedIdRules(runner, tables))] : [];
    for (const [index, rule] of rules.entries()) {
      const name = `[${index + 1}/${rules.length}] ${rule.code} in ${rule.entity.name}, by ${rule.subject}`;
      const count = (): Promise<Finding[]> =>
        asRole(runner, adminRole, () => brokenRows(runner, rule)).catch((cause: unknown) => {
          const problem = `The rows of ${rule.entity.name} could not be checked by "${rule.subject}": ${(cause as Error).message}`;
          throw missingSetup(
            `${problem}. If the database is behind the entities, run its migrations first.`,
            cause,
          );
        });
      findings.push(...(await (step ? step(name, count) : count())));
    }
  } finally {
    await runner.release();
  }
  const isWarning = ({ severity }: Finding): number => Number(severity === 'warning');
  findings.sort((a, b) => isWarning(a) - isWarning(b) || a.entity.localeCompare(b.entity, 'en'));
  return { entities: entities.map(describeEntity), findings };
}

/**
 * Lists what each entity declares, and finds what would let tenants leak or collide. It only reads.
 *
 * @example
 * const { findings } = await checkScopes(dataSource, { data: true });
 */
export async function checkScopes(
  dataSource: DataSource,
  options: CheckOptions = {},
): Promise<CheckReport> {
  const owner = 'checkScopes()';
  if (!InstanceChecker.isDataSource(dataSource))
    throw invalidArgument(owner, 'a DataSource', dataSource);
  checkOptions(options, { owner, names: ['data'], code: 'INVALID_ARGUMENT', others: 'refuse' });
  const { data = false } = options;
  if (typeof data !== 'boolean') throw invalidArgument(owner, 'true or false as "data"', data);
  if (!dataSource.isInitialized)
    throw missingSetup(`${owner} needs an open data source. Await initialize() first.`);
  return runCheck(dataSource, { data });
}
