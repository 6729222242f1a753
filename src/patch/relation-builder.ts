import { rootChoices, updateState } from '../scopes/builder-state.js';
import { handOver } from '../scopes/handover.js';
import { hasBoundary } from '../scopes/links.js';
import {
  checkRelationEdit,
  ownersAreWithin,
  relationEditState,
} from '../tenancy/relation-edits.js';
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
        async function (rows, ...rest) {
          const { entityMetadata, inverseEntityMetadata } = this.expressionMap.relationMetadata;
          if (hasBoundary(entityMetadata) || hasBoundary(inverseEntityMetadata)) {
            await checkRelationEdit(this, point === removeRelated ? [] : rows);
          }
          // That one only calls the other two.
          if (point === addAndRemoveRelated) return original.call(this, rows, ...rest);

          const createQueryBuilder = (): Builder => {
            const builder = this.createQueryBuilder();
            updateState(builder, relationEditState(this));
            return builder;
          };
          return original.call(standIn(this, { createQueryBuilder }), rows, ...rest);
        },
    );
  }

  replace(
    hookPoints.loadByRelationBuilder,
    (original) =>
      async function () {
        const { entityMetadata } = this.expressionMap.relationMetadata;
        if (hasBoundary(entityMetadata) && !(await ownersAreWithin(this))) return [];
        return handOver(rootChoices(this), () => original.call(this));
      },
  );
}
