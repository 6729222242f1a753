import { type DataSource, type EntityMetadata, type EntitySchema, InstanceChecker } from 'typeorm';
import { shared } from '../../shared-state.js';
import { dataSourceOf } from '../members.js';

// Metadata does not point back to its `EntitySchema`, and another data source may use the same name.

export type Schemas = ReadonlyMap<unknown, EntitySchema[]>;

/** The schemas among these, by the class or name that each describes. */
export function byDescribed(candidates: Iterable<unknown>): Schemas {
  const schemas = new Map<unknown, EntitySchema[]>();
  for (const one of candidates) {
    if (!InstanceChecker.isEntitySchema(one)) continue;
    const target = one.options.target ?? one.options.name;
    schemas.set(target, [...(schemas.get(target) ?? []), one]);
  }
  return schemas;
}

/** By the list of metadata, which each start of a data source makes anew. */
const schemasByList = new WeakMap<object, Schemas>();

function listedSchemas({ entityMetadatas, options }: DataSource): Schemas {
  const schemas =
    schemasByList.get(entityMetadatas) ?? byDescribed(Object.values(options.entities ?? {}));
  schemasByList.set(entityMetadatas, schemas);
  return schemas;
}

const loaded = shared('loadedSchemas', () => new WeakMap<DataSource, Schemas>());

/** Notes all schemas of a data source, with those that its globs found. */
export function noteSchemas(dataSource: DataSource, schemas: readonly unknown[]): void {
  loaded.set(dataSource, byDescribed(schemas));
}

function shapeOf({ options }: EntitySchema): string {
  const { database, schema, tableName, columns } = options;
  return JSON.stringify([database, schema, tableName, Object.keys(columns)]);
}

/** The schemas that speak for an entity, by its name or one of its classes. `declared` are all that describe it. */
export function schemasBehind(
  target: unknown,
  entity: EntityMetadata,
  declared: EntitySchema[],
): EntitySchema[] {
  const dataSource = dataSourceOf(entity);
  const listed = listedSchemas(dataSource).get(target);
  if (listed) return listed;
  const all = loaded.get(dataSource);
  const found = all?.get(target);
  if (!found) return all && entity.isJunction ? [] : declared;
  // A glob may load a file for the second time, while the app declares on its first load.
  const shapes = found.map(shapeOf);
  const twins = declared.filter((one) => !found.includes(one) && shapes.includes(shapeOf(one)));
  return [...twins, ...found];
}
