import type { EntityMetadata } from 'typeorm';
import type { Column, Select } from '../typeorm/members.js';
import type { Allowed } from './allowed.js';
import { alternatives, invalidQuery, notAllowed } from './errors.js';
import { namesIn, type Parameter } from './input.js';
import { loadedAlias, refreshJoins } from './joins.js';
import { type Field, pathOf } from './paths.js';

function isNamed(entity: EntityMetadata, type: string): boolean {
  return [entity.name, entity.tableName].some((name) => name.toLowerCase() === type.toLowerCase());
}

/** The paths that the `user` of `fields[user]` stands for: a relation, the root, or an entity by its name. */
function prefixesOf(type: string, { entity, fields }: Allowed, alias: string): string[] {
  const related = [...fields.values()]
    .map(({ relations }) => relations)
    .filter(({ length }) => length > 0);
  if (related.some((relations) => pathOf(relations) === type)) return [`${type}.`];
  if (type === '' || type === alias || isNamed(entity, type)) return [''];
  return related
    .filter((relations) => isNamed(relations.at(-1)?.inverseEntityMetadata ?? entity, type))
    .map((relations) => `${pathOf(relations)}.`);
}

export function fieldsIn(parameter: Parameter, allowed: Allowed, alias: string): Field[] {
  const prefixes = [...new Set(prefixesOf(parameter.path.slice(1).join('.'), allowed, alias))];
  const [first] = prefixes;
  if (first === undefined) {
    const remedy = alternatives(parameter.name, allowed.fields.keys());
    throw invalidQuery(parameter.name, `names nothing whose fields can be chosen. ${remedy}`);
  }
  return namesIn(parameter).flatMap((name) => {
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
  const own = new Set([alias, ...entity.columns.map(selectionOf)]);
  const wanted = entity.columns.filter(
    (column) => column.isPrimary || column.isDiscriminator || columns.includes(column),
  );
  map.selects = [
    ...map.selects.filter(
      ({ selection, aliasName }) => aliasName !== undefined || !own.has(selection),
    ),
    ...[...new Set(wanted.map(selectionOf))].map((selection) => ({ selection })),
  ];
  refreshJoins(builder);
}

/** Narrows each loaded entity that has listed fields: to the requested ones, or else to the listed ones. */
export function chooseFields(
  builder: Select,
  listed: readonly Field[],
  requested: readonly Field[],
): void {
  const holders = new Map(listed.map(({ relations }) => [pathOf(relations), relations]));
  for (const [path, relations] of holders) {
    const alias = loadedAlias(builder, relations);
    if (!alias) continue;
    const columnsIn = (fields: readonly Field[]): Column[] =>
      fields.filter((field) => pathOf(field.relations) === path).map(({ column }) => column);
    const chosen = columnsIn(requested);
    const usual = loadedColumns(builder, alias).filter((column) =>
      columnsIn(listed).includes(column),
    );
    loadOnly(builder, alias, chosen.length > 0 ? chosen : usual);
  }
}
