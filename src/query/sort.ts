import { show } from '../errors.js';
import { summarizes } from '../pagination/joins.js';
import { isManyValued } from '../pagination/key-queries.js';
import { sortKeysOf } from '../pagination/sort-keys.js';
import { selectedKey } from '../scopes/shape.js';
import { type Select, sqlOfColumn } from '../typeorm/members.js';
import { mainEntityOf } from '../typeorm/writes.js';
import { invalidQuery, notAllowed } from './errors.js';
import { namesIn, type Parameter } from './input.js';
import { joinPath } from './joins.js';
import { type Field } from './paths.js';

export interface SortTerm {
  readonly field: Field;
  readonly descending: boolean;
}

export interface WrittenTerm {
  readonly name: string;
  readonly descending: boolean;
}

export function readTerm(text: string): WrittenTerm {
  return { name: text.replace(/^[-+^]\s*/, ''), descending: text.startsWith('-') };
}

/** Reads `sort=-age,name`, `order=-age,^name` and `sort[age]=desc`. */
export function writtenTerms(parameter: Parameter): WrittenTerm[] {
  const name = parameter.path.slice(1).join('.');
  return namesIn(parameter).map((text) => {
    if (!name) return readTerm(text);
    if (/^(asc|desc)$/i.test(text)) return { name, descending: text.length === 4 };
    throw invalidQuery(parameter.name, `takes asc or desc, not ${show(text)}.`);
  });
}

export function sortIn(parameter: Parameter, allowed: ReadonlyMap<string, Field>): SortTerm[] {
  return writtenTerms(parameter).map(({ name, descending }) => {
    const field = allowed.get(name);
    if (!field) throw notAllowed(parameter.name, name, allowed.keys());
    return { field, descending };
  });
}

/** Appends a key, unless the order has it, in a form that also works with TypeORM's `take`. */
export function addSortKey(
  builder: Select,
  alias: string,
  { column }: Field,
  descending: boolean,
): void {
  const map = builder.expressionMap;
  let key = `${alias}.${column.propertyPath}`;
  if (column.isVirtualProperty) {
    key = `query_sort_${map.selects.length}`;
    builder.addSelect(sqlOfColumn(builder, alias, column), key);
  }
  if (key in map.orderBys) return;
  builder.addOrderBy(
    column.isVirtualProperty ? key : selectedKey(builder, key),
    descending ? 'DESC' : 'ASC',
  );
}

/** Replaces the builder's order. */
export function sortBy(builder: Select, terms: readonly SortTerm[]): void {
  builder.orderBy();
  for (const { field, descending } of terms) {
    addSortKey(builder, joinPath(builder, field.relations, 'sort'), field, descending);
  }
}

/** Breaks ties by the primary key, as `paginate` does. */
export function completeOrder(builder: Select): void {
  if (summarizes(builder)) return;
  const descending = sortKeysOf(builder).at(-1)?.descending ?? false;
  for (const column of mainEntityOf(builder)?.primaryColumns ?? []) {
    addSortKey(builder, builder.alias, { relations: [], column }, descending);
  }
}

export function isToMany({ relations }: Field): boolean {
  return relations.some(({ isOneToMany, isManyToMany }) => isOneToMany || isManyToMany);
}

export function sortsByList(builder: Select): boolean {
  return (
    !summarizes(builder) &&
    sortKeysOf(builder).some((key) => key.source && isManyValued(builder, key))
  );
}

/** TypeORM's `take` would count each entity once for each of its values. */
export function cannotTake(): Error {
  return invalidQuery('sort', 'is on a list of related rows, which this endpoint cannot page by.');
}
