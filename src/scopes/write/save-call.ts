import type { EntityMetadata, QueryRunner } from 'typeorm';
import type { WrittenRows } from '../choose/builder-state.js';
import { byKey, type Choices, choicesAbout, everyRow, relationChoices } from '../choose/choices.js';
import { scopesOf } from '../declare/entity-scopes.js';
import { isBoundedJunction } from '../filter/junction-filter.js';
import { mayHideRows } from '../select/seen-relations.js';

/** One call of `save`, `remove`, `softRemove` or `recover`. */
export interface Persist {
  /** Those of the handle that it was called through. */
  readonly choices: Choices | undefined;
  readonly runner: QueryRunner;
  /** The tables in which it names a row that is not stored, and that another caller may yet store. */
  readonly unfound: Set<string>;
  /** The rows that it has written and that a scope is yet to check. */
  readonly written: WrittenRows[];
  /** Further checks that wait for its last statement. */
  readonly afterwards: (() => Promise<void>)[];
  /** Run when it has ended, well or not. */
  readonly undo: (() => void)[];
}

/** The choices for TypeORM's own statements: they address rows by key, so only boundaries count. */
export function persistChoices(persist: Persist, entity: EntityMetadata): Choices | undefined {
  // Both ends of each link are checked before the first write.
  if (isBoundedJunction(entity)) return everyRow(entity);

  const chosen = choicesAbout(persist.choices, entity);
  const relations = new Map(
    entity.relations
      .filter((relation) => mayHideRows(relation, chosen))
      .map((relation) => [
        relation.propertyPath,
        byKey(relation.inverseEntityMetadata, relationChoices(chosen, relation)),
      ]),
  );
  if (relations.size === 0 && !chosen && !scopesOf(entity).declared) return undefined;
  return { ...byKey(entity, chosen), relations };
}
