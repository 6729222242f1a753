import type { DataSource, QueryRunner } from 'typeorm';
import { stateOf } from '../../scopes/choose/index.js';
import { shared } from '../../shared-state.js';
import { onRunner } from '../../sql/on-runner.js';
import { dataSourceOf, type Select, tableRootOf } from '../../typeorm/members.js';
import {
  levelsBesideKey,
  noteKeyLevels,
  storedKeysOf,
  TRUSTED_FOR_MS,
} from '../tenant/key-levels.js';
import { levelsOf } from '../tenant/levels.js';
import { learnSharedLink, linksBesideTenant, mayLinkByIdAlone } from './shared-links.js';

// A read becomes SQL at once, and a subquery long before it runs. So the keys of all tables are read at
// start-up, and by a later read only where something may have changed.

const due = shared('keySurveys', () => new WeakMap<DataSource, number>());

export const hasTablesToSurvey = ({ entityMetadatas }: DataSource): boolean =>
  entityMetadatas.some((entity) => levelsBesideKey(entity).length > 0);

/** Starts what a select has to wait for, if anything. */
export function surveyBefore(query: Select): Promise<void> | undefined {
  const at = due.get(dataSourceOf(query));
  if (at === undefined || at > performance.now() || stateOf(query)?.applied) return undefined;
  const isConcerned = query.expressionMap.aliases.some(
    (alias) =>
      alias.hasMetadata &&
      (levelsOf(alias.metadata).length > 0 || mayLinkByIdAlone(alias.metadata)),
  );
  return isConcerned ? onRunner(query, (runner) => surveyKeys(runner, 'read')) : undefined;
}

export function surveyOnNextRead(dataSource: DataSource): void {
  due.set(dataSource, 0);
}

/** At the start a table may be yet to be made, and nothing should scan one. Both are left to the next read. */
export async function surveyKeys(runner: QueryRunner, occasion: 'start' | 'read'): Promise<void> {
  const dataSource = dataSourceOf(runner);
  const tables = dataSource.entityMetadatas.filter(
    (entity) =>
      entity === tableRootOf(entity) &&
      (levelsBesideKey(entity).length > 0 || mayLinkByIdAlone(entity)),
  );
  const keys = await storedKeysOf(runner, tables);
  const found = tables.flatMap((table, index) =>
    keys[index] ? { table, stored: keys[index] } : [],
  );
  // A write asks for itself.
  for (const { table, stored } of found) noteKeyLevels(table, stored, 0);
  const linking = found.filter(({ table, stored }) => linksBesideTenant(table, stored).length > 0);
  const isMissing = keys.some(({ unique, splitBy }) => unique.length + splitBy.length === 0);
  if (!isMissing && linking.length === 0) due.delete(dataSource);
  else if (occasion === 'start') surveyOnNextRead(dataSource);
  else {
    const started = performance.now();
    for (const { table } of linking) await learnSharedLink(runner, table);
    // That reads whole tables, and so gets a hundredth of the time at most.
    const now = performance.now();
    due.set(dataSource, now + Math.max(TRUSTED_FOR_MS, 100 * (now - started)));
  }
}
