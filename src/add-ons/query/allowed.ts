import type { EntityMetadata } from 'typeorm';
import { type ValueKind, valueKindOf } from '../../dialects/values/value-kinds.js';
import { assertComparable } from '../../dialects/values/view-types.js';
import { maxLimitOf, secretsOf } from '../../pagination/index.js';
import { noChoices, steps } from '../../scopes/choose/index.js';
import type { Relation } from '../../typeorm/members.js';
import { invalidRule } from './errors.js';
import {
  type Field,
  fieldAt,
  listedFieldAt,
  operatorsOf,
  pathOf,
  relationsAt,
  stepsOf,
} from './paths.js';
import { type Listed, listedIn, type ListedPath } from './rules.js';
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
  readonly nulls: Listed['nulls'];
  readonly defaultLimit: number | undefined;
  readonly maxLimit: number;
  readonly cursorSecret: Listed['cursorSecret'];
}

const SEARCHABLE: readonly ValueKind[] = ['text', 'enum', 'uuid', 'integer'];

/** Refuses a field whose values have no order. */
export function sortable(entity: EntityMetadata, rule: string, path: string, field: Field): Field {
  assertComparable(field.column);
  if (field.column.isVirtualProperty || valueKindOf(field.column) !== 'other') return field;
  throw invalidRule(entity.name, rule, `lists "${path}", whose type has no order.`);
}

function sortFieldAt(entity: EntityMetadata, rule: string, listed: ListedPath): Field {
  return sortable(entity, rule, listed.path, listedFieldAt(entity, rule, listed));
}

function filterFieldAt(entity: EntityMetadata, listed: ListedPath): Field {
  const field = listedFieldAt(entity, 'filters', listed);
  const wrong = field.operators?.find((operator) => !operatorsOf(field).includes(operator));
  if (!wrong) return field;
  throw invalidRule(
    entity.name,
    'filters',
    `allows ${wrong} for "${listed.path}", which has only ${operatorsOf(field).join(', ')}.`,
  );
}

function searchFieldAt(entity: EntityMetadata, path: string): Field {
  const field = listedFieldAt(entity, 'search', { path });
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
    filters: new Map([...filters].map(([name, path]) => [name, filterFieldAt(entity, path)])),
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
      field: sortFieldAt(entity, 'defaultSort', sort.get(name) ?? { path: name }),
      descending,
    })),
    nulls: listed.nulls,
    defaultLimit: listed.defaultLimit,
    maxLimit: maxLimitOf(listed),
    cursorSecret: listed.cursorSecret,
  };
}
