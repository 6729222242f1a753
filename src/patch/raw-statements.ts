import type { DataSource } from 'typeorm';
import { lacksScopeValues, missingScopeParameters } from '../scopes/filter/index.js';
import { liftsOf, policingOf } from '../statement-origins.js';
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

function refusalOf(dataSource: DataSource, sql: string, values: unknown): Error | undefined {
  if (lacksScopeValues(dataSource, sql, values)) return missingScopeParameters();
  const policing = policingOf(dataSource);
  return policing && !liftsOf(sql, values) ? policing.refusalOf(sql) : undefined;
}

function guard(prototype: object): void {
  Object.defineProperty(prototype, GUARDED, { value: true });
  for (const point of statementSenders(prototype)) {
    replace(
      point,
      (original) =>
        function (...args) {
          const [sql, values] = args;
          const refusal = typeof sql === 'string' && refusalOf(dataSourceOf(this), sql, values);
          return refusal ? Promise.reject(refusal) : original.apply(this, args);
        },
    );
  }
}
