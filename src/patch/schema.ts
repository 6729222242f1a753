import { entitiesForSchema } from '../soft-delete/index.js';
import { hookPoints } from '../typeorm/hook-points.js';
import { dataSourceOf } from '../typeorm/members.js';
import { standIn, withDataSource } from '../typeorm/stand-ins.js';
import { replace } from './replace.js';

/** The index of `@UniqueAmongLive` differs by database, which no decorator of TypeORM can say. */
export function hookSchema(): void {
  for (const point of [
    hookPoints.buildSchema,
    hookPoints.logSchema,
    hookPoints.prepareMigrations,
  ]) {
    replace(
      point,
      (original) =>
        async function (...args) {
          const dataSource = dataSourceOf(this);
          const entityMetadatas = entitiesForSchema(dataSource);
          return original.call(
            withDataSource(this, standIn(dataSource, { entityMetadatas })),
            ...args,
          );
        },
    );
  }
}
