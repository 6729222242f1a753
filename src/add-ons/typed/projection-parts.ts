import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { invalidArgument, ScopekitError, show } from '../../errors.js';
import { nearestName } from '../../nearest-name.js';
import type { Column, Relation } from '../../typeorm/members.js';
import { declaredMember } from '../../typeorm/metadata/declared-members.js';
import { subclassesInTable } from '../../typeorm/metadata/inheritance.js';
import { isRecord } from '../../values.js';
import { assertRecursive, relationNamed } from './load-relations.js';

export type Change = (value: unknown) => unknown;

/** What `projection` was given, and the functions that `map` added. */
export interface Declared {
  readonly given: unknown;
  readonly changes: readonly Change[];
}

/** A projection keeps that under this, in either build. */
export const DECLARED: unique symbol = Symbol.for('typeorm-scopekit.projection');

/** One property of a result. */
export type Part = { readonly name: string; readonly change?: Change | undefined } & (
  | { readonly kind: 'column'; readonly column: Column }
  | { readonly kind: 'embedded'; readonly parts: readonly Part[] }
  | {
      readonly kind: 'relation';
      readonly relation: Relation;
      readonly as: Shape | 'id' | 'recursive' | 'entity';
    }
);

export interface Shape {
  readonly parts: readonly Part[];
  readonly changes: readonly Change[];
}

/** In a table that subclasses share, TypeORM gives their columns and embedded classes to the base class too. */
function isOfSubclass(entity: EntityMetadata, { target, propertyPath }: Column): boolean {
  return (
    !declaredMember(entity.target, propertyPath) &&
    subclassesInTable(entity).some(
      (child) => child.target === target || declaredMember(child.target, propertyPath),
    )
  );
}

/** The properties that `find` loads of an entity, or of its embedded class at `prefix`. */
function loadedProperties(entity: EntityMetadata, prefix: string): Record<string, true> {
  const inside = entity.columns.filter(
    (column) =>
      column.propertyPath.startsWith(prefix) &&
      column.isSelect &&
      !column.isVirtual &&
      (prefix !== '' || !isOfSubclass(entity, column)),
  );
  return Object.fromEntries(
    inside.map(({ propertyPath }) => [propertyPath.slice(prefix.length).split('.')[0] ?? '', true]),
  );
}

/** Writes `'*'` out. What is named beside it wins, wherever it stands. */
function spelledOut(entity: EntityMetadata, given: ObjectLiteral, prefix: string): ObjectLiteral {
  if (!('*' in given)) return given;
  const { '*': all, ...named } = given as Record<string, unknown>;
  if (all !== true) throw invalidArgument('projection()', 'true for "*"', all);
  return { ...loadedProperties(entity, prefix), ...named };
}

function relationAs(relation: Relation, value: unknown): (Part & { kind: 'relation' })['as'] {
  if (value === 'recursive') assertRecursive('projection()', relation);
  if (value === 'id' || value === 'recursive') return value;
  if (typeof value === 'function') return 'entity';
  if (!isRecord(value))
    throw invalidArgument(
      'projection()',
      `the properties of "${relation.propertyPath}", or "id"`,
      value,
    );
  return shapeOf(
    relation.inverseEntityMetadata,
    DECLARED in value ? (value[DECLARED] as Declared) : { given: value, changes: [] },
  );
}

function partsOf(entity: EntityMetadata, given: unknown, prefix = ''): Part[] {
  if (!isRecord(given)) throw invalidArgument('projection()', 'an object of properties', given);
  return Object.entries<unknown>(spelledOut(entity, given, prefix)).map(([name, value]): Part => {
    const path = prefix + name;
    const change = typeof value === 'function' ? (value as Change) : undefined;
    const isWhole = value === true || change !== undefined;
    if (entity.hasEmbeddedWithPropertyPath(path)) {
      return {
        kind: 'embedded',
        name,
        change,
        parts: partsOf(entity, isWhole ? { '*': true } : value, `${path}.`),
      };
    }
    const column = entity.columns.find(
      ({ propertyPath, isVirtual }) => propertyPath === path && !isVirtual,
    );
    if (column && isWhole) return { kind: 'column', name, change, column };
    const relation = relationNamed(entity, path);
    if (relation)
      return { kind: 'relation', name, change, relation, as: relationAs(relation, value) };
    if (column)
      throw invalidArgument('projection()', `true or a function for the column "${path}"`, value);

    const nearest = nearestName(
      path,
      [...entity.columns, ...entity.relations].map(({ propertyPath }) => propertyPath),
    );
    throw new ScopekitError(
      'INVALID_ARGUMENT',
      `${entity.name} has no column or relation ${show(path)}. Did you mean "${nearest ?? ''}"?`,
    );
  });
}

export function shapeOf(entity: EntityMetadata, { given, changes }: Declared): Shape {
  return { parts: partsOf(entity, given), changes };
}

/** Those of embedded classes too. */
export function flatParts(parts: readonly Part[]): Part[] {
  return parts.flatMap((part) => (part.kind === 'embedded' ? flatParts(part.parts) : part));
}

export function columnsOf({ parts }: Shape): Column[] {
  return flatParts(parts).flatMap((part) => (part.kind === 'column' ? part.column : []));
}
