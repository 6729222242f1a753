import {
  guardedInsertSql,
  guardedUpdateSql,
  refuseDeleteInCommonTable,
  refuseForMembers,
  updateCondition,
} from '../boundaries/index.js';
import { updateState, writeChoices } from '../scopes/choose/index.js';
import { isScopeParameter, pick, refuseUnresolvedTable } from '../scopes/filter/index.js';
import { noteLiftsOfWrite, writeFilter } from '../scopes/write/index.js';
import {
  datedUpdateSql,
  liveInsertSql,
  refuseRestrictedInCommonTable,
} from '../soft-delete/index.js';
import { hookPoints } from '../typeorm/hook-points.js';
import type { Builder } from '../typeorm/members.js';
import { insertedSelectOf, mainEntityOf, withChanges } from '../typeorm/writes.js';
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
          if (entity) noteLiftsOfWrite(this, entity);
          else refuseUnresolvedTable(this, this.expressionMap.mainAlias);
          if (entity && point === hookPoints.deleteSql) refuseDeleteInCommonTable(this, entity);
          const isUpdate = entity && point === hookPoints.updateSql;
          if (isUpdate) refuseRestrictedInCommonTable(this, entity);
          if (entity && !isUpdate)
            refuseForMembers(entity, writeChoices(this, entity), 'delete or restore');
          const filter =
            entity && writeFilter(this, entity, isUpdate ? updateCondition(this, entity) : '');
          // Not among `wheres`, where it would defeat TypeORM's refusal of empty criteria.
          const changes = filter ? { extraAppendedAndWhereCondition: FILTER } : {};
          const render = (builder: Builder): string =>
            withChanges(this.expressionMap, changes, () => original.call(builder));
          const sql = isUpdate
            ? datedUpdateSql(this, entity, guardedUpdateSql(this, entity, render))
            : render(this);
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
        if (!entity) {
          refuseUnresolvedTable(this, this.expressionMap.mainAlias);
          return render(this);
        }
        noteLiftsOfWrite(this, entity);
        refuseRestrictedInCommonTable(this, entity);
        return guardedInsertSql(this, entity, (builder) => liveInsertSql(builder, entity, render));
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
