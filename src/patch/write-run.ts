import { outsideHandleCalls } from '../scopes/handle-calls.js';
import { isGuarded } from '../tenancy/guards.js';
import { guardedInsert } from '../tenancy/inserts.js';
import { guardedUpdate } from '../tenancy/updates.js';
import { type Executes, type HookPoint, hookPoints } from '../typeorm/hook-points.js';
import type { Builder } from '../typeorm/members.js';
import { mainEntityOf } from '../typeorm/writes.js';
import { replace } from './replace.js';
import type { EntityMetadata } from 'typeorm';

type Guard<T> = (
  builder: Builder,
  entity: EntityMetadata,
  execute: (builder: Builder) => Promise<T>,
) => Promise<T>;

/** Whether a foreign key stays inside a boundary takes a query, which rendering cannot make. */
export function hookWriteRun(): void {
  hook(hookPoints.runInsert, guardedInsert);
  hook(hookPoints.runUpdate, guardedUpdate);
  hook(hookPoints.runDelete);
  hook(hookPoints.runSoftDelete);
}

function hook<T>(point: HookPoint<Executes<T>>, guard?: Guard<T>): void {
  replace(
    point,
    (original) =>
      function () {
        const entity = mainEntityOf(this);
        return outsideHandleCalls(() =>
          guard && entity && isGuarded(entity)
            ? guard(this, entity, (builder) => original.call(builder))
            : original.call(this),
        );
      },
  );
}
