import type { EntityMetadata } from 'typeorm';
import { dataSourceOf } from '../../typeorm/members.js';
import { dialectOf } from '../dialect.js';

/** Whether the database takes a name, perhaps with a schema before it, for an entity's table. */
export function namesTableOf(entity: EntityMetadata, path: string): boolean {
  const dataSource = dataSourceOf(entity);
  const dialect = dialectOf(dataSource);
  // TypeORM quotes each name, so PostgreSQL tells cases apart.
  const folded = (name: string): string => (dialect === 'postgres' ? name : name.toLowerCase());
  const [table, qualifier] = folded(path).split('.').reverse();
  if (table !== folded(entity.tableName)) return false;
  const { schema, database } = dataSource.driver.parseTableName(entity);
  const home = dialect === 'sqlite' ? 'main' : (schema ?? database);
  return qualifier === undefined || qualifier === folded(home ?? '');
}
