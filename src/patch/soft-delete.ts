import { takeHandedOver } from '../scopes/choose/index.js';
import { declaresAnything } from '../scopes/declare/index.js';
import {
  assertCriteria,
  dateLeftOut,
  deleterColumnsOf,
  type Direction,
  directionOf,
  isManaged,
  managedSql,
} from '../soft-delete/index.js';
import { type HookPoint, hookPoints, type WritesByCriteria } from '../typeorm/hook-points.js';
import { dataSourceOf } from '../typeorm/members.js';
import { mainEntityOf } from '../typeorm/writes.js';
import { replace } from './replace.js';

/**
 * TypeORM drops what is empty in the criteria, lets an OR escape its test of the delete date, and on
 * 0.3 has no such test, so that a second delete overwrites the date.
 */
export function hookSoftDelete(): void {
  replace(
    hookPoints.softDeleteSql,
    (original) =>
      function () {
        const entity = mainEntityOf(this);
        if (!entity || !isManaged(this, entity)) return original.call(this);
        return managedSql(this, entity, () => original.call(this));
      },
  );

  replace(
    hookPoints.softDeleteWhere,
    (original) =>
      function (criteria, ...rest) {
        const entity = mainEntityOf(this);
        if (entity && isManaged(this, entity)) assertCriteria(entity, directionOf(this), criteria);
        return original.call(this, criteria, ...rest);
      },
  );
  checkCriteria(hookPoints.softDeleteByCriteria, 'soft-delete');
  checkCriteria(hookPoints.restoreByCriteria, 'restore');

  replace(
    hookPoints.softDeletedColumns,
    (original) =>
      function () {
        const entity = mainEntityOf(this);
        return [...original.call(this), ...(entity ? deleterColumnsOf(entity) : [])];
      },
  );

  replace(
    hookPoints.updatedColumns,
    (original) =>
      function () {
        const entity = mainEntityOf(this);
        const date = entity && dateLeftOut(this, entity);
        return date ? [...original.call(this), date] : original.call(this);
      },
  );
}

function checkCriteria(point: HookPoint<WritesByCriteria>, direction: Direction): void {
  replace(
    point,
    (original) =>
      async function (target, criteria, ...rest) {
        const isFromHandle = takeHandedOver() !== undefined;
        const dataSource = dataSourceOf(this);
        const entity = dataSource.hasMetadata(target) ? dataSource.getMetadata(target) : undefined;
        if (entity && (isFromHandle || declaresAnything(entity)))
          assertCriteria(entity, direction, criteria);
        return original.call(this, target, criteria, ...rest);
      },
  );
}
