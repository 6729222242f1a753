import type { EntityMetadata } from 'typeorm';
import { checkOfOwners } from '../boundaries/index.js';
import { choicesOfHeld } from '../boundaries/tenant/index.js';
import {
  type Choices,
  heldRows,
  noChoices,
  relationChoices,
  stateOf,
  takeHandedOver,
  updateState,
} from '../scopes/choose/index.js';
import { scopesOf } from '../scopes/declare/index.js';
import { noteLiftsOf } from '../scopes/filter/index.js';
import { frameOfLoad, lazyChoices, mayHideRows, rememberSeen } from '../scopes/select/index.js';
import { hookPoints } from '../typeorm/hook-points.js';
import { survivable } from '../typeorm/lazy-loads.js';
import type { Relation, Select } from '../typeorm/members.js';
import { markingLoader } from '../typeorm/stand-ins.js';
import { replace } from './replace.js';

/**
 * Lazy relations, the relation builder and `relationLoadStrategy: 'query'` select the related
 * entity as a root and join its owner, which must be found even if a scope hides it.
 */
export function hookRelationLoaders(): void {
  replace(
    hookPoints.loadRelation,
    (original) =>
      function (relation, owners, runner, builder, ...rest) {
        const owner = takeHandedOver() ?? (builder && stateOf(builder)?.ownerChoices);
        const choices = relationChoices(owner, relation) ?? lazyChoices(owners, relation);
        if (!owner && !choices && !isScoped(relation) && !mayHideRows(relation, undefined)) {
          return original.call(this, relation, owners, runner, builder, ...rest);
        }
        const mark = (query: Select): void => {
          const chosen = choices ?? noChoices(relation.inverseEntityMetadata);
          updateState(query, {
            chooseFor: () => chosen,
            filterOnly: true,
            joinsOwners: (entity) => choicesOfHeld(entity, [owners].flat(), owner),
          });
          noteLiftsOf(query, relation.entityMetadata, owner);
        };
        if (builder) mark(builder);
        const check = checkOfOwners(runner, relation.entityMetadata, [owners].flat(), owner);
        const started = original.call(
          markingLoader(this, mark),
          relation,
          owners,
          runner,
          builder,
          ...rest,
        );
        const loading = check ? started.then((rows) => check().then(() => rows)) : started;
        if (owner || !relation.isLazy || Array.isArray(owners)) return loading;
        const remembered = loading.then((rows) => {
          rememberSeen(owners, relation, {
            rows: [...rows],
            frame: frameOfLoad(relation, choices),
          });
          return rows;
        });
        return survivable(remembered, relation, owners);
      },
  );

  // These queries only pair up the keys of entities that were loaded under their scopes already.
  replace(
    hookPoints.loadAndGroupRelation,
    (original) =>
      function (relation, owners, related, builder) {
        const owner = builder && stateOf(builder)?.ownerChoices;
        const sides = [
          [relation.entityMetadata, [owners].flat(), owner],
          [
            relation.inverseEntityMetadata,
            [related ?? []].flat(),
            relationChoices(owner, relation),
          ],
        ] as const;
        const chooseFor = (entity: EntityMetadata): Choices => {
          const own = sides.filter(([{ tablePath }]) => tablePath === entity.tablePath);
          const lifted = own.flatMap(
            ([, rows, choices]) => choicesOfHeld(entity, rows, choices).lifted,
          );
          return heldRows(entity, lifted);
        };
        const mark = (query: Select): void => {
          updateState(query, { chooseFor });
        };
        const loader = isScoped(relation) || owner ? markingLoader(this, mark) : this;
        return original.call(loader, relation, owners, related, builder);
      },
  );
}

function isScoped({ entityMetadata, inverseEntityMetadata }: Relation): boolean {
  return scopesOf(entityMetadata).declared || scopesOf(inverseEntityMetadata).declared;
}
