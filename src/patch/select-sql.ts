import { InstanceChecker } from 'typeorm';
import { missingScopeParameters } from '../scopes/errors.js';
import { hasUnboundScopeParameter, isScopeParameter, pick } from '../scopes/parameters.js';
import { assertSameContext } from '../scopes/pasted-context.js';
import { scopedSelect } from '../scopes/scoped-select.js';
import { hookPoints } from '../typeorm/hook-points.js';
import { boundQuery } from '../typeorm/driver.js';
import { parentOf, type Select } from '../typeorm/members.js';
import { replace } from './replace.js';

/** The select whose text and values TypeORM is taking right now, and whose scopes are in already. */
let finished: object | undefined;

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
          if (hasUnboundScopeParameter(result[0])) throw missingScopeParameters();
          return result;
        } finally {
          finished = undefined;
        }
      },
  );

  // Pasted into its parent, a subquery's `$1` or `?` would take one of the parent's values.
  replace(
    hookPoints.getSql,
    (original) =>
      function () {
        if (!parentOf(this)) return original.call(this);
        const sql = this.getQuery();
        return boundQuery(
          this,
          sql,
          pick(this.getParameters(), (name) => !isScopeParameter(name)),
        )[0];
      },
  );
}
