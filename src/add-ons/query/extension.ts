import type { ObjectLiteral, SelectQueryBuilder } from 'typeorm';
import { maxLimitOf, wholeNumber } from '../../pagination/index.js';
import { noteAddedJoins } from '../../scopes/choose/index.js';
import { isRecord } from '../../values.js';
import { sortable } from './allowed.js';
import { invalidQuery } from './errors.js';
import { signedFilters, type SignedValue } from './extension-filters.js';
import { type AppliedRelation, type ApplyOptions, namesFor } from './extension-names.js';
import { loadedColumns, loadOnly } from './fields.js';
import { addFilters } from './filters/narrowing.js';
import { gathered, namesIn, valuesOf } from './input.js';
import { refreshJoins } from './joins.js';
import { fieldAt, isToMany, pathOf, relationsAt, stepsOf, typedFieldAt } from './paths.js';
import {
  addSortKey,
  breakTies,
  cannotTake,
  clearOrder,
  sortsByList,
  writtenTerms,
} from './sort.js';

interface Applied {
  alias: string;
  key: string;
}

/**
 * As in typeorm-extension 1.x: joins and loads the allowed relations, each under its own name.
 *
 * @example
 * const relations = applyQueryRelations(qb, req.query.include, { allowed: ['profile'] });
 */
export function applyQueryRelations<Entity extends ObjectLiteral>(
  builder: SelectQueryBuilder<Entity>,
  data: unknown,
  options: ApplyOptions,
): AppliedRelation[] {
  const { entity, listed } = namesFor('applyQueryRelations()', builder, options);
  const allowed = new Map(listed.map((path) => [path, relationsAt(entity, 'allowed', path)]));
  const wanted = gathered(valuesOf({ include: data }))
    .flatMap(namesIn)
    .flatMap((name) => stepsOf(allowed.get(name) ?? []));

  const map = builder.expressionMap;
  const applied = new Map<string, AppliedRelation>();
  for (const steps of wanted) {
    if (applied.has(pathOf(steps))) continue;
    const name = pathOf(steps.slice(-1));
    const key = `${applied.get(pathOf(steps.slice(0, -1)))?.value ?? builder.alias}.${name}`;
    const known = map.joinAttributes.find(
      (join) => join.entityOrProperty === key && join.alias.name === name,
    );
    const isTaken = name.includes('.') || map.aliases.some((alias) => alias.name === name);
    const value = known || !isTaken ? name : `query_join_${map.aliases.length}`;
    if (!known) noteAddedJoins(builder.leftJoin(key, value), [value]);
    if (loadedColumns(builder, value).length === 0) builder.addSelect(value);
    applied.set(pathOf(steps), { key, value });
  }
  refreshJoins(builder);
  return [...applied.values()];
}

/**
 * As in typeorm-extension 1.x: adds the allowed filters. A value that does not fit is a 400 error.
 *
 * @example
 * applyQueryFilters(qb, req.query.filter, { allowed: ['id', 'profile.id'], relations });
 */
export function applyQueryFilters<Entity extends ObjectLiteral>(
  builder: SelectQueryBuilder<Entity>,
  data: unknown,
  options: ApplyOptions,
): (Applied & SignedValue)[] {
  const { entity, resolve } = namesFor('applyQueryFilters()', builder, options);
  const given: ObjectLiteral = isRecord(data) ? data : {};
  const startsAllowed = (path: readonly string[]): boolean =>
    path.some((_, last) => last > 0 && resolve(path.slice(1, last + 1).join('.')));
  // What stands in the place of all filters is looked at too, as a `Map` would hide allowed names.
  const values = valuesOf({ filter: data }, (path) => path.length === 1 || startsAllowed(path));

  const found = gathered(values).flatMap((parameter) => {
    if (parameter.path.length === 1) return [];
    const name = parameter.path.slice(1).join('.');
    const { alias, key, path } = resolve(name) ?? {};
    if (!alias || !key || !path) {
      throw invalidQuery(
        parameter.name,
        'has brackets after the name of a column. Put the operator before the value: !x, ~x, <x, <=x, >x or >=x.',
      );
    }
    const { filters, read } = signedFilters(parameter, typedFieldAt(entity, 'allowed', path));
    if (/number|boolean/.test(typeof given[name])) read.value = given[name];
    return filters.length > 0 ? [{ filters, applied: { alias, key, ...read } }] : [];
  });
  addFilters(
    builder,
    found.flatMap(({ filters }) => filters),
  );
  return found.map(({ applied }) => applied);
}

/**
 * As in typeorm-extension 1.x: replaces the builder's order with the allowed keys, if there are any.
 *
 * @example
 * applyQuerySort(qb, req.query.sort, { allowed: ['id', 'name'] });
 */
export function applyQuerySort<Entity extends ObjectLiteral>(
  builder: SelectQueryBuilder<Entity>,
  data: unknown,
  options: ApplyOptions,
): (Applied & { value: 'ASC' | 'DESC' })[] {
  const { entity, resolve } = namesFor('applyQuerySort()', builder, options);
  const terms = valuesOf({ sort: data })
    .flatMap(writtenTerms)
    .flatMap(({ name, descending }) => {
      const found = resolve(name);
      return found
        ? [
            {
              ...found,
              field: sortable(
                entity,
                'allowed',
                found.path,
                typedFieldAt(entity, 'allowed', found.path),
              ),
              descending,
            },
          ]
        : [];
    })
    .filter(({ path }, index, all) => all.findIndex((other) => other.path === path) === index);

  if (terms.length === 0) return [];
  if (builder.expressionMap.take && terms.some(({ field }) => isToMany(field))) throw cannotTake();
  clearOrder(builder);
  for (const { alias, field, descending } of terms)
    addSortKey(builder, alias, field, { descending, nulls: undefined });
  breakTies(builder);
  return terms.map(({ alias, key, descending }) => ({
    alias,
    key,
    value: descending ? 'DESC' : 'ASC',
  }));
}

/**
 * As in typeorm-extension 1.x: loads only the allowed fields that were asked for, and the primary key.
 * `+name` adds a field to the usual ones, and `-name` takes one away.
 *
 * @example
 * applyQueryFields(qb, req.query.fields, { allowed: ['id', 'name', 'profile.avatar'], relations });
 */
export function applyQueryFields<Entity extends ObjectLiteral>(
  builder: SelectQueryBuilder<Entity>,
  data: unknown,
  options: ApplyOptions,
): (Applied & { value?: '+' | '-' })[] {
  const { entity, resolve } = namesFor('applyQueryFields()', builder, options);
  const fields = gathered(valuesOf({ fields: data })).flatMap((parameter) =>
    namesIn(parameter).flatMap((text) => {
      const sign = (['+', '-'] as const).find((candidate) => text.startsWith(candidate));
      const found = resolve([...parameter.path.slice(1), text.slice(sign?.length)].join('.'));
      return found
        ? [{ ...found, sign, column: fieldAt(entity, 'allowed', found.path).column }]
        : [];
    }),
  );

  for (const alias of new Set(fields.map((field) => field.alias))) {
    const [named = [], added = [], removed = []] = [undefined, '+', '-'].map((sign) =>
      fields
        .filter((field) => field.alias === alias && field.sign === sign)
        .map(({ column }) => column),
    );
    const columns = [...(named.length > 0 ? named : loadedColumns(builder, alias)), ...added];
    loadOnly(
      builder,
      alias,
      columns.filter((column) => !removed.includes(column)),
    );
  }
  return fields.map(({ alias, key, sign }) => ({ alias, key, ...(sign && { value: sign }) }));
}

/**
 * As in typeorm-extension 1.x: sets `take` and `skip`. Without a limit in `data`, `maxLimit` is the limit.
 *
 * @example
 * const { limit, offset } = applyQueryPagination(qb, req.query.page, { maxLimit: 20 });
 */
export function applyQueryPagination<Entity extends ObjectLiteral>(
  builder: SelectQueryBuilder<Entity>,
  data: unknown,
  { maxLimit = Infinity }: { maxLimit?: number } = {},
): { limit?: number; offset?: number } {
  const read = (name: string, least: number): number | undefined => {
    const given: unknown = isRecord(data) ? data[name] : undefined;
    const value = /string|number/.test(typeof given) ? Number.parseInt(String(given), 10) : NaN;
    // `parseInt` stops at the point of `1.000` and at the `e` of `1e3`.
    if (value >= least && typeof given === 'string' && /\d\D+\d/.test(given))
      wholeNumber(`page[${name}]`, given, least);
    return value >= least ? Math.min(value, Number.MAX_SAFE_INTEGER) : undefined;
  };
  const limit = Math.min(read('limit', 1) ?? Infinity, maxLimitOf({ maxLimit }));
  const offset = read('offset', 0);
  if (limit === Infinity && offset === undefined) return {};

  if (sortsByList(builder)) throw cannotTake();
  // MySQL has no offset without a limit.
  builder.take(Math.min(limit, Number.MAX_SAFE_INTEGER)).skip(offset ?? 0);
  return limit === Infinity ? { offset } : { limit, offset: offset ?? 0 };
}
