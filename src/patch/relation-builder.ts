import {
  checkRelationEdit,
  ownersAreWithin,
  relationEditState,
  withWholeKeys,
} from '../boundaries/index.js';
import { handOver, rootChoices, updateState } from '../scopes/choose/index.js';
import { hasBoundary } from '../scopes/declare/index.js';
import { hookPoints } from '../typeorm/hook-points.js';
import type { Builder } from '../typeorm/members.js';
import { standIn } from '../typeorm/stand-ins.js';
import { replace } from './replace.js';

/** The relation builder takes bare keys, and works with builders of its own making. */
export function hookRelationBuilder(): void {
  const { setRelated, addRelated, removeRelated, addAndRemoveRelated } = hookPoints;
  for (const point of [setRelated, addRelated, removeRelated, addAndRemoveRelated]) {
    replace(
      point,
      (original) =>
        async function (given, ...rest) {
          const { entityMetadata, inverseEntityMetadata, inverseRelation } =
            this.expressionMap.relationMetadata;
          const isBounded = hasBoundary(entityMetadata) || hasBoundary(inverseEntityMetadata);
          const [edit, rows] = isBounded ? withWholeKeys(this, given) : [this, given];
          if (isBounded) await checkRelationEdit(edit, point === removeRelated ? [] : rows);
          // That one only calls the other two.
          if (point === addAndRemoveRelated) return original.call(edit, rows, ...rest);

          const createQueryBuilder = (): Builder => {
            const builder = edit.createQueryBuilder();
            updateState(builder, relationEditState(edit));
            if (point === removeRelated) updateState(builder, { unlinks: inverseRelation });
            return builder;
          };
          return original.call(standIn(edit, { createQueryBuilder }), rows, ...rest);
        },
    );
  }

  replace(
    hookPoints.loadByRelationBuilder,
    (original) =>
      async function () {
        const { entityMetadata } = this.expressionMap.relationMetadata;
        const [load] = hasBoundary(entityMetadata) ? withWholeKeys(this) : [this];
        if (load !== this && !(await ownersAreWithin(load))) return [];
        return handOver(rootChoices(load), () => original.call(load));
      },
  );
}
