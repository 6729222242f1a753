import type { EntityMetadata, QueryRunner } from 'typeorm';
import {
  checkChanges,
  checkKeysAndStamp,
  finishSave,
  mayRefuseLate,
  prepareKeys,
  writtenWith,
} from '../boundaries/index.js';
import { levelsOf, outermostLevel, unlinkOrphans } from '../boundaries/tenant/index.js';
import {
  type BuilderState,
  type Choices,
  choicesAbout,
  everyRow,
  heldRows,
  takeHandedOver,
  updateState,
} from '../scopes/choose/index.js';
import { declaresAnything, scopesOf } from '../scopes/declare/index.js';
import { isBoundedJunction } from '../scopes/filter/index.js';
import { outsideHandleCalls } from '../scopes/handles/index.js';
import {
  keepHiddenRelatives,
  type Persist,
  persistChoices,
  updates,
} from '../scopes/write/index.js';
import { isAnyWatched, restrictionsOf, writeSubjects } from '../soft-delete/index.js';
import { atomically } from '../sql/atomically.js';
import { onRunner } from '../sql/on-runner.js';
import { ownStatement } from '../statement-origins.js';
import { hookPoints, treeUpkeep } from '../typeorm/hook-points.js';
import { dataSourceOf } from '../typeorm/members.js';
import { perEntity } from '../typeorm/metadata/registry.js';
import { markingRunner, runnerStandIn, standIn, withDataSource } from '../typeorm/stand-ins.js';
import { isInChunks, persistedEntities, type Subject } from '../typeorm/subjects.js';
import { replace } from './replace.js';

/** By the stand-in for the query runner, which is all that TypeORM's parts of one call share. */
const persists = new WeakMap<QueryRunner, Persist>();

const anyDeclares = perEntity((entity) =>
  dataSourceOf(entity).entityMetadatas.some(declaresAnything),
);

const savesRestricted = perEntity((entity) =>
  writtenWith(entity).some((one) => restrictionsOf(one).length > 0),
);

function persistingRunner(persist: Persist, isAtomic: boolean): QueryRunner {
  const state: BuilderState = {
    chooseFor: (entity) => persistChoices(persist, entity),
    filterOnly: true,
    linksChecked: true,
    rowsChecked: ({ tablePath }) => !persist.unfound.has(tablePath),
    ...(isAtomic && {
      defer: (rows) => persist.written.push(rows),
      postpone: (check) => persist.afterwards.push(check),
    }),
  };
  const result = markingRunner(persist.runner, (builder) => {
    updateState(builder, state);
  });
  persists.set(result, persist);
  return result;
}

/** Paths and bounds are right only if they are kept for every node, hidden or not. */
function upkeepRunner({ runner, choices }: Persist): QueryRunner {
  const chooseFor = (entity: EntityMetadata): Choices | undefined => {
    if (!scopesOf(entity).declared && !isBoundedJunction(entity)) return undefined;
    // A nested set has one run of bounds for all tenants. Another tree may span the levels inside one.
    if (entity.treeType === 'nested-set') return everyRow(entity);
    const inner = levelsOf(entity).filter((level) => level !== outermostLevel(entity));
    const lifted = choicesAbout(choices, entity)?.lifted ?? [];
    return heldRows(entity, [...lifted, ...inner.map(({ name }) => name)]);
  };
  const marked = markingRunner(runner, (builder) => {
    updateState(builder, { handsDown: true, chooseFor });
  });
  const query = (sql: string, values: unknown[] = [], isStructured?: true): Promise<unknown> =>
    runner.query(...ownStatement(sql, [...values]), isStructured as true);
  return runnerStandIn(runner, { manager: marked.manager, query });
}

/**
 * `save` and its kin look their rows up and then write them by key. Under ordinary scopes a hidden
 * row would be inserted again, and under none another tenant's row would be overwritten.
 */
export function hookPersist(): void {
  replace(
    hookPoints.persist,
    (original) =>
      function () {
        const choices = takeHandedOver();
        const dataSource = dataSourceOf(this);
        const [first] = dataSource.entityMetadatas;
        if (
          !choices &&
          updates.reachDeleted &&
          !(first && (anyDeclares(first) || isAnyWatched(dataSource)))
        ) {
          return outsideHandleCalls(() => original.call(this));
        }

        const undo: Persist['undo'] = [];
        const isAtomic = persistedEntities(this).some(
          (entity) =>
            mayRefuseLate(entity, this.mode, isInChunks(this)) ||
            (this.mode === 'save' && savesRestricted(entity)),
        );
        const marked = (runner: QueryRunner): QueryRunner =>
          persistingRunner(
            { choices, runner, undo, unfound: new Set(), written: [], afterwards: [] },
            isAtomic,
          );
        const runOn = (runner: QueryRunner): Promise<void> =>
          original.call(standIn(this, { queryRunner: marked(runner) }));
        const run = (): Promise<void> => {
          if (isAtomic) return onRunner(this, (runner) => atomically(runner, () => runOn(runner)));
          if (this.queryRunner) return runOn(this.queryRunner);
          const createQueryRunner = (): QueryRunner => marked(dataSource.createQueryRunner());
          return original.call(withDataSource(this, standIn(dataSource, { createQueryRunner })));
        };
        return outsideHandleCalls(run).finally(() => {
          for (const step of undo) step();
        });
      },
  );

  replace(
    hookPoints.loadSubjects,
    (original) =>
      async function (mode) {
        const persist = persists.get(this.queryRunner);
        if (!persist) return original.call(this, mode);
        prepareKeys(persist, this.subjects);
        await original.call(this, mode);
        await checkKeysAndStamp(persist, this.subjects);
        if (mode !== 'remove') await keepHiddenRelatives(persist, this.subjects);
      },
  );

  // The first step of every such call after its listeners, also of one that inserts nothing.
  replace(
    hookPoints.insertSubjects,
    (original) =>
      async function () {
        const persist = persists.get(this.queryRunner);
        if (persist) await checkChanges(persist, this.allSubjects);
        return original.call(this);
      },
  );

  // TypeORM makes one UPDATE for each entity, and on MySQL and SQLite all at once.
  for (const [point, list, direction] of [
    [hookPoints.softRemoveSubjects, 'softRemoveSubjects', 'soft-delete'],
    [hookPoints.recoverSubjects, 'recoverSubjects', 'restore'],
  ] as const) {
    replace(
      point,
      (original) =>
        function () {
          const persist = persists.get(this.queryRunner);
          if (!persist) return original.call(this);
          const step = { subjects: this[list], direction, options: this.options };
          return writeSubjects(persist, step, (others) =>
            original.call(standIn(this, { [list]: others })),
          );
        },
    );
  }

  // The last step before the listeners. A new row may pass its scope only by the rows saved after it.
  replace(
    hookPoints.recoverSubjects,
    (original) =>
      async function () {
        await original.call(this);
        const persist = persists.get(this.queryRunner);
        if (persist) await finishSave(persist, this.allSubjects);
      },
  );

  replace(
    hookPoints.compareList,
    (original) =>
      function (owner, relation) {
        const before = this.subjects.length;
        original.call(this, owner, relation);
        const isOrphan = ({ mustBeRemoved, changeMaps }: Subject): boolean =>
          mustBeRemoved || changeMaps[0]?.value === null;
        unlinkOrphans(relation, this.subjects.slice(before).filter(isOrphan));
      },
  );

  for (const point of treeUpkeep) {
    replace(
      point,
      (original) =>
        function (subjects) {
          const persist = persists.get(this.queryRunner);
          if (!persist) return original.call(this, subjects);
          const queryRunner = upkeepRunner(persist);
          return original.call(standIn(this, { queryRunner }), subjects);
        },
    );
  }
}
