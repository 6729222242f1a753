import { Column, type ColumnOptions, Entity, type EntityMetadata, PrimaryColumn } from 'typeorm';
import { metadataEdits, patchSelectQueryBuilder } from '../../patch/index.js';
import { declareScopes } from '../../scopes/declare/index.js';
import { dataSourceOf } from '../../typeorm/members.js';
import { CHANGE_TABLE } from './storage.js';
import { mayNameTenant, ownChanges } from './visibility.js';

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- as in TypeORM's ObjectLiteral
type Values = Record<string, any>;

/** One recorded change of one row. Values go by the names of their columns. */
export interface Change {
  /** Rises with time. */
  id: string;
  table: string;
  primaryKey: Values;
  operation: 'CREATE' | 'UPDATE' | 'DELETE' | 'SOFT_DELETE' | 'RESTORE';
  before: Values | null;
  after: Values | null;
  context: Values | null;
  time: Date;
  tenant: string | null;
}

const COLUMNS: Record<Exclude<keyof Change, 'id'>, ColumnOptions> = {
  table: { name: 'table_name', type: 'text' },
  primaryKey: { name: 'primary_key', type: 'jsonb' },
  operation: { name: 'operation', type: 'text' },
  before: { name: 'before', type: 'jsonb', nullable: true },
  after: { name: 'after', type: 'jsonb', nullable: true },
  context: { name: 'context', type: 'jsonb', nullable: true },
  time: { name: 'changed_at', type: 'timestamptz' },
  tenant: { name: 'tenant', type: 'text', nullable: true },
};

/** A naming strategy may change even the names that it is given, and those of a stored format are fixed. */
function keepNames(entity: EntityMetadata): void {
  const { driver, options } = dataSourceOf(entity);
  entity.tableName = (options.entityPrefix ?? '') + CHANGE_TABLE;
  entity.tablePath = driver.buildTableName(entity.tableName, entity.schema, entity.database);
  for (const column of entity.columns)
    column.databaseName = column.givenDatabaseName ?? column.databaseName;
}

function declareChange(): new () => Change {
  patchSelectQueryBuilder();
  // eslint-disable-next-line @typescript-eslint/no-extraneous-class -- TypeORM's entity
  const entity = class {};
  // A bundler would give it another name.
  Object.defineProperty(entity, 'name', { value: 'Change' });
  PrimaryColumn({ name: 'id', type: 'bigint' })(entity.prototype, 'id');
  for (const [property, options] of Object.entries(COLUMNS))
    Column({ ...options })(entity.prototype, property);
  Entity(CHANGE_TABLE, { synchronize: false })(entity);
  metadataEdits.add(entity, keepNames);
  declareScopes(
    entity,
    { tenant: ownChanges },
    { kind: 'default', required: true, writes: 'refused', readsKey: mayNameTenant },
  );
  return entity as new () => Change;
}

/** Both builds must have one class. It is kept on TypeORM, which a test runner may load anew. */
const DECLARED: unique symbol = Symbol.for('typeorm-scopekit.change');

/**
 * The entity of the history, to list in a data source's `entities`. A tenant sees only its own.
 *
 * @example
 * await manager.findBy(Change, { table: 'post', operation: 'DELETE' });
 */
export const Change = ((Entity as { [DECLARED]?: new () => Change })[DECLARED] ??= declareChange());
