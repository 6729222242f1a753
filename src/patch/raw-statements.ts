import { lacksScopeValues, missingScopeParameters } from '../scopes/filter/index.js';
import { hookPoints, statementSenders } from '../typeorm/hook-points.js';
import { dataSourceOf } from '../typeorm/members.js';
import { replace } from './replace.js';

const GUARDED = Symbol.for('typeorm-scopekit.raw-statements');

/**
 * A builder's text may be run as raw SQL, which passes through nothing but a query runner. Each
 * driver has a class of its own for that, which is hooked when its first runner is made.
 */
export function hookRawStatements(): void {
  replace(
    hookPoints.createQueryRunner,
    (original) =>
      function (...args) {
        const runner = original.apply(this, args);
        const prototype = Object.getPrototypeOf(runner) as object;
        if (!Object.hasOwn(prototype, GUARDED) && 'query' in prototype) guard(prototype);
        return runner;
      },
  );
}

function guard(prototype: object): void {
  Object.defineProperty(prototype, GUARDED, { value: true });
  for (const point of statementSenders(prototype)) {
    replace(
      point,
      (original) =>
        function (...args) {
          const [sql, values] = args;
          return typeof sql === 'string' && lacksScopeValues(dataSourceOf(this), sql, values)
            ? Promise.reject(missingScopeParameters())
            : original.apply(this, args);
        },
    );
  }
}
