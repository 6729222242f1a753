import { updateState } from '../scopes/builder-state.js';
import { isScopeParameter, pick } from '../scopes/parameters.js';
import { writeFilter } from '../scopes/write-filter.js';
import { isGuarded } from '../tenancy/guards.js';
import { guardedInsertSql } from '../tenancy/inserts.js';
import { checkedUpdateValues } from '../tenancy/updates.js';
import { hookPoints } from '../typeorm/hook-points.js';
import type { Builder } from '../typeorm/members.js';
import { insertedSelectOf, type InsertMap, mainEntityOf, withChanges } from '../typeorm/writes.js';
import { replace } from './replace.js';

/** Stands for the filter while TypeORM, in a write, takes every bare word for a property. */
const FILTER = '\0scopekit_filter\0';

/** Wherever a write becomes text, the text has its scopes, its stamps and its guards. */
export function hookWriteSql(): void {
  for (const point of [hookPoints.updateSql, hookPoints.deleteSql, hookPoints.softDeleteSql]) {
    replace(
      point,
      (original) =>
        function () {
          const entity = mainEntityOf(this);
          const filter = entity && writeFilter(this, entity);
          const changes: Partial<InsertMap> = {};
          if (entity && point === hookPoints.updateSql && isGuarded(entity)) {
            changes.valuesSet = checkedUpdateValues(this, entity);
          }
          // Not among `wheres`, where it would defeat TypeORM's refusal of empty criteria.
          if (filter) changes.extraAppendedAndWhereCondition = FILTER;
          const sql = withChanges(this.expressionMap, changes, () => original.call(this));
          return filter ? sql.replace(FILTER, () => filter) : sql;
        },
    );
  }

  replace(
    hookPoints.insertSql,
    (original) =>
      function () {
        const render = (builder: Builder): string => {
          // TypeORM took the select's parameters when it was given, perhaps in another context.
          const insertFromSelect = insertedSelectOf(builder);
          if (insertFromSelect) {
            builder.setParameters(pick(insertFromSelect.getParameters(), isScopeParameter));
          }
          return original.call(builder);
        };
        const entity = mainEntityOf(this);
        return entity && isGuarded(entity) ? guardedInsertSql(this, entity, render) : render(this);
      },
  );

  replace(
    hookPoints.addCommonTable,
    (original) =>
      function (table, ...rest) {
        if (typeof table !== 'string' && table.expressionMap.queryType !== 'select') {
          updateState(table, { inCommonTable: true });
        }
        return original.call(this, table, ...rest);
      },
  );
}
