import type { NotedJoin } from '../scopes/filter/index.js';
import { choosesInnerJoins, hookPoints } from '../typeorm/hook-points.js';
import type { Select } from '../typeorm/members.js';
import { replace } from './replace.js';

/** An INNER join that TypeORM chose by itself must not hide the parent of a hidden row. */
export function hookImplicitJoins(): void {
  if (!choosesInnerJoins()) return;

  replace(
    hookPoints.setFindOptions,
    (original) =>
      function (options) {
        return notingJoins(this, () => original.call(this, options));
      },
  );
  for (const point of [hookPoints.joinEagerRelations, hookPoints.joinTreeRelations]) {
    replace(
      point,
      (original) =>
        function (builder, ...rest) {
          return notingJoins(builder, () => original.call(this, builder, ...rest));
        },
    );
  }
}

function notingJoins<T>(builder: Select, addJoins: () => T): T {
  const joins: NotedJoin[] = builder.expressionMap.joinAttributes;
  const before = joins.length;
  const result = addJoins();
  if (joins.length > before) {
    for (const join of joins.slice(before)) join.scopekitImplicit = join.direction === 'INNER';
  }
  return result;
}
