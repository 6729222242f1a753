import type { NotedJoin } from '../scopes/filter/index.js';
import { hookPoints } from '../typeorm/hook-points.js';
import { replace } from './replace.js';

/** TypeORM takes no condition for the junction table of a many-to-many join. */
export function hookJunctionJoin(): void {
  replace(
    hookPoints.renderJoins,
    (original) =>
      function () {
        let sql = original.call(this);
        for (const join of this.expressionMap.joinAttributes as NotedJoin[]) {
          const condition = join.scopekitJunctionCondition;
          if (!condition) continue;
          const start = `${join.junctionAlias}.`;
          sql = sql.replace(` ON ${start}`, () => ` ON ${condition} AND ${start}`);
        }
        return sql;
      },
  );
}
