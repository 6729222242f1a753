import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { ScopekitError } from '../../errors.js';
import { keyOf, keyText } from '../../sql/keys.js';
import { type Column, referencedBy, type Relation } from '../../typeorm/members.js';
import { loadedEntities } from '../../typeorm/relation-values.js';

/** Rows that are not stored yet, each with its entity. */
export type NewRows = ReadonlyMap<ObjectLiteral, EntityMetadata>;

/** The foreign key of one new row to another. */
export interface Reference {
  readonly row: ObjectLiteral;
  readonly relation: Relation;
  readonly target: ObjectLiteral;
  /** The row itself holds the target. If not, the target lists the row, or their keys match. */
  readonly isHeld: boolean;
}

/** Nothing while a part of the key is not known. */
export function knownKey(columns: readonly Column[], row: ObjectLiteral): string | undefined {
  const key = keyOf(columns, row);
  return key.some((value) => value === undefined || value === null)
    ? undefined
    : keyText(columns, key);
}

/** The key that a row gives for a relation, by an object or by its columns. */
function foreignKey(relation: Relation, row: ObjectLiteral): string | undefined {
  const [held] = loadedEntities(relation, row);
  if (held) return knownKey(referencedBy(relation.joinColumns), held);
  // A copy has no accessors. On the row itself, TypeORM's reading of the column would load a lazy relation.
  return knownKey(relation.joinColumns, relation.isLazy ? { ...row } : row);
}

function indexOf(rows: NewRows, relation: Relation): Map<string | undefined, ObjectLiteral> {
  const { tablePath } = relation.inverseEntityMetadata;
  const columns = referencedBy(relation.joinColumns);
  const index = new Map<string | undefined, ObjectLiteral>();
  for (const [row, entity] of rows)
    if (entity.tablePath === tablePath) index.set(knownKey(columns, row), row);
  index.delete(undefined);
  return index;
}

function assertAgrees(
  { row, relation, target }: Reference,
  other: ObjectLiteral | undefined,
): void {
  const columns = referencedBy(relation.joinColumns);
  const [held = other] = loadedEntities(relation, row);
  if (!held || held === target) return;
  const key = knownKey(columns, held);
  if (key !== undefined && key === knownKey(columns, target)) return;
  throw new ScopekitError(
    'INVALID_ARGUMENT',
    `${relation.entityMetadata.name}.${relation.propertyPath} of one new row is given two different rows, by itself or by the lists that it is in. Keep one.`,
  );
}

/** All the references among new rows, by the row that has the key. `given` are known from elsewhere. */
export function referencesAmong(
  rows: NewRows,
  given: readonly Reference[],
): Map<ObjectLiteral, Reference[]> {
  const byRow = new Map<ObjectLiteral, Reference[]>([...rows.keys()].map((row) => [row, []]));
  const known = (row: ObjectLiteral, { propertyPath }: Relation): Reference | undefined =>
    byRow.get(row)?.find(({ relation }) => relation.propertyPath === propertyPath);
  const add = (reference: Reference): void => {
    const before = known(reference.row, reference.relation);
    assertAgrees(reference, before?.target);
    if (!before) byRow.get(reference.row)?.push(reference);
  };

  for (const [row, { relationsWithJoinColumns }] of rows) {
    for (const relation of relationsWithJoinColumns) {
      const [target] = loadedEntities(relation, row);
      if (target && rows.has(target)) add({ row, relation, target, isHeld: true });
    }
  }
  for (const [target, { relations }] of rows) {
    for (const list of relations) {
      const relation = list.inverseRelation;
      if (!relation?.isWithJoinColumn) continue;
      for (const row of loadedEntities(list, target))
        if (rows.has(row)) add({ row, relation, target, isHeld: false });
    }
  }
  given.forEach(add);

  const indexes = new Map<Relation, ReturnType<typeof indexOf>>();
  for (const [row, { relationsWithJoinColumns }] of rows) {
    for (const relation of relationsWithJoinColumns) {
      const key = known(row, relation) ? undefined : foreignKey(relation, row);
      if (key === undefined) continue;
      const index = indexes.get(relation) ?? indexOf(rows, relation);
      indexes.set(relation, index);
      const target = index.get(key);
      if (target) add({ row, relation, target, isHeld: false });
    }
  }
  return byRow;
}
