import {
  type DataSource,
  type EntitySchema,
  type getMetadataArgsStorage,
  InstanceChecker,
} from 'typeorm';
import type { HookPoint } from '../hook-points.js';
import { dataSourceOf } from '../members.js';

/** What TypeORM's decorators record. All copies of TypeORM in a process share one. */
export type Storage = ReturnType<typeof getMetadataArgsStorage>;

type Table = Storage['tables'][number];

const GLOBAL = 'typeormMetadataArgsStorage';

/**
 * Calls `meet` with the storage, and with each that takes its place. It makes none: the storage of
 * 1.x lacks what 0.3 needs and the other way round, so that is left to the copy that the app uses.
 */
export function onEachStorage(meet: (storage: Storage) => void): void {
  let storage = Reflect.get(globalThis, GLOBAL) as Storage | undefined;
  if (storage) meet(storage);
  Object.defineProperty(globalThis, GLOBAL, {
    configurable: true,
    get: () => storage,
    set(next: Storage | undefined) {
      storage = next;
      if (next) meet(next);
    },
  });
}

/** Each data source calls it once it has loaded its globs, also if it has nothing but schemas. */
export function filterTables(
  storage: Storage,
): HookPoint<(this: Storage, targets: unknown) => Table[]> {
  return { label: 'MetadataArgsStorage.filterTables', owner: storage, name: 'filterTables' };
}

const NO_TABLE: Table = { target: 'none', type: 'regular' };

function withMethod<T extends object>(list: T, name: string, value: unknown): T {
  return Object.defineProperty(list, name, { value, writable: true, configurable: true });
}

/**
 * The storage is not told which data source asks. But TypeORM filters the tables that it gets and
 * maps them to metadata, which knows. Any other caller finds an ordinary list.
 */
export function revealingAsker(tables: Table[], reveal: (dataSource: DataSource) => void): Table[] {
  return withMethod([...tables], 'filter', (...test: Parameters<Table[]['filter']>) => {
    const kept = tables.filter(...test);
    return withMethod([...kept], 'map', (make: (table: Table) => unknown, self?: unknown) => {
      const made = kept.map(make, self);
      const sample = made.length > 0 ? made[0] : make.call(self, NO_TABLE);
      if (InstanceChecker.isEntityMetadata(sample)) reveal(dataSourceOf(sample));
      return made;
    });
  });
}

// eslint-disable-next-line @typescript-eslint/no-unsafe-function-type -- as in TypeORM's decorators
type Part = Function | EntitySchema;

/** The classes and schemas that an entity is made of: itself, its base classes and what it embeds. */
export function partsOf(entity: unknown, storage: Storage): Part[] {
  const parts = new Set<Part>();
  const add = (part: unknown): void => {
    if (parts.has(part as Part)) return;
    if (InstanceChecker.isEntitySchema(part)) {
      const { target, embeddeds = {} } = part.options;
      parts.add(part);
      add(target);
      for (const embedded of Object.values(embeddeds)) add(embedded.schema);
    } else if (typeof part === 'function' && part !== Function.prototype) {
      parts.add(part);
      add(Object.getPrototypeOf(part));
      for (const embedded of storage.filterEmbeddeds(part)) add(embedded.type());
    }
  };
  add(entity);
  return [...parts];
}
