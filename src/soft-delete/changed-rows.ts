import type { DataSource, EntityManager, EntityMetadata, ObjectLiteral } from 'typeorm';
import { dataSourceOf, tableRootOf } from '../typeorm/members.js';
import { familyOf } from '../typeorm/metadata/inheritance.js';
import { type Cascade, cascadeOf } from './graph.js';
import type { RowSet } from './row-set.js';
import type { Statements } from './statements.js';

/**
 * What a subscriber's method `afterRowsChanged` gets.
 *
 * @example
 * afterRowsChanged({ operation, ids }: RowsChangedEvent) { return search.update(operation, ids); }
 */
export interface RowsChangedEvent {
  operation: 'softDelete' | 'restore' | 'purge';
  /** The entity that stands for all rows of the table. */
  metadata: EntityMetadata;
  /** The primary keys of at most 1,000 rows, such as `{ id: 7 }`. */
  ids: ObjectLiteral[];
  /** Of the transaction, which is not yet committed. */
  manager: EntityManager;
}

interface Watcher {
  listenTo?(): unknown;
  afterRowsChanged(event: RowsChangedEvent): unknown;
}

const isWatcher = (subscriber: object): boolean =>
  typeof (subscriber as Partial<Watcher>).afterRowsChanged === 'function';

export const isAnyWatched = ({ subscribers }: DataSource): boolean => subscribers.some(isWatcher);

/** Those that listen to all entities, to a class of this table, or to a base class of one. */
function watchersOf(entity: EntityMetadata): Watcher[] {
  const dataSource = dataSourceOf(entity);
  return (dataSource.subscribers.filter(isWatcher) as Watcher[]).filter((watcher) => {
    const wanted = watcher.listenTo?.();
    const isWanted = ({ target }: EntityMetadata): boolean =>
      target === wanted || Object.prototype.isPrototypeOf.call(wanted, target);
    return !wanted || wanted === Object || familyOf(tableRootOf(entity)).some(isWanted);
  });
}

export const isWatched = (entity: EntityMetadata): boolean => watchersOf(entity).length > 0;

const ALONE: Cascade = { edges: [], restrictions: [], digits: 6 };

/** The entity's cascade, or an empty one if its rows are to be listed for a subscriber. */
export function listingCascadeOf(
  entity: EntityMetadata,
  callsListeners: boolean,
): Cascade | undefined {
  const isListed = callsListeners && entity.deleteDateColumn && isWatched(entity);
  return cascadeOf(entity) ?? (isListed ? ALONE : undefined);
}

export async function announceRows(
  { runner: { manager } }: Statements,
  operation: RowsChangedEvent['operation'],
  rows: RowSet,
): Promise<void> {
  const watchers = watchersOf(rows.table);
  if (watchers.length === 0) return;
  for await (const keys of rows.batches()) {
    for (const watcher of watchers) {
      const ids = keys.map((key) => rows.idOf(key));
      await watcher.afterRowsChanged({ operation, metadata: rows.table, ids, manager });
    }
  }
}
