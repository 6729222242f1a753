import {
  guardedRelationEdit,
  ownersAreWithin,
  relationEditState,
  withWholeKeys,
} from '../boundaries/index.js';
import { reportingOnce } from '../boundaries/tenant/index.js';
import { handOver, rootChoices, stateOf, updateState } from '../scopes/choose/index.js';
import { hasBoundary } from '../scopes/declare/index.js';
import { restrictionsOf } from '../soft-delete/index.js';
import { atomically } from '../sql/atomically.js';
import { onRunner } from '../sql/on-runner.js';
import { workingCopy } from '../typeorm/builder-copies.js';
import { hookPoints } from '../typeorm/hook-points.js';
import type { Builder } from '../typeorm/members.js';
import { standIn } from '../typeorm/stand-ins.js';
import { replace } from './replace.js';

/** The relation builder takes bare keys, and works with builders of its own making. */
export function hookRelationBuilder(): void {
  const { setRelated, addRelated, removeRelated, addAndRemoveRelated } = hookPoints;
  for (const point of [setRelated, addRelated, removeRelated, addAndRemoveRelated]) {
    replace(point, (original) => {
      const edit = (builder: Builder, rows: unknown, rest: unknown[]): Promise<void> => {
        // That one only calls the other two.
        if (point === addAndRemoveRelated) return original.call(builder, rows, ...rest);
        const { inverseRelation } = builder.expressionMap.relationMetadata;
        // The rows to be removed are not looked up: the statement's filter leaves out those of others.
        const state =
          point === removeRelated ? { unlinks: inverseRelation } : { rowsChecked: () => true };
        const createQueryBuilder = (): Builder => {
          const statement = builder.createQueryBuilder();
          updateState(statement, { ...relationEditState(builder), ...state });
          return statement;
        };
        return original.call(standIn(builder, { createQueryBuilder }), rows, ...rest);
      };

      return async function (given, ...rest) {
        const { entityMetadata, inverseEntityMetadata } = this.expressionMap.relationMetadata;
        if (!hasBoundary(entityMetadata) && !hasBoundary(inverseEntityMetadata)) {
          if (point !== addAndRemoveRelated || restrictionsOf(entityMetadata).length === 0)
            return edit(this, given, rest);
          // Its second step may be refused.
          return onRunner(this, (runner) =>
            atomically(runner, () => edit(workingCopy(this).setQueryRunner(runner), given, rest)),
          );
        }
        const [builder, rows] = withWholeKeys(this, given);
        if (stateOf(this)?.linksChecked) return edit(builder, rows, rest);
        const plan = {
          added: point === removeRelated ? [] : rows,
          inTwoSteps: point === addAndRemoveRelated,
        };
        return reportingOnce(() =>
          guardedRelationEdit(builder, plan, (checked) => edit(checked, rows, rest)),
        );
      };
    });
  }

  replace(
    hookPoints.loadByRelationBuilder,
    (original) =>
      async function () {
        const { entityMetadata } = this.expressionMap.relationMetadata;
        const [load] = hasBoundary(entityMetadata) ? withWholeKeys(this) : [this];
        return reportingOnce(async () => {
          if (load !== this && !(await ownersAreWithin(load))) return [];
          return handOver(rootChoices(load), () => original.call(load));
        });
      },
  );
}
