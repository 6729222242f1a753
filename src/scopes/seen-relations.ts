import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { shared } from '../shared-state.js';
import type { Relation } from '../typeorm/members.js';
import { type Choices, relationChoices } from './choices.js';
import { scopesOf } from './entity-scopes.js';
import { loadedEntities } from './lazy-choices.js';

/** What each relation held when it was loaded under scopes. A save unlinks no row but these. */
const seen = shared('seenRelations', () => new WeakMap<object, Map<string, ObjectLiteral[]>>());

/** Whether a load of this relation may leave rows out. */
export function mayHideRows(relation: Relation, ownerChoices: Choices | undefined): boolean {
  return (
    scopesOf(relation.inverseEntityMetadata).declared ||
    relationChoices(ownerChoices, relation) !== undefined
  );
}

export function seenRows(owner: object, relation: Relation): readonly ObjectLiteral[] | undefined {
  return seen.get(owner)?.get(relation.propertyPath);
}

export function rememberSeenRows(owner: object, relation: Relation, rows: ObjectLiteral[]): void {
  const byRelation = seen.get(owner);
  if (byRelation) byRelation.set(relation.propertyPath, rows);
  else seen.set(owner, new Map([[relation.propertyPath, rows]]));
}

/** Remembers the loaded relations of these entities, at every depth. */
export function rememberSeenRelations(
  entity: Pick<EntityMetadata, 'relations'>,
  owners: readonly ObjectLiteral[],
  choices: Choices | undefined,
  // A listener may have pointed a child back at its parent.
  visited = new Set<object>(),
): void {
  for (const relation of entity.relations) {
    const hides = mayHideRows(relation, choices);
    const next: ObjectLiteral[] = [];
    for (const owner of owners) {
      if (relation.getEntityValue(owner) === undefined) continue;
      const rows = loadedEntities(relation, owner);
      if (hides) rememberSeenRows(owner, relation, rows);
      for (const row of rows) if (visited.size < visited.add(row).size) next.push(row);
    }
    if (next.length === 0) continue;
    const inner = relationChoices(choices, relation);
    rememberSeenRelations(relation.inverseEntityMetadata, next, inner, visited);
  }
}
