import { showingCallers } from '../boundaries/tenant/index.js';
import { handOver, takeHandedOver, writeChoices } from '../scopes/choose/index.js';
import { type Executes, type HookPoint, hookPoints } from '../typeorm/hook-points.js';
import { persistedEntities } from '../typeorm/subjects.js';
import { mainEntityOf } from '../typeorm/writes.js';
import { replace } from './replace.js';

/** TypeORM awaits before it checks or renders a write, so a refusal is made far from the app's call. */
export function hookWriteCallers(): void {
  const { runInsert, runUpdate, runDelete, runSoftDelete } = hookPoints;
  const points: HookPoint<Executes>[] = [runInsert, runUpdate, runDelete, runSoftDelete];
  for (const point of points) {
    replace(
      point,
      (original) =>
        function () {
          const entity = mainEntityOf(this);
          return showingCallers(
            entity,
            () => entity && writeChoices(this, entity),
            () => original.call(this),
          );
        },
    );
  }

  replace(
    hookPoints.persist,
    (original) =>
      function () {
        const choices = takeHandedOver();
        return showingCallers(
          persistedEntities(this)[0],
          () => choices,
          () => handOver(choices, () => original.call(this)),
        );
      },
  );
}
