import { loadUnmixed } from '../boundaries/index.js';
import { hookPoints } from '../typeorm/hook-points.js';
import { replace } from './replace.js';

/** TypeORM makes one entity of all rows with its key, which two tenants of one table may both have. */
export function hookMixedRows(): void {
  replace(
    hookPoints.loadEntities,
    (original) =>
      function (runner) {
        return loadUnmixed(this, runner, (query) => original.call(query, runner));
      },
  );
}
