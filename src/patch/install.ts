import { SelectQueryBuilder } from 'typeorm';
import { ScopekitError } from '../errors.js';
import { INSTALLED } from '../typeorm/enforcement.js';
import { missingMembers } from '../typeorm/hook-points.js';
import { isTypeormMocked } from '../typeorm/test-doubles.js';
import { addBuilderMethods } from './builder-methods.js';
import { hookClear } from './clear.js';
import { hookClone } from './clone.js';
import { hookCountEntities } from './count-entities.js';
import { hookDerive } from './derive.js';
import { hookFindByIds } from './find-by-ids.js';
import { hookFindOptions } from './find-options.js';
import { hookFindWhere } from './find-where.js';
import { hookImplicitJoins } from './implicit-joins.js';
import { hookJoin } from './join.js';
import { hookJunctionJoin } from './junction-join.js';
import { hookLiveRows } from './live-rows.js';
import { hookLoadEntities } from './load-entities.js';
import { hookMerge } from './merge.js';
import { hookMetadata } from './metadata.js';
import { hookMixedRows } from './mixed-rows.js';
import { assertOneCopy, watchDataSources } from './other-copies.js';
import { hookPersist } from './persist.js';
import { hookRawStatements } from './raw-statements.js';
import { hookRelationBuilder } from './relation-builder.js';
import { hookRelationLoaders } from './relation-loaders.js';
import { hookReload } from './reload.js';
import { hookResultCache } from './result-cache.js';
import { hookSchema } from './schema.js';
import { hookSelectRun } from './select-run.js';
import { hookSelectSql } from './select-sql.js';
import { applySettings, type Settings } from './settings.js';
import { hookSoftDelete } from './soft-delete.js';
import { watchSchemas } from './stored-schema.js';
import { hookTakenSql } from './taken-sql.js';
import { hookTreeQueries } from './tree-queries.js';
import { hookUnlockedJoins } from './unlocked-joins.js';
import { hookWithRepository } from './with-repository.js';
import { hookWriteCallers } from './write-callers.js';
import { hookWriteRun } from './write-run.js';
import { hookWriteSql } from './write-sql.js';

const hooks = [
  addBuilderMethods,
  hookClone,
  hookDerive,
  hookSelectSql,
  hookSelectRun,
  hookLiveRows,
  hookJoin,
  hookJunctionJoin,
  hookUnlockedJoins,
  hookImplicitJoins,
  hookFindOptions,
  hookFindByIds,
  hookFindWhere,
  hookLoadEntities,
  hookCountEntities,
  hookRelationLoaders,
  hookTreeQueries,
  hookWithRepository,
  hookWriteSql,
  hookWriteRun,
  hookPersist,
  hookMerge,
  hookReload,
  hookRelationBuilder,
  hookClear,
  hookResultCache,
  hookSoftDelete,
  hookSchema,
  hookMetadata,
  hookRawStatements,
  // These go around hooks above.
  hookMixedRows,
  hookTakenSql,
  hookWriteCallers,
];

/**
 * Makes TypeORM obey scopes, and takes the settings. The decorators and `ScopeRepository` call it too,
 * and calling it again is harmless.
 *
 * @example
 * patchSelectQueryBuilder({ strict: true, onViolation: (error) => log.warn(error) });
 */
export function patchSelectQueryBuilder(settings?: Settings): void {
  if (settings !== undefined) applySettings(settings);
  if (isTypeormMocked || INSTALLED in SelectQueryBuilder) return;

  assertOneCopy();
  const missing = missingMembers();
  if (missing.length > 0) {
    throw new ScopekitError(
      'UNSUPPORTED_TYPEORM',
      `The installed TypeORM lacks ${missing.join(', ')}, so scopes cannot be enforced. Use a version of TypeORM that this release of typeorm-scopekit supports (0.3.20 and later, or 1.x), or upgrade typeorm-scopekit.`,
    );
  }
  for (const hook of hooks) hook();
  Object.defineProperty(SelectQueryBuilder, INSTALLED, { value: true });
}

// On loading, since a data source may be initialized before the first declaration is made.
watchDataSources(patchSelectQueryBuilder);
watchSchemas();
