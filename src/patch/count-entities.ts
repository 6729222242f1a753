import { countEntities } from '../pagination/numbered/index.js';
import { hookPoints } from '../typeorm/hook-points.js';
import { replace } from './replace.js';

/** A total must be that of the entities which the same builder loads. */
export function hookCountEntities(): void {
  replace(
    hookPoints.countEntities,
    (original) =>
      function (runner) {
        return countEntities(this, runner) ?? original.call(this, runner);
      },
  );
}
