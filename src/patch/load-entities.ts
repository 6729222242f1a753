import { takeEntities } from '../pagination/index.js';
import {
  type Choices,
  relationChoices,
  setRootChoices,
  stateOf,
  updateState,
} from '../scopes/choose/index.js';
import { noteLiftsOf } from '../scopes/filter/index.js';
import { mayHideRows, rememberLazyChoices, rememberSeenRelations } from '../scopes/select/index.js';
import { hookPoints } from '../typeorm/hook-points.js';
import { type Select, shallowCopy } from '../typeorm/members.js';
import { separatelyLoadedRelations } from '../typeorm/separate-loads.js';
import { type SideLoad, sideLoadListsOf } from '../typeorm/side-loads.js';
import { mainEntityOf } from '../typeorm/writes.js';
import { replace } from './replace.js';

/**
 * Relation ids, relation counts and lazy relations are loaded by builders that know no handle. And a
 * later `save` must know which related rows the caller got to see. A scope's shape may be too much for `take`.
 */
export function hookLoadEntities(): void {
  replace(
    hookPoints.loadEntities,
    (original) =>
      function (runner) {
        const taken = takeEntities(this, runner);
        if (taken) return taken;

        const { applied: choicesByAlias, trimmed } = stateOf(this) ?? {};
        const loading = original.call(this, runner);
        // By its first await TypeORM has listed those of the decorators, and has used none yet.
        for (const list of choicesByAlias ? sideLoadListsOf(this.expressionMap) : []) {
          list.forEach((load, index) => {
            const owner = choicesByAlias?.get(load.parentAlias);
            if (!load.relation.isWithJoinColumn) list[index] = withChoices(load, owner);
          });
        }

        const entity = mainEntityOf(this);
        const choices = entity && choicesByAlias?.get(this.alias);
        if (!entity || !(trimmed || choices?.relations.size || loadsNarrowed(this, choices)))
          return loading;
        return loading.then((result) => {
          if (choices) rememberLazyChoices(result.entities, choices);
          rememberSeenRelations(entity, result.entities, choices, trimmed);
          return result;
        });
      },
  );
}

function loadsNarrowed(builder: Select, choices: Choices | undefined): boolean {
  return (
    builder.expressionMap.joinAttributes.some(
      ({ relation }) => relation && mayHideRows(relation, choices),
    ) || separatelyLoadedRelations(builder).some((relation) => mayHideRows(relation, choices))
  );
}

function withChoices(load: SideLoad, owner: Choices | undefined): SideLoad {
  const choices = relationChoices(owner, load.relation);
  return Object.assign(shallowCopy(load), {
    queryBuilderFactory: (builder: Select): Select => {
      updateState(builder, { filterOnly: true });
      if (choices) setRootChoices(builder, choices);
      noteLiftsOf(builder, load.relation.entityMetadata, owner);
      return load.queryBuilderFactory?.(builder) ?? builder;
    },
  });
}
