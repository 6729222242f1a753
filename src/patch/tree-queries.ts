import type { NotedJoin } from '../scopes/filter/index.js';
import { withoutScopes } from '../scopes/index.js';
import { hookPoints } from '../typeorm/hook-points.js';
import { replace } from './replace.js';

/**
 * Nested sets join the node that the caller starts from, and materialized paths look it up in a
 * subquery. An ordinary scope that hides this node must not hide its visible relatives.
 */
export function hookTreeQueries(): void {
  for (const point of [hookPoints.queryDescendants, hookPoints.queryAncestors]) {
    replace(
      point,
      (original) =>
        function (...args) {
          // Only the subquery is rendered in here. The builder gets its scopes when it runs.
          const builder = withoutScopes(() => original.apply(this, args));
          const { joinAttributes, mainAlias } = builder.expressionMap;
          for (const join of joinAttributes as NotedJoin[]) {
            join.scopekitTreeStart = join.metadata?.tablePath === mainAlias?.metadata.tablePath;
          }
          return builder;
        },
    );
  }
}
