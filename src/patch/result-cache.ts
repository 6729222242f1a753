import { cacheFor } from '../scopes/select/index.js';
import { hookPoints } from '../typeorm/hook-points.js';
import { dataSourceOf } from '../typeorm/members.js';
import { standIn, withDataSource } from '../typeorm/stand-ins.js';
import { replace } from './replace.js';

/** An explicit cache id is the whole key, so one tenant would get the rows cached for another. */
export function hookResultCache(): void {
  replace(
    hookPoints.loadRawResults,
    (original) =>
      function (runner) {
        const dataSource = dataSourceOf(this);
        const cache = dataSource.queryResultCache;
        const queryResultCache = cache && cacheFor(cache, this);
        if (!queryResultCache) return original.call(this, runner);
        const builder = withDataSource(this, standIn(dataSource, { queryResultCache }));
        return original.call(builder, runner);
      },
  );
}
