import type { EntityMetadata } from 'typeorm';
import { typedColumn } from '../../dialects/values/view-types.js';
import { show } from '../../errors.js';
import { nearestName } from '../../nearest-name.js';
import { type Column, firstRelation, type Relation } from '../../typeorm/members.js';
import { invalidRule } from './errors.js';

/** A column, and the relations that lead to it from the queried entity. */
export interface Field {
  readonly relations: readonly Relation[];
  readonly column: Column;
}

function follow(
  root: EntityMetadata,
  path: string,
): { relations: Relation[]; entity: EntityMetadata; rest: string } {
  const relations: Relation[] = [];
  let [entity, rest] = [root, path];
  for (let relation; (relation = firstRelation(entity, rest));) {
    // A column and a relation may share a property.
    if (rest === relation.propertyPath && ownColumn(entity, rest)) break;
    relations.push(relation);
    [entity, rest] = [relation.inverseEntityMetadata, rest.slice(relation.propertyPath.length + 1)];
  }
  return { relations, entity, rest };
}

function ownColumn(entity: EntityMetadata, path: string): Column | undefined {
  return entity.columns.find(({ propertyPath, isVirtual }) => propertyPath === path && !isVirtual);
}

function hint(name: string, members: readonly { propertyPath: string }[]): string {
  const nearest = nearestName(
    name,
    members.map(({ propertyPath }) => propertyPath),
  );
  return nearest === undefined ? '' : ` Did you mean "${nearest}"?`;
}

export function fieldAt(root: EntityMetadata, rule: string, path: string): Field {
  const { relations, entity, rest } = follow(root, path);
  const column = ownColumn(entity, rest);
  if (column) return { relations, column };
  const columns = entity.columns.filter(({ isVirtual }) => !isVirtual);
  const problem = rest
    ? `${entity.name} has no column ${show(rest)}.${hint(rest, columns)}`
    : `that is a relation. Name one of its columns, as "${path}.${columns[0]?.propertyPath ?? 'id'}".`;
  throw invalidRule(root.name, rule, `lists ${show(path)}, but ${problem}`);
}

/** For a column whose values are compared. That of a view is a stand-in, and so not among its entity's columns. */
export function typedFieldAt(root: EntityMetadata, rule: string, path: string): Field {
  const { relations, column } = fieldAt(root, rule, path);
  return { relations, column: typedColumn(column) };
}

export function relationsAt(root: EntityMetadata, rule: string, path: string): Relation[] {
  const { relations, entity, rest } = follow(root, path);
  const last = entity.findRelationWithPropertyPath(rest);
  if (last) return [...relations, last];
  if (!rest) return relations;
  const problem = `${entity.name} has no relation ${show(rest)}.${hint(rest, entity.relations)}`;
  throw invalidRule(root.name, rule, `lists ${show(path)}, but ${problem}`);
}

export function pathOf(members: readonly (Relation | Column)[]): string {
  return members.map(({ propertyPath }) => propertyPath).join('.');
}

/** The path of each relation on the way, from the first to the last. */
export function stepsOf(relations: readonly Relation[]): Relation[][] {
  return relations.map((_, index) => relations.slice(0, index + 1));
}
