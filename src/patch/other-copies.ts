import { type DataSource, InstanceChecker } from 'typeorm';
import { staticScopesOf } from '../scopes/declare/index.js';
import { shared } from '../shared-state.js';
import { INSTALL, requirePatch, twoCopies } from '../typeorm/enforcement.js';
import { placeOfOwnCopy, placeOfStrayFiles } from '../typeorm/installations.js';
import { noteSchemas } from '../typeorm/metadata/entity-schemas.js';
import {
  beforeDeclaring,
  type Declarable,
  declaredTargets,
  nameOf,
} from '../typeorm/metadata/registry.js';
import {
  filterTables,
  onEachStorage,
  partsOf,
  revealingAsker,
  type Storage,
} from '../typeorm/metadata/storage.js';
import { isTypeormMocked, RealDataSource } from '../typeorm/test-doubles.js';
import { addMethod, replace } from './replace.js';

const watched = shared('watchedStorages', () => new WeakSet<Storage>());

/**
 * The patch reaches one copy of TypeORM, and a data source of another would ignore every declaration.
 * All copies read their entities from one global storage, so each data source is met there.
 */
export function watchDataSources(install: () => void): void {
  if (RealDataSource && INSTALL in RealDataSource.prototype) return;
  if (RealDataSource && !isTypeormMocked) addMethod(RealDataSource.prototype, INSTALL, install);
  onEachStorage((storage) => {
    if (watched.has(storage)) return;
    watched.add(storage);
    replace(
      filterTables(storage),
      (original) =>
        function (targets) {
          const tables = original.call(this, targets);
          if (!Array.isArray(targets)) return tables;
          return revealingAsker(tables, (dataSource) => {
            // The schemas that a glob found are among the targets, and the listed ones are not.
            const given = [targets, Object.values(dataSource.options.entities ?? {})].flat();
            const schemas = given.filter((entity) => InstanceChecker.isEntitySchema(entity));
            noteSchemas(dataSource, schemas);
            meet(dataSource, [...tables.map(({ target }) => target), ...schemas], this);
          });
        },
    );
  });
}

function meet(dataSource: DataSource, entities: readonly unknown[], storage: Storage): void {
  const declared = declaredTargets();
  // A base class may well outlive the data source.
  const held = new WeakRef(dataSource);
  const isOwn = RealDataSource !== undefined && dataSource instanceof RealDataSource;
  for (const entity of entities) {
    for (const part of partsOf(entity, storage)) {
      if (declared.has(part) || staticScopesOf(part).length > 0) {
        requirePatch(dataSource, nameOf(entity as Declarable));
        return;
      }
      if (!isOwn) beforeDeclaring(part, checkOf(held, nameOf(entity as Declarable)));
    }
  }
}

function checkOf(held: WeakRef<DataSource>, entityName: string): () => void {
  return () => {
    const dataSource = held.deref();
    if (dataSource?.isInitialized) requirePatch(dataSource, entityName);
  };
}

/** Half of the hooks would land in a copy that no query uses. */
export function assertOneCopy(): void {
  const stray = placeOfStrayFiles();
  if (stray === undefined) return;
  throw twoCopies(
    `Scopes cannot be enforced: typeorm-scopekit gets "typeorm" from ${placeOfOwnCopy()}, and "typeorm/..." from ${stray}.`,
  );
}
