import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { ScopekitError } from '../../errors.js';
import { byKey } from '../../scopes/choose/index.js';
import { type Column, type Relation, shallowCopy } from '../../typeorm/members.js';
import { subclassesInTable } from '../../typeorm/metadata/inheritance.js';
import { initializersOf } from '../../typeorm/metadata/initializers.js';
import { perEntity } from '../../typeorm/metadata/registry.js';
import { loadedEntities, ownValue } from '../../typeorm/relation-values.js';
import { isRecord, isScalar } from '../../values.js';
import type { Owners } from './owners.js';
import { rowsAgain } from './related-rows.js';

// What a projection takes from the entities that it is given, and what it must load for them.

/** The columns that tell a loaded entity from a part of one. A transformer may give `undefined` for NULL. */
const usualColumns = perEntity((entity): Column[] => {
  const subclasses = new Set<unknown>(subclassesInTable(entity).map(({ target }) => target));
  return entity.columns.filter(
    ({ isSelect, isVirtual, isNullable, transformer, target }) =>
      isSelect && !isVirtual && !(isNullable && transformer) && !subclasses.has(target),
  );
});

const initializersByClass = perEntity(
  (entity) =>
    new Map(
      [entity, ...subclassesInTable(entity)].map((each) => [
        each.target as unknown,
        initializersOf(each),
      ]),
    ),
);

const otherThanKey = perEntity((entity): Column[] =>
  entity.columns.filter(({ isPrimary, isVirtual }) => !isPrimary && !isVirtual),
);

/**
 * What a row holds in a column. The value of an initializer counts only where a load would have replaced it:
 * in an entity that lacks no usual column, and holds something that its constructor did not give it.
 */
function heldValue(entity: EntityMetadata, column: Column, row: ObjectLiteral): unknown {
  const value = ownValue(column, row);
  const initializers = initializersByClass(entity).get(row.constructor);
  const isInitial = (other: Column): boolean =>
    initializers?.get(other.propertyPath)?.(ownValue(other, row)) ?? false;
  if (value === undefined || column.isPrimary || !isInitial(column) || !entity.hasId(row))
    return value;
  const lacks = (other: Column): boolean => ownValue(other, row) === undefined;
  const wasLoaded =
    column.isSelect &&
    !usualColumns(entity).some(lacks) &&
    !otherThanKey(entity).every((other) => lacks(other) || isInitial(other));
  return wasLoaded ? value : undefined;
}

/** An object such as `{ id: 7 }` only names a row, so no scope has judged that yet. So does a part of a row, if more is wanted. */
function isReference(
  entity: EntityMetadata,
  wanted: readonly Column[],
  row: ObjectLiteral,
): boolean {
  const lacks = (column: Column): boolean => heldValue(entity, column, row) === undefined;
  const others = otherThanKey(entity);
  return (
    (wanted.some(lacks) && usualColumns(entity).some(lacks)) ||
    (others.length > 0 && others.every(lacks))
  );
}

/** Whether a row has the entities of a relation, and not what `loadRelationIds` leaves, or parts that cannot be completed. */
export function holdsRelation(
  relation: Relation,
  row: ObjectLiteral,
  wanted: readonly Column[] | undefined,
): boolean {
  const value: unknown = relation.getEntityValue(row);
  const entity = relation.inverseEntityMetadata;
  const namesNothing = (related: ObjectLiteral): boolean =>
    !entity.hasId(related) && isReference(entity, wanted ?? usualColumns(entity), related);
  return (
    value !== undefined &&
    ![value].flat().some(isScalar) &&
    !loadedEntities(relation, row).some(namesNothing)
  );
}

/** A copy of a loaded entity, with the values that a part of it holds. */
function completed(
  part: ObjectLiteral,
  whole: ObjectLiteral,
  { embeddeds }: Pick<EntityMetadata, 'embeddeds'>,
): ObjectLiteral {
  const result = shallowCopy(whole);
  for (const [name, value] of Object.entries<unknown>(part)) {
    const embedded = embeddeds.find(({ propertyName }) => propertyName === name);
    const loaded: unknown = whole[name];
    if (embedded && isRecord(value) && isRecord(loaded))
      result[name] = completed(value, loaded, embedded);
    else if (value !== undefined) result[name] = value;
  }
  return result;
}

/**
 * Looks up the rows that only name one. For each row it gives nothing if that one is gone or hidden, and else
 * the row itself, or the whole entity where no columns are `wanted` by name.
 */
export async function visibleAmong(
  owners: Owners,
  wanted: readonly Column[] | undefined,
): Promise<(row: ObjectLiteral) => ObjectLiteral | undefined> {
  const { entity } = owners;
  const references = new Set(
    owners.rows.filter((row) => isReference(entity, wanted ?? usualColumns(entity), row)),
  );
  const again = await rowsAgain({ ...owners, rows: [...references] }, wanted && []);
  return (row) => {
    if (!references.has(row)) return row;
    const whole = again(row);
    if (!whole || wanted) return whole && row;
    if (isReference(entity, [], row)) return whole;
    const result = completed(row, whole, entity);
    for (const column of otherThanKey(entity))
      if (!Object.is(heldValue(entity, column, row), ownValue(column, row)))
        column.setEntityValue(result, ownValue(column, whole));
    return result;
  };
}

/**
 * Loads what the rows lack of these columns. An entity that was loaded counts, whatever would hide it now. Rows
 * that are `given` by the caller have not passed `visibleAmong`.
 */
export async function columnReader(
  owners: Owners,
  wanted: readonly Column[],
  given: boolean,
): Promise<(row: ObjectLiteral, column: Column) => unknown> {
  const { entity, choices } = owners;
  const columns = wanted.filter((column) =>
    owners.rows.some((row) => heldValue(entity, column, row) === undefined),
  );
  const rows = owners.rows.filter(
    (row) =>
      columns.some((column) => heldValue(entity, column, row) === undefined) ||
      (given && isReference(entity, [], row)),
  );
  const references = new Set(rows.filter((row) => isReference(entity, wanted, row)));
  const named = await rowsAgain({ ...owners, rows: [...references] }, columns);
  const held = await rowsAgain(
    {
      ...owners,
      choices: byKey(entity, choices),
      rows: rows.filter((row) => !references.has(row)),
    },
    columns,
  );
  const again = (row: ObjectLiteral): ObjectLiteral | undefined =>
    (references.has(row) ? named : held)(row);
  if (!rows.every(again)) {
    const lacking = columns.map(({ propertyPath }) => propertyPath).join(', ') || 'all but its key';
    const message = `A ${entity.name} lacks ${lacking}, and its row is gone or out of scope. For a hidden row, pass a handle that shows it.`;
    throw new ScopekitError('OUT_OF_SCOPE', message, { status: 403 });
  }
  return (row, column) => {
    const own = heldValue(entity, column, row);
    return own === undefined ? (ownValue(column, again(row)) ?? null) : own;
  };
}
