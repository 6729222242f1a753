import { guardsOf, isGuarded } from '../boundaries/index.js';
import { writeChoices } from '../scopes/choose/index.js';
import {
  isScopeParameter,
  mayNeedScopeValues,
  pick,
  ScopeParameters,
  withValueCount,
} from '../scopes/filter/index.js';
import { boundQuery } from '../typeorm/driver.js';
import { hookPoints } from '../typeorm/hook-points.js';
import { type Builder, parentOf } from '../typeorm/members.js';
import { mainEntityOf } from '../typeorm/writes.js';
import { replace } from './replace.js';
import { isBeingBound } from './select-sql.js';

/** Text that is taken without its values must show that it needs some which its caller never gave. */
export function hookTakenSql(): void {
  replace(
    hookPoints.getSql,
    (original) =>
      function () {
        const text = this.getQuery();
        // Pasted into its parent, a subquery's `$1` or `?` would take one of the parent's values.
        if (parentOf(this)) return boundByCaller(this, text)[0];
        if (!mayNeedScopeValues(text)) return original.call(this);
        const [sql, { length }] = this.getQueryAndParameters();
        return length > boundByCaller(this, text)[1].length ? withValueCount(sql, length) : sql;
      },
  );

  // The stamp is one of the row's values, whose placeholders TypeORM names while it renders.
  replace(
    hookPoints.insertSql,
    (original) =>
      function () {
        if (isBeingBound(this) || !isStamped(this)) return original.call(this);
        const before = new Set(Object.keys(this.expressionMap.parameters));
        const sql = original.call(this);
        const made = pick(
          this.expressionMap.parameters,
          (name) => !before.has(name) && !isScopeParameter(name),
        );
        return ScopeParameters.toWrite(this).adopt(made, 'row')(sql);
      },
  );
}

function boundByCaller(builder: Builder, text: string): [string, unknown[]] {
  const own = pick(builder.getParameters(), (name) => !isScopeParameter(name));
  return boundQuery(builder, text, own);
}

function isStamped(insert: Builder): boolean {
  const entity = mainEntityOf(insert);
  if (!entity || !isGuarded(entity)) return false;
  return guardsOf(entity, writeChoices(insert, entity), 'insert').tenants.length > 0;
}
