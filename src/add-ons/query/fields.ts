import type { EntityMetadata } from 'typeorm';
import { chosenColumns } from '../../patch/index.js';
import { updateState } from '../../scopes/choose/index.js';
import { selectedKey } from '../../sql/selections.js';
import { columnAlias } from '../../typeorm/driver.js';
import type { Column, Select } from '../../typeorm/members.js';
import type { Allowed } from './allowed.js';
import { alternatives, invalidQuery, notAllowed } from './errors.js';
import { namesIn, type Parameter } from './input.js';
import { pathsByAlias, refreshJoins, selectsFrom } from './joins.js';
import { type Field, pathOf } from './paths.js';

export interface RequestedField extends Field {
  /** It was asked for by the name of its entity, and so also where no path to that is listed. */
  readonly isEverywhere: boolean;
}

function isNamed(entity: EntityMetadata, type: string): boolean {
  return [entity.name, entity.tableName].some((name) => name.toLowerCase() === type.toLowerCase());
}

/** The paths that the `user` of `fields[user]` stands for: a relation, the root, or an entity by its name. */
function prefixesOf(type: string, { entity, fields }: Allowed, alias: string): string[] {
  const related = [...fields.values()]
    .map(({ relations }) => relations)
    .filter(({ length }) => length > 0);
  if (related.some((relations) => pathOf(relations) === type)) return [`${type}.`];
  const isRoot = isNamed(entity, type);
  if (!isRoot && (type === '' || type === alias)) return [''];
  const others = related
    .filter((relations) => isNamed(relations.at(-1)?.inverseEntityMetadata ?? entity, type))
    .map((relations) => `${pathOf(relations)}.`);
  return isRoot ? ['', ...others] : others;
}

/** The primary key at each of the paths that has listed fields. */
function keysAt(prefixes: readonly string[], { fields }: Allowed): Field[] {
  return [...fields.values()]
    .filter(({ relations }) => prefixes.includes(relations.length ? `${pathOf(relations)}.` : ''))
    .flatMap(({ relations, column }) =>
      column.entityMetadata.primaryColumns.map((key) => ({ relations, column: key })),
    );
}

export function fieldsIn(parameter: Parameter, allowed: Allowed, alias: string): RequestedField[] {
  const type = parameter.path.slice(1).join('.');
  const prefixes = [...new Set(prefixesOf(type, allowed, alias))];
  const nothingToChoose = (): Error => {
    const remedy = alternatives(parameter.name, allowed.fields.keys());
    return invalidQuery(parameter.name, `names nothing whose fields can be chosen. ${remedy}`);
  };
  const [first] = prefixes;
  if (first === undefined) throw nothingToChoose();

  const given = namesIn(parameter);
  const named = given.flatMap((name) => {
    const fields = prefixes.flatMap((prefix) => allowed.fields.get(prefix + name) ?? []);
    // JSON:API counts relations among the fields. Here `include` alone decides about them.
    if (fields.length > 0 || prefixes.some((prefix) => allowed.include.has(prefix + name)))
      return fields;
    const names = [...allowed.fields.keys()].filter((path) => path.startsWith(first));
    throw notAllowed(
      parameter.name,
      name,
      names.map((path) => path.slice(first.length)),
    );
  });
  // In JSON:API, `fields[user]=` asks for no fields. A flat `fields=` is a form's blank, and chooses nothing.
  const wantsNone =
    type !== '' && named.length === 0 && (parameter.isList || parameter.values.length > 0);
  const chosen = wantsNone ? keysAt(prefixes, allowed) : named;
  if (wantsNone && chosen.length === 0 && given.length === 0) throw nothingToChoose();
  return chosen.map((field) => ({
    ...field,
    isEverywhere: pathOf(field.relations) !== type && isNamed(field.column.entityMetadata, type),
  }));
}

/** The columns of an alias that the builder loads. */
export function loadedColumns(builder: Select, alias: string): Column[] {
  const map = builder.expressionMap;
  const selections = map.selects
    .filter(({ aliasName }) => !aliasName)
    .map(({ selection }) => selection);
  return map
    .findAliasByName(alias)
    .metadata.columns.filter(
      ({ isSelect, propertyPath }) =>
        (isSelect && selections.includes(alias)) || selections.includes(`${alias}.${propertyPath}`),
    );
}

/** TypeORM cannot make entities without the primary key, nor the right class without the discriminator. */
export function loadOnly(builder: Select, alias: string, columns: readonly Column[]): void {
  const map = builder.expressionMap;
  const entity = map.findAliasByName(alias).metadata;
  const selectionOf = ({ propertyPath }: Column): string => `${alias}.${propertyPath}`;
  const loading = new Set([alias, ...entity.columns.map(selectionOf)]);
  const sorting = new Set(entity.columns.map((column) => columnAlias(builder, alias, column)));
  const wanted = entity.columns.filter(
    (column) => column.isPrimary || column.isDiscriminator || columns.includes(column),
  );
  map.selects = [
    ...map.selects.filter(
      ({ selection, aliasName }) => !(aliasName ? sorting.has(aliasName) : loading.has(selection)),
    ),
    ...chosenColumns(alias, [...new Set(wanted.map(selectionOf))]),
  ];
  // What the query is sorted by must still be selected, if not loaded.
  for (const key of Object.keys(map.allOrderBys)) if (loading.has(key)) selectedKey(builder, key);
  refreshJoins(builder);
}

/** The listed columns of an entity at a path. At a path that has none, those that all its other paths have. */
export function listedColumns(
  listed: readonly Field[],
  entity: EntityMetadata,
  path: string | undefined,
): Column[] | undefined {
  const ofEntity = listed.filter(
    ({ column }) => column.entityMetadata.tablePath === entity.tablePath,
  );
  const paths = new Set<string | undefined>(ofEntity.map(({ relations }) => pathOf(relations)));
  if (paths.size === 0) return undefined;
  const isListedAt = (at: string | undefined, { propertyPath }: Column): boolean =>
    ofEntity.some(
      ({ relations, column }) => pathOf(relations) === at && column.propertyPath === propertyPath,
    );
  return entity.columns.filter((column) =>
    (paths.has(path) ? [path] : [...paths]).every((at) => isListedAt(at, column)),
  );
}

/** Narrows each loaded entity that has listed fields: to the requested ones, or else to the listed ones. */
export function chooseFields(
  builder: Select,
  listed: readonly Field[],
  requested: readonly RequestedField[],
): void {
  if (listed.length === 0) return;
  const narrow = (query: Select): void => {
    const paths = pathsByAlias(query);
    for (const alias of query.expressionMap.aliases) {
      const { name } = alias;
      const path = paths.get(name);
      const columns =
        alias.hasMetadata &&
        selectsFrom(query, name) &&
        listedColumns(listed, alias.metadata, path);
      if (!columns) continue;
      const chosen = requested
        .filter(
          ({ relations, column, isEverywhere }) =>
            pathOf(relations) === path || (isEverywhere && columns.includes(column)),
        )
        .map(({ column }) => column);
      const usual = loadedColumns(query, name).filter((column) => columns.includes(column));
      loadOnly(query, name, chosen.length > 0 ? chosen : usual);
    }
  };
  narrow(builder);
  // A scope may load relations too.
  updateState(builder, { afterScopes: narrow });
}
