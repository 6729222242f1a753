import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { currentFrame, type Frame } from '../../context.js';
import { shared } from '../../shared-state.js';
import { keyTextOf } from '../../sql/keys.js';
import type { Relation } from '../../typeorm/members.js';
import { loadedEntities } from '../../typeorm/relation-values.js';
import { type Choices, relationChoices } from '../choose/choices.js';
import { scopesOf } from '../declare/entity-scopes.js';
import { declaresAnything } from '../declare/soft-deletion.js';

/** What a relation held when it was loaded under scopes. */
export interface Seen {
  rows: readonly ObjectLiteral[];
  /** Set if only tenants narrowed it. Whatever that frame shows now was then not hidden either. */
  readonly frame: Frame | undefined;
}

const seen = shared('seenRelations', () => new WeakMap<object, Map<string, Seen>>());
const ownersOfLists = shared('ownersOfLists', () => new WeakMap<object, ObjectLiteral>());
/** By the text of their keys. */
const ownersOfRows = shared(
  'ownersOfRows',
  () => new WeakMap<object, Map<string, ObjectLiteral>>(),
);

/** Whether a load of this relation may leave rows out. */
export function mayHideRows(relation: Relation, ownerChoices: Choices | undefined): boolean {
  const { entityMetadata: owner, inverseEntityMetadata: related } = relation;
  if (scopesOf(related).declared || relationChoices(ownerChoices, relation)) return true;
  if (scopesOf(owner).mayLoad) return true;
  // A row that was deleted at the load may be restored by the time of the save.
  return (
    related.deleteDateColumn !== undefined &&
    (ownerChoices !== undefined || declaresAnything(owner) || declaresAnything(related))
  );
}

/** What a relation held at the load of this entity, or at that of the entity which it is a copy of. */
export function seenOf(owner: ObjectLiteral, relation: Relation): Seen | undefined {
  const at = (entity: object | undefined): Seen | undefined =>
    entity && seen.get(entity)?.get(relation.propertyPath);
  return at(owner) ?? at(originalOf(relation.entityMetadata, owner));
}

/** A copy such as `{ ...book }` still holds the lists and the rows that were loaded into the original. */
function originalOf(entity: EntityMetadata, copy: ObjectLiteral): ObjectLiteral | undefined {
  const text = (row: ObjectLiteral): string => keyTextOf(entity.primaryColumns, row);
  for (const relation of entity.relations) {
    const value: unknown = relation.getEntityValue(copy);
    if (typeof value !== 'object' || value === null) continue;
    const owner = ownersOfLists.get(value);
    if (owner && text(owner) === text(copy)) return owner;
    for (const row of loadedEntities(relation, copy)) {
      const original = ownersOfRows.get(row)?.get(text(copy));
      if (original) return original;
    }
  }
  return undefined;
}

/** A shallow copy that counts as loaded with all that the original was. */
export function copyOfLoaded(original: ObjectLiteral): ObjectLiteral {
  const copy = Object.assign({}, original);
  const byRelation = seen.get(original);
  if (byRelation) seen.set(copy, byRelation);
  return copy;
}

/** Has `target` count as loaded with what `source` was, unless it is another row or was loaded itself. */
export function passOnSeen(
  entity: EntityMetadata,
  source: ObjectLiteral,
  target: ObjectLiteral,
): void {
  for (const relation of entity.relations) {
    const known =
      relation.getEntityValue(source) === undefined ? undefined : seenOf(source, relation);
    if (
      known &&
      !seen.get(target)?.has(relation.propertyPath) &&
      entity.compareEntities(source, target)
    )
      rememberSeen(target, relation, known);
  }
}

export function rememberSeen(owner: ObjectLiteral, relation: Relation, value: Seen): void {
  const byRelation = seen.get(owner);
  if (byRelation) byRelation.set(relation.propertyPath, value);
  else seen.set(owner, new Map([[relation.propertyPath, value]]));

  // With a frame, a copy that is judged by what is visible now fares the same.
  const list: unknown = !value.frame && relation.getEntityValue(owner);
  if (Array.isArray(list)) ownersOfLists.set(list, owner);
}

/** The rows that an entity is written with are rows that its holder knows, and so may take out later. */
export function addSeen(known: Seen, held: readonly ObjectLiteral[]): void {
  if (held.length > 0) known.rows = [...new Set([...known.rows, ...held])];
}

/** Where one query narrowed a relation, so that no later look tells what it showed. A new list then still can. */
function rememberOwner(
  owner: ObjectLiteral,
  relation: Relation,
  rows: readonly ObjectLiteral[],
): void {
  const text = keyTextOf(relation.entityMetadata.primaryColumns, owner);
  for (const row of rows) {
    const owners = ownersOfRows.get(row) ?? new Map<string, ObjectLiteral>();
    ownersOfRows.set(row, owners.set(text, owner));
  }
}

/** The `frame` of a relation that is loaded now, with these choices for it. */
export function frameOfLoad(relation: Relation, choices: Choices | undefined): Frame | undefined {
  const related = relation.inverseEntityMetadata;
  if (choices || related.deleteDateColumn) return undefined;
  // A row may gain a tenant by a membership.
  return scopesOf(related).defaults.every(({ scope }) => scope.tenancy?.byMembers === false)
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
      if (isTrimmed || inner) rememberOwner(owner, relation, rows);
      for (const row of rows) if (visited.size < visited.add(row).size) next.push(row);
    }
    if (next.length === 0) continue;
    rememberSeenRelations(relation.inverseEntityMetadata, next, inner, trimmed, visited);
  }
}
