import type { EntityMetadata } from 'typeorm';
import { type Column, type Relation, tableRootOf } from '../typeorm/members.js';
import { familyOf, subclassesInTable } from '../typeorm/metadata/inheritance.js';
import { invalidDeclaration, perEntity } from '../typeorm/metadata/registry.js';

/** A relation with join columns, as the rows of exactly one class have it. */
export interface HeldKey {
  readonly holder: EntityMetadata;
  readonly relation: Relation;
  readonly target: EntityMetadata;
  /** Another table that the same value may name instead, with nothing to tell which. */
  readonly rival?: EntityMetadata | undefined;
}

export function namesOf(columns: readonly Column[]): string[] {
  return columns.map(({ databaseName }) => databaseName);
}

export function sameNames(a: readonly string[], b: readonly string[]): boolean {
  return a.length === b.length && a.every((name) => b.includes(name));
}

/**
 * The columns of `target` that a relation's join columns point to. A column that several relations
 * share may remember only one of them, and TypeORM joins the others by that one's property.
 */
export function referencedIn(target: EntityMetadata, relation: Relation): Column[] {
  const [key] = relation.foreignKeys;
  if (key?.referencedEntityMetadata.tablePath === target.tablePath) return key.referencedColumns;
  const { joinColumns } = relation;
  return joinColumns.map(({ referencedColumn }, index) => {
    const column =
      target.findColumnWithPropertyPath(referencedColumn?.propertyPath ?? '') ??
      (target.primaryColumns.length === joinColumns.length && target.primaryColumns[index]);
    if (column) return column;
    throw invalidDeclaration(
      relation.entityMetadata.name,
      `"${relation.propertyPath}" shares a join column with another relation, which hides what it refers to in ${target.name}. Give it a column of its own.`,
    );
  });
}

/** TypeORM lists the relations of a class's subclasses among its own. */
function declaredKeys(holder: EntityMetadata): HeldKey[] {
  return tableRootOf(holder).relationsWithJoinColumns.flatMap((relation) => {
    const own = holder.findRelationWithPropertyPath(relation.propertyPath);
    if (!own || subclassesInTable(holder).some(({ target }) => target === own.target)) return [];
    return { holder, relation, target: own.inverseEntityMetadata };
  });
}

/** A foreign key settles what a value names. A view, or a table keyed by another, only adds to a row. */
function standsAlone({ relation, target }: HeldKey): boolean {
  return (
    !relation.createForeignKeyConstraints &&
    target.tableType !== 'view' &&
    !target.primaryColumns.every((column) => column.referencedColumn)
  );
}

function rivalOf(key: HeldKey, keys: readonly HeldKey[]): EntityMetadata | undefined {
  const names = namesOf(key.relation.joinColumns);
  const competes = (other: HeldKey): boolean =>
    other.target.tablePath !== key.target.tablePath &&
    sameNames(namesOf(other.relation.joinColumns), names) &&
    standsAlone(other);
  return standsAlone(key) ? keys.find(competes)?.target : undefined;
}

/** Whether the other side of the relation lists only other classes of the holder's table. */
function isForOthers({ holder, relation, target }: HeldKey): boolean {
  const listed = target.relations
    .filter(({ inverseSidePropertyPath }) => inverseSidePropertyPath === relation.propertyPath)
    .map(({ inverseEntityMetadata }) => inverseEntityMetadata)
    .filter(({ tablePath }) => tablePath === holder.tablePath);
  return listed.length > 0 && !listed.flatMap(familyOf).includes(holder);
}

/** What the rows of a table refer to. In a table of several classes, one column may serve many relations. */
export const keysHeldIn = perEntity((table): HeldKey[] =>
  familyOf(table).flatMap((holder) => {
    const declared = declaredKeys(holder);
    const keys = declared.filter((key) => !rivalOf(key, declared) || !isForOthers(key));
    return keys.map((key) => ({ ...key, rival: rivalOf(key, keys) }));
  }),
);
