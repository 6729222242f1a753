import { rootChoices, stateOf, updateState } from '../scopes/builder-state.js';
import { type Choices, everyRow, noChoices, relationChoices } from '../scopes/choices.js';
import { scopesOf } from '../scopes/entity-scopes.js';
import { handOver, takeHandedOver } from '../scopes/handover.js';
import { lazyChoices } from '../scopes/lazy-choices.js';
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
    hookPoints.deriveBuilder,
    (original) =>
      function (runner) {
        const derived = original.call(this, runner);
        const { mainAlias } = this.expressionMap;
        const ownerChoices = mainAlias && stateOf(this)?.applied?.get(mainAlias.name);
        if (ownerChoices) updateState(derived, { ownerChoices });
        return derived;
      },
  );

  replace(
    hookPoints.loadByRelationBuilder,
    (original) =>
      function () {
        return handOver(rootChoices(this), () => original.call(this));
      },
  );

  replace(
    hookPoints.loadRelation,
    (original) =>
      function (relation, owners, runner, builder, ...rest) {
        const owner = takeHandedOver() ?? (builder && stateOf(builder)?.ownerChoices);
        const choices = relationChoices(owner, relation) ?? lazyChoices(owners, relation);
        if (!owner && !choices && !isScoped(relation)) {
          return original.call(this, relation, owners, runner, builder, ...rest);
        }
        const mark = (query: Select): void => {
          markAsRelationQuery(query, relation, choices);
        };
        if (builder) mark(builder);
        return original.call(markingLoader(this, mark), relation, owners, runner, builder, ...rest);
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
