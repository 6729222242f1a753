import {
  type Choices,
  everyRow,
  noChoices,
  relationChoices,
  stateOf,
  takeHandedOver,
  updateState,
} from '../scopes/choose/index.js';
import { scopesOf } from '../scopes/declare/index.js';
import { frameOfLoad, lazyChoices, mayHideRows, rememberSeen } from '../scopes/select/index.js';
import { hookPoints } from '../typeorm/hook-points.js';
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
          markAsRelationQuery(query, relation, choices);
        };
        if (builder) mark(builder);
        const loading = original.call(
          markingLoader(this, mark),
          relation,
          owners,
          runner,
          builder,
          ...rest,
        );
        if (owner || !relation.isLazy || Array.isArray(owners)) return loading;
        return loading.then((rows) => {
          rememberSeen(owners, relation, {
            rows: [...rows],
            frame: frameOfLoad(relation, choices),
          });
          return rows;
        });
      },
  );

  // These queries only pair up the keys of entities that were loaded under their scopes already.
  replace(
    hookPoints.loadAndGroupRelation,
    (original) =>
      function (relation, owners, related, builder) {
        const concerned = isScoped(relation) || (builder && stateOf(builder)?.ownerChoices);
        const loader = concerned ? markingLoader(this, seeEveryRow) : this;
        return original.call(loader, relation, owners, related, builder);
      },
  );
}

function isScoped({ entityMetadata, inverseEntityMetadata }: Relation): boolean {
  return scopesOf(entityMetadata).declared || scopesOf(inverseEntityMetadata).declared;
}

function seeEveryRow(builder: Select): void {
  updateState(builder, { chooseFor: everyRow });
}

function markAsRelationQuery(
  query: Select,
  relation: Relation,
  choices: Choices | undefined,
): void {
  const chosen = choices ?? noChoices(relation.inverseEntityMetadata);
  updateState(query, { chooseFor: () => chosen, filterOnly: true, joinsOwners: true });
}
