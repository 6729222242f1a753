import type { EntityMetadata } from 'typeorm';
import { itemColumnOf } from '../../dialects/values/array-items.js';
import { columnOfKey, isJsonKey, type JsonKey } from '../../dialects/values/json-keys.js';
import { isJson, valueKindOf } from '../../dialects/values/value-kinds.js';
import { typedColumn } from '../../dialects/values/view-types.js';
import { show } from '../../errors.js';
import { nearestName } from '../../nearest-name.js';
import { type Column, firstRelation, isList, type Relation } from '../../typeorm/members.js';
import { invalidRule } from './errors.js';
import { type Operator, operatorsFor } from './filters/operators.js';
import type { ListedPath } from './rules.js';

/** A column, and the relations that lead to it from the queried entity. */
export interface Field {
  readonly relations: readonly Relation[];
  /** For a key of a JSON column, a stand-in with the key's type. */
  readonly column: Column;
  readonly json?: JsonKey;
  /** A stand-in for one item, if it may hold an array. */
  readonly item?: Column | undefined;
  /** Set if the rules allow only some. */
  readonly operators?: readonly Operator[] | undefined;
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

function jsonKeyAt(
  root: EntityMetadata,
  rule: string,
  { path, type }: ListedPath,
): Field | undefined {
  const { relations, entity, rest } = follow(root, path);
  const column = entity.columns
    .filter(({ propertyPath }) => `${rest}.`.startsWith(`${propertyPath}.`))
    .map(typedColumn)
    .find(isJson);
  if (!column) return undefined;
  const keys = rest.split('.').slice(column.propertyPath.split('.').length);
  if (column.transformer && keys.length === 0 && !type) return undefined;
  const wrong = keys.find((key) => !isJsonKey(key));
  const problem = column.transformer
    ? 'its column has a transformer, so what it stores is not known.'
    : wrong !== undefined &&
      `${show(wrong)} is no key. One has letters, digits, spaces and _ - @, and is no number.`;
  if (problem) throw invalidRule(root.name, rule, `lists ${show(path)}, but ${problem}`);
  const json = { column, keys, type: type ?? 'text' };
  const item = columnOfKey(json);
  return { relations, column: keys.length > 0 ? item : column, json, item };
}

/** As {@link typedFieldAt}, but the path may go on into a JSON column. */
export function listedFieldAt(root: EntityMetadata, rule: string, listed: ListedPath): Field {
  const { path, type, operators } = listed;
  const key = jsonKeyAt(root, rule, listed);
  if (key) return { ...key, operators };
  const field = typedFieldAt(root, rule, path);
  if (type)
    throw invalidRule(root.name, rule, `gives ${show(path)} a type, which only JSON needs.`);
  const item = field.column.transformer ? undefined : itemColumnOf(field.column);
  return { ...field, item, operators };
}

export function isToMany({ relations }: Field): boolean {
  return relations.some(isList);
}

/** Those that its type has, whatever the rules allow. */
export function operatorsOf(field: Field): readonly Operator[] {
  const hasItems = field.item !== undefined;
  return operatorsFor({ kind: valueKindOf(field.column), hasItems, isToMany: isToMany(field) });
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
