import { type EntityManager, type EntityMetadata, type ObjectLiteral, Repository } from 'typeorm';
import { invalidArgument, ScopekitError } from '../../errors.js';
import { patchSelectQueryBuilder } from '../../patch/index.js';
import { type Choices, rootChoices } from '../../scopes/choose/index.js';
import { type Key, keyOf, keyText, PARAMETERS_PER_QUERY } from '../../sql/keys.js';
import { dataSourceOf } from '../../typeorm/members.js';
import { isRecord, isScalar } from '../../values.js';

/** A repository also says which entity the rows are of, and a handle which scopes their relations get. */
export type Origin<Entity extends ObjectLiteral> = EntityManager | Repository<Entity>;

/** Loaded entities of one table. */
export interface Owners {
  readonly manager: EntityManager;
  readonly entity: EntityMetadata;
  readonly choices: Choices | undefined;
  readonly rows: readonly ObjectLiteral[];
}

export function originOf(origin: unknown): {
  manager: EntityManager;
  entity?: EntityMetadata;
  choices?: Choices | undefined;
} {
  patchSelectQueryBuilder();
  if (!(origin instanceof Repository)) return { manager: origin as EntityManager };
  const repository = origin as Repository<ObjectLiteral>;
  return {
    manager: repository.manager,
    entity: repository.metadata,
    choices: rootChoices(repository.createQueryBuilder()),
  };
}

export function checkedRows(call: string, rows: unknown): readonly ObjectLiteral[] {
  const wrong: unknown = Array.isArray(rows) ? rows.find((row) => !isRecord(row)) : rows;
  if (Array.isArray(rows) && rows.every(isRecord)) return rows;
  throw invalidArgument(call, 'a list of entities', wrong);
}

export function entityOfRow(
  call: string,
  manager: EntityManager,
  row: ObjectLiteral,
  remedy: string,
): EntityMetadata {
  const dataSource = dataSourceOf(manager);
  const { constructor } = row as { constructor?: new () => object };
  if (constructor && dataSource.hasMetadata(constructor))
    return dataSource.getMetadata(constructor);
  throw new ScopekitError(
    'INVALID_ARGUMENT',
    `${call} got an object that is of no entity class of the data source. ${remedy}`,
  );
}

function keyOfRow({ name, primaryColumns }: EntityMetadata, row: ObjectLiteral): Key {
  const key = keyOf(primaryColumns, row);
  if (key.length > 0 && key.every(isScalar)) return key;
  const names = primaryColumns.map(({ propertyPath }) => propertyPath).join(', ');
  throw new ScopekitError(
    'INVALID_ARGUMENT',
    `To load more of a ${name}, it must have its primary key (${names}).`,
  );
}

export const textOfRow = (entity: EntityMetadata, row: ObjectLiteral): string =>
  keyText(entity.primaryColumns, keyOfRow(entity, row));

/** The distinct keys, as many at a time as one query takes. */
export function* keyChunks({ entity, rows }: Owners): Generator<Key[]> {
  const keys = [
    ...new Map(rows.map((row) => [textOfRow(entity, row), keyOfRow(entity, row)])).values(),
  ];
  // A composite key takes an OR for each row, which planners are slow at.
  const size = entity.primaryColumns.length > 1 ? 1000 : PARAMETERS_PER_QUERY;
  for (let start = 0; start < keys.length; start += size) yield keys.slice(start, start + size);
}
