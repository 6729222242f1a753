import { markerOf } from '../scopes/declare/index.js';
import { allOf } from '../sql/conditions.js';
import { hookPoints } from '../typeorm/hook-points.js';
import { mainEntityOf, withChanges } from '../typeorm/writes.js';
import { replace } from './replace.js';

/** TypeORM tests a select's main alias for a delete date of NULL, whatever the marker is. */
export function hookLiveRows(): void {
  replace(
    hookPoints.renderWhere,
    (original) =>
      function () {
        const map = this.expressionMap;
        const entity = map.withDeleted ? undefined : mainEntityOf(this);
        const marker = entity?.deleteDateColumn && markerOf(entity);
        if (!marker?.isDeclared) return original.call(this);
        const prefix = map.aliasNamePrefixingEnabled ? `${this.alias}.` : '';
        const extraAppendedAndWhereCondition = allOf([
          map.extraAppendedAndWhereCondition,
          marker.isLive(prefix + marker.column.propertyPath),
        ]);
        return withChanges(map, { withDeleted: true, extraAppendedAndWhereCondition }, () =>
          original.call(this),
        );
      },
  );
}
