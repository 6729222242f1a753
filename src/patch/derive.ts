import { stateOf, updateState } from '../scopes/choose/index.js';
import { hookPoints } from '../typeorm/hook-points.js';
import { replace } from './replace.js';

/** TypeORM makes a builder from a builder to load a relation, and for the subqueries of trees. */
export function hookDerive(): void {
  replace(
    hookPoints.deriveBuilder,
    (original) =>
      function (runner) {
        const derived = original.call(this, runner);
        const state = stateOf(this);
        if (!state) return derived;

        const { applied, chooseFor, handsDown } = state;
        const { mainAlias } = this.expressionMap;
        const ownerChoices = mainAlias && applied?.get(mainAlias.name);
        if (ownerChoices) updateState(derived, { ownerChoices });
        if (handsDown) updateState(derived, { chooseFor, handsDown });
        return derived;
      },
  );
}
