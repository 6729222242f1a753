import type { EntityMetadata } from 'typeorm';
import {
  guardedDelete,
  guardedInsert,
  guardedUpdate,
  mayShareLinks,
  refuseSharedLinks,
} from '../boundaries/index.js';
import { outsideHandleCalls } from '../scopes/handles/index.js';
import { isManaged, restrictedWrite, runManaged } from '../soft-delete/index.js';
import { onRunner } from '../sql/on-runner.js';
import { type Executes, type HookPoint, hookPoints } from '../typeorm/hook-points.js';
import type { Builder } from '../typeorm/members.js';
import { mainEntityOf } from '../typeorm/writes.js';
import { replace } from './replace.js';

type Guard<T> = (
  builder: Builder,
  entity: EntityMetadata,
  execute: (builder: Builder) => Promise<T>,
) => Promise<T>;

/** Checking a foreign key and cascading take statements of their own, which rendering cannot make. */
export function hookWriteRun(): void {
  hook(hookPoints.runInsert, restricting(guardedInsert));
  hook(hookPoints.runUpdate, restricting(guardedUpdate));
  hook(hookPoints.runDelete, guardedDelete);
  hook(hookPoints.runSoftDelete, (builder, entity, execute) =>
    isManaged(builder, entity) ? runManaged(builder, entity, execute) : execute(builder),
  );
}

/** The boundaries come first, or a refusal would tell that another tenant's row is deleted. */
function restricting<T>(guard: Guard<T>): Guard<T> {
  return (builder, entity, execute) =>
    guard(builder, entity, (guarded) => restrictedWrite(guarded, entity, execute));
}

function hook<T>(point: HookPoint<Executes<T>>, guard: Guard<T>): void {
  replace(
    point,
    (original) =>
      function () {
        const entity = mainEntityOf(this);
        if (!entity) return outsideHandleCalls(() => original.call(this));
        const run = (): Promise<T> => guard(this, entity, (builder) => original.call(builder));
        return outsideHandleCalls(
          mayShareLinks(entity)
            ? async () => {
                await onRunner(this, (runner) => refuseSharedLinks(runner, entity));
                return await run();
              }
            : run,
        );
      },
  );
}
