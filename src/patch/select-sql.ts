import { InstanceChecker } from 'typeorm';
import {
  assertSameContext,
  isScopeParameter,
  lacksScopeValues,
  madeBy,
  missingScopeParameters,
  pick,
} from '../scopes/filter/index.js';
import { scopedSelect } from '../scopes/select/index.js';
import { hookPoints } from '../typeorm/hook-points.js';
import { dataSourceOf, parentOf, type Select } from '../typeorm/members.js';
import { replace } from './replace.js';

/** The select whose text and values TypeORM is taking right now, and whose scopes are in already. */
let finished: object | undefined;

/** Whether the builder's text is being taken together with its values. */
export function isBeingBound(builder: object): boolean {
  return builder === finished;
}

/** Wherever a select becomes text, the text is that of its scoped copy. */
export function hookSelectSql(): void {
  replace(
    hookPoints.getQuery,
    (original) =>
      function () {
        if (this === finished) return original.call(this);
        const query = scopedSelect(this, 'rows', 'paste');
        const sql = original.call(query);
        // Nobody asks a `subQuery()` for its parameters: TypeORM hands them up as they are set.
        const parent = query === this ? undefined : parentOf(this);
        parent?.setParameters(pick(query.expressionMap.parameters, isScopeParameter));
        return sql;
      },
  );

  replace(
    hookPoints.getParameters,
    (original) =>
      function () {
        return original.call(this === finished ? this : scopedSelect(this, 'rows', 'paste'));
      },
  );

  replace(
    hookPoints.getQueryAndParameters,
    (original) =>
      function () {
        assertSameContext(this);
        const isSelect = InstanceChecker.isSelectQueryBuilder(this);
        const query = isSelect ? scopedSelect(this as Select, 'rows', 'run') : this;
        finished = query;
        try {
          const result = original.call(query);
          if (lacksScopeValues(dataSourceOf(this), result[0])) throw missingScopeParameters();
          return madeBy(query, result);
        } finally {
          finished = undefined;
        }
      },
  );
}
