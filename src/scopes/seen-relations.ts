import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { currentFrame, type Frame } from '../context.js';
import { shared } from '../shared-state.js';
import { declaresAnything } from '../soft-delete/graph.js';
import type { Relation } from '../typeorm/members.js';
import { loadedEntities } from '../typeorm/relation-values.js';
import { type Choices, relationChoices } from './choices.js';
import { scopesOf } from './entity-scopes.js';

/** What a relation held when it was loaded under scopes. */
export interface Seen {
  readonly rows: readonly ObjectLiteral[];
  /** Set if only tenants narrowed it. Whatever that frame shows now was then not hidden either. */
  readonly frame: Frame | undefined;
}

const seen = shared('seenRelations', () => new WeakMap<object, Map<string, Seen>>());

/** Whether a load of this relation may leave rows out. */
export function mayHideRows(relation: Relation, ownerChoices: Choices | undefined): boolean {
  const { entityMetadata: owner, inverseEntityMetadata: related } = relation;
  if (scopesOf(related).declared || relationChoices(ownerChoices, relation)) return true;
  // A row that was deleted at the load may be restored by the time of the save.
  return (
    related.deleteDateColumn !== undefined &&
    (ownerChoices !== undefined || declaresAnything(owner) || declaresAnything(related))
  );
}

export function seenOf(owner: object, relation: Relation): Seen | undefined {
  return seen.get(owner)?.get(relation.propertyPath);
}

export function rememberSeen(owner: object, relation: Relation, value: Seen): void {
  const byRelation = seen.get(owner);
  if (byRelation) byRelation.set(relation.propertyPath, value);
  else seen.set(owner, new Map([[relation.propertyPath, value]]));
}

/** The `frame` of a relation that is loaded now, with these choices for it. */
export function frameOfLoad(relation: Relation, choices: Choices | undefined): Frame | undefined {
  const related = relation.inverseEntityMetadata;
  if (choices || related.deleteDateColumn) return undefined;
  return scopesOf(related).defaults.every(({ scope }) => scope.tenantProperty)
    ? currentFrame()
    : undefined;
}

/** Remembers the loaded relations of these entities, at every depth. */
export function rememberSeenRelations(
  entity: Pick<EntityMetadata, 'relations'>,
  owners: readonly ObjectLiteral[],
  choices: Choices | undefined,
  trimmed?: ReadonlySet<Relation>,
  // A listener may have pointed a child back at its parent.
  visited = new Set<object>(),
): void {
  for (const relation of entity.relations) {
    const isTrimmed = trimmed?.has(relation) ?? false;
    const hides = isTrimmed || mayHideRows(relation, choices);
    const inner = relationChoices(choices, relation);
    const frame = isTrimmed ? undefined : frameOfLoad(relation, inner);
    const next: ObjectLiteral[] = [];
    for (const owner of owners) {
      if (relation.getEntityValue(owner) === undefined) continue;
      const rows = loadedEntities(relation, owner);
      if (hides) rememberSeen(owner, relation, { rows, frame });
      for (const row of rows) if (visited.size < visited.add(row).size) next.push(row);
    }
    if (next.length === 0) continue;
    rememberSeenRelations(relation.inverseEntityMetadata, next, inner, trimmed, visited);
  }
}
