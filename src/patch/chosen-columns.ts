import type { EntityMetadata } from 'typeorm';
import type { MarkedSelection } from '../sql/selections.js';
import type { Column } from '../typeorm/members.js';
import { clearColumns, fillColumns } from '../typeorm/metadata/initializers.js';
import { replace } from './replace.js';

const INSTALLED = Symbol.for('typeorm-scopekit.chosen-columns');

function leftOut(
  selects: readonly MarkedSelection[],
  alias: string,
  entity: EntityMetadata,
): Column[] {
  if (!selects.some(({ chosenFor }) => chosenFor === alias)) return [];
  const loaded = selects.map(({ selection }) => selection);
  return entity.columns.filter(
    ({ isSelect, propertyPath }) =>
      !(isSelect && loaded.includes(alias)) && !loaded.includes(`${alias}.${propertyPath}`),
  );
}

/** A column that is not selected keeps its initializer, which a response would show and `save` would store. */
function hookChosenColumns(): void {
  const owner = fillColumns.owner as object;
  if (INSTALLED in owner) return;
  Object.defineProperty(owner, INSTALLED, { value: true });
  // TypeORM makes a transformer for each result.
  const known = new WeakMap<object, Map<string, Column[]> | undefined>();
  replace(
    fillColumns,
    (original) =>
      function (rows, alias, entity, metadata) {
        const hasData = original.call(this, rows, alias, entity, metadata);
        const selects: readonly MarkedSelection[] = this.expressionMap.selects;
        if (!known.has(this))
          known.set(this, selects.some(({ chosenFor }) => chosenFor) ? new Map() : undefined);
        const lists = known.get(this);
        if (!lists) return hasData;

        const key = `${alias.name} ${metadata.name}`;
        const columns = lists.get(key) ?? leftOut(selects, alias.name, metadata);
        lists.set(key, columns);
        clearColumns(columns, entity);
        // Without a key, the chosen columns may all be NULL in a row that is there.
        return hasData || (alias.type === 'from' && metadata.primaryColumns.length === 0);
      },
  );
}

/** Selections of an alias whose entities are to hold no value in any other column. */
export function chosenColumns(alias: string, selections: readonly string[]): MarkedSelection[] {
  hookChosenColumns();
  return selections.map((selection) => ({ selection, chosenFor: alias }));
}
