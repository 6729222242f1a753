import {
  type EntityManager,
  type EntityMetadata,
  type ObjectLiteral,
  OptimisticLockVersionMismatchError,
} from 'typeorm';
import { dataSourceOf } from '../../typeorm/members.js';
import { isPlan, type Plan, wrongQuery } from './plan.js';
import { entitiesOf } from './running.js';

/** TypeORM's own check is in its `getOne`, which loads every row and takes the version 0 for none. */
function versionCheck(
  entity: EntityMetadata,
  expected: number | Date,
): (row: ObjectLiteral) => void {
  const isDate = typeof expected !== 'number';
  const column = isDate ? entity.updateDateColumn : entity.versionColumn;
  if (!column) {
    throw wrongQuery(
      `needs ${isDate ? 'an @UpdateDateColumn' : 'a @VersionColumn'} in ${entity.name} for this optimistic lock.`,
    );
  }
  return (row) => {
    const actual = column.getEntityValue(row) as number | Date | undefined;
    if (actual === undefined)
      throw wrongQuery(`must load ${entity.name}.${column.propertyPath} for an optimistic lock.`);
    // A bigint comes as text.
    const isSame = isDate
      ? Number(actual) === Number(expected)
      : String(actual) === String(expected);
    // TypeORM's own error, which is the one that apps catch.
    if (!isSame) throw new OptimisticLockVersionMismatchError(entity.name, expected, actual);
  };
}

/** The first entity, checked against an optimistic lock. */
export async function firstEntityOf(
  manager: EntityManager,
  plan: Plan,
): Promise<ObjectLiteral | null> {
  const { lock, table } = plan;
  const check =
    lock && 'version' in lock && !isPlan(table)
      ? versionCheck(dataSourceOf(manager).getMetadata(table), lock.version)
      : undefined;
  const limit = Math.min(plan.limit ?? 1, 1);
  const [first] = await entitiesOf(manager, { ...plan, limit, lock: check ? undefined : lock });
  if (first) check?.(first);
  return first ?? null;
}
