import type { EntityMetadata } from 'typeorm';
import { type ValueKind, valueKindOf } from '../../dialects/values/value-kinds.js';
import { assertComparable } from '../../dialects/values/view-types.js';
import { maxLimitOf, secretsOf } from '../../pagination/index.js';
import { noChoices, steps } from '../../scopes/choose/index.js';
import type { Relation } from '../../typeorm/members.js';
import { invalidRule } from './errors.js';
import { type Field, fieldAt, pathOf, relationsAt, stepsOf, typedFieldAt } from './paths.js';
import { type Listed, listedIn } from './rules.js';
import { readTerm, type SortTerm } from './sort.js';

/** The rules of an endpoint, checked against its entity. Maps go by public name. */
export interface Allowed {
  readonly entity: EntityMetadata;
  readonly filters: ReadonlyMap<string, Field>;
  readonly sort: ReadonlyMap<string, Field>;
  readonly fields: ReadonlyMap<string, Field>;
  readonly include: ReadonlyMap<string, readonly Relation[]>;
  readonly search: readonly Field[];
  readonly scopes: readonly string[];
  readonly defaultSort: readonly SortTerm[];
  readonly maxLimit: number;
  readonly cursorSecret: Listed['cursorSecret'];
}

const SEARCHABLE: readonly ValueKind[] = ['text', 'enum', 'uuid', 'integer'];

export function sortFieldAt(entity: EntityMetadata, rule: string, path: string): Field {
  const field = typedFieldAt(entity, rule, path);
  assertComparable(field.column);
  if (field.column.isVirtualProperty || valueKindOf(field.column) !== 'other') return field;
  throw invalidRule(entity.name, rule, `lists "${path}", whose type has no order.`);
}

function searchFieldAt(entity: EntityMetadata, path: string): Field {
  const field = typedFieldAt(entity, 'search', path);
  assertComparable(field.column);
  if (SEARCHABLE.includes(valueKindOf(field.column))) return field;
  throw invalidRule(
    entity.name,
    'search',
    `lists "${path}", which holds neither text nor a whole number.`,
  );
}

/** The primary key is always loaded, so a request may name it. */
function withKeys(path: string, field: Field): [string, Field][] {
  const { relations, column } = field;
  const keys = column.entityMetadata.primaryColumns.filter(({ isVirtual }) => !isVirtual);
  return [
    ...keys.map((key): [string, Field] => [
      pathOf([...relations, key]),
      { relations, column: key },
    ]),
    [path, field],
  ];
}

/** A wrong rule fails every request, and not only the rare one that uses it. */
export function allowedBy(rules: unknown, entity: EntityMetadata): Allowed {
  const listed = listedIn(rules, entity.name);
  const { filters, sort, fields, include, search, scopes, defaultSort } = listed;
  steps.scoped(scopes)(noChoices(entity));
  secretsOf(listed);
  return {
    entity,
    filters: new Map(
      [...filters].map(([name, path]) => [name, typedFieldAt(entity, 'filters', path)]),
    ),
    sort: new Map([...sort].map(([name, path]) => [name, sortFieldAt(entity, 'sort', path)])),
    fields: new Map(fields.flatMap((path) => withKeys(path, fieldAt(entity, 'fields', path)))),
    include: new Map(
      include
        .flatMap((path) => stepsOf(relationsAt(entity, 'include', path)))
        .map((relations) => [pathOf(relations), relations]),
    ),
    search: search.map((path) => searchFieldAt(entity, path)),
    scopes,
    defaultSort: defaultSort.map(readTerm).map(({ name, descending }) => ({
      field: sortFieldAt(entity, 'defaultSort', sort.get(name) ?? name),
      descending,
    })),
    maxLimit: maxLimitOf(listed),
    cursorSecret: listed.cursorSecret,
  };
}
