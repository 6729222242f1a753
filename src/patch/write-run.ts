import type { EntityMetadata } from 'typeorm';
import { outsideHandleCalls } from '../scopes/handle-calls.js';
import { isManaged, runManaged } from '../soft-delete/by-criteria.js';
import { isGuarded } from '../tenancy/guards.js';
import { guardedInsert } from '../tenancy/inserts.js';
import { guardedUpdate } from '../tenancy/updates.js';
import { type Executes, type HookPoint, hookPoints } from '../typeorm/hook-points.js';
import type { Builder } from '../typeorm/members.js';
import { mainEntityOf } from '../typeorm/writes.js';
import { replace } from './replace.js';

interface Guard<T> {
  concerns(builder: Builder, entity: EntityMetadata): boolean;
  run(
    builder: Builder,
    entity: EntityMetadata,
    execute: (builder: Builder) => Promise<T>,
  ): Promise<T>;
}

/** Checking a foreign key and cascading take statements of their own, which rendering cannot make. */
export function hookWriteRun(): void {
  const concerns = (_: Builder, entity: EntityMetadata): boolean => isGuarded(entity);
  hook(hookPoints.runInsert, { concerns, run: guardedInsert });
  hook(hookPoints.runUpdate, { concerns, run: guardedUpdate });
  hook(hookPoints.runSoftDelete, { concerns: isManaged, run: runManaged });
  hook(hookPoints.runDelete);
}

function hook<T>(point: HookPoint<Executes<T>>, guard?: Guard<T>): void {
  replace(
    point,
    (original) =>
      function () {
        const entity = mainEntityOf(this);
        return outsideHandleCalls(() =>
          entity && guard?.concerns(this, entity)
            ? guard.run(this, entity, (builder) => original.call(builder))
            : original.call(this),
        );
      },
  );
}
