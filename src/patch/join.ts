import { markerOf } from '../scopes/declare/index.js';
import type { NotedJoin } from '../scopes/filter/index.js';
import { allOf } from '../sql/conditions.js';
import { hookPoints } from '../typeorm/hook-points.js';
import { replace } from './replace.js';

/**
 * TypeORM fixes a join's not-deleted test when the join is made, and appends it without brackets.
 * The caller's own condition is kept so that both can be put together again later.
 */
export function hookJoin(): void {
  replace(
    hookPoints.addJoin,
    (original) =>
      function (direction, target, alias, condition, ...rest) {
        const index = this.expressionMap.joinAttributes.length;
        original.call(this, direction, target, alias, condition, ...rest);
        const join: NotedJoin | undefined = this.expressionMap.joinAttributes[index];
        if (!join || join.condition === condition) return;
        join.scopekitCondition = condition ?? '';
        const marker = join.metadata && markerOf(join.metadata);
        if (marker?.isDeclared)
          join.condition = allOf([
            condition,
            marker.isLive(`${alias}.${marker.column.propertyPath}`),
          ]);
      },
  );
}
