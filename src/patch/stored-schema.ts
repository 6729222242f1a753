import type { DataSource } from 'typeorm';
import { hasTablesToSurvey, surveyKeys, surveyOnNextRead } from '../boundaries/index.js';
import { hasTypes, needsTypes, readTypes } from '../dialects/values/view-types.js';
import { shared } from '../shared-state.js';
import { hookPoints } from '../typeorm/hook-points.js';
import { RealDataSource } from '../typeorm/test-doubles.js';
import { replace } from './replace.js';

const watched = shared('watchedForViews', () => new WeakSet<object>());

async function readSchema(dataSource: DataSource, mayHaveChanged: boolean): Promise<void> {
  const views = dataSource.entityMetadatas.filter(
    (entity) => needsTypes(entity) && (mayHaveChanged || !hasTypes(entity)),
  );
  const hasTenants = hasTablesToSurvey(dataSource);
  if (views.length === 0 && !hasTenants) return;
  const runner = dataSource.createQueryRunner('master');
  // A failure must not stop an app that may never need a type. One that does is told so then.
  for (const view of views) await readTypes(runner, view).catch(() => undefined);
  if (hasTenants)
    await surveyKeys(runner, 'start').catch(() => {
      surveyOnNextRead(dataSource);
    });
  await runner.release();
}

/** Building SQL cannot wait for the database, so the types of views and the keys of tables are read whenever TypeORM may have made one. */
export function watchSchemas(): void {
  if (!RealDataSource || watched.has(RealDataSource)) return;
  watched.add(RealDataSource);
  const { initialize, synchronize, runMigrations, undoLastMigration } = hookPoints;
  for (const point of [initialize, synchronize, runMigrations, undoLastMigration]) {
    replace(
      point,
      (original) =>
        async function (...args) {
          const result = await original.apply(this, args);
          await readSchema(this, point !== initialize);
          return result;
        },
    );
  }
}
