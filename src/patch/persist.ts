import type { QueryRunner } from 'typeorm';
import { updateState } from '../scopes/builder-state.js';
import { everyRow } from '../scopes/choices.js';
import { scopesOf } from '../scopes/entity-scopes.js';
import { outsideHandleCalls } from '../scopes/handle-calls.js';
import { takeHandedOver } from '../scopes/handover.js';
import { keepHiddenRelatives } from '../scopes/hidden-relatives.js';
import { isBoundedJunction } from '../scopes/junction-filter.js';
import { type Persist, persistChoices } from '../scopes/persist.js';
import { perEntity } from '../scopes/registry.js';
import { writeSubjects } from '../soft-delete/by-entity.js';
import { declaresAnything } from '../soft-delete/graph.js';
import { checkChanges, checkKeysAndStamp, prepareKeys } from '../tenancy/saves.js';
import { hookPoints, treeUpkeep } from '../typeorm/hook-points.js';
import { dataSourceOf } from '../typeorm/members.js';
import { markingRunner, standIn, withDataSource } from '../typeorm/stand-ins.js';
import { replace } from './replace.js';

/** By the stand-in for the query runner, which is all that TypeORM's parts of one call share. */
const persists = new WeakMap<QueryRunner, Persist>();

const anyDeclares = perEntity((entity) =>
  dataSourceOf(entity).entityMetadatas.some(declaresAnything),
);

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
        if (!choices && !(first && anyDeclares(first))) {
          return outsideHandleCalls(() => original.call(this));
        }

        const undo: Persist['undo'] = [];
        const marked = (runner: QueryRunner): QueryRunner => {
          const persist = { choices, runner, undo };
          const result = markingRunner(runner, (builder) => {
            updateState(builder, {
              chooseFor: (entity) => persistChoices(persist, entity),
              filterOnly: true,
              linksChecked: true,
            });
          });
          persists.set(result, persist);
          return result;
        };
        const createQueryRunner = (): QueryRunner => marked(dataSource.createQueryRunner());
        const executor = this.queryRunner
          ? standIn(this, { queryRunner: marked(this.queryRunner) })
          : withDataSource(this, standIn(dataSource, { createQueryRunner }));
        return outsideHandleCalls(() => original.call(executor)).finally(() => {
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

  // Paths and bounds are right only if they are kept for every node, hidden or not.
  for (const point of treeUpkeep) {
    replace(
      point,
      (original) =>
        function (subjects) {
          const persist = persists.get(this.queryRunner);
          if (!persist) return original.call(this, subjects);
          const queryRunner = markingRunner(persist.runner, (builder) => {
            updateState(builder, {
              handsDown: true,
              chooseFor: (entity) =>
                scopesOf(entity).declared || isBoundedJunction(entity)
                  ? everyRow(entity)
                  : undefined,
            });
          });
          return original.call(standIn(this, { queryRunner }), subjects);
        },
    );
  }
}
