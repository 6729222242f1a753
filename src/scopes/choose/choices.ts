import type { EntityMetadata } from 'typeorm';
import type { Frame } from '../../context.js';
import { nextId } from '../../shared-state.js';
import { requirePatch } from '../../typeorm/enforcement.js';
import { dataSourceOf, type Relation } from '../../typeorm/members.js';
import type { Access, ScopeDefinition } from '../declare/definitions.js';

export interface NamedUse {
  readonly scope: ScopeDefinition;
  readonly args: object;
}

/** All that a handle or a builder was told about one entity. It never changes. */
export interface Choices {
  readonly id: number;
  readonly entity: EntityMetadata;
  readonly named: readonly NamedUse[];
  /** `ordinary` leaves the required scopes on. Only TypeORM's own look-ups get `all`. */
  readonly lifts: Frame['lifts'];
  readonly lifted: readonly string[];
  readonly deleted?: 'with' | 'only' | undefined;
  /** What `setScope` put in place of the ordinary default scopes and the not-deleted filter. */
  readonly replacement?: NamedUse | false | undefined;
  /** Set by a look-up that asks about another kind of access than its own. */
  readonly access?: Access;
  /** With `all`: a table that has a tenant's column keeps to the context's tenant all the same. */
  readonly inTenant?: boolean;
  /** By the property path of a relation of `entity`. */
  readonly relations: ReadonlyMap<string, Choices>;
}

const NO_RELATIONS: Choices['relations'] = new Map();

export function noChoices(entity: EntityMetadata): Choices {
  return { id: 0, entity, named: [], lifts: 'none', lifted: [], relations: NO_RELATIONS };
}

export function changed(choices: Choices, changes: Partial<Choices>): Choices {
  // Only the patch reads choices, and they can be made for an entity that declares nothing.
  requirePatch(dataSourceOf(choices.entity), choices.entity.name);
  return Object.freeze({ ...choices, ...changes, id: nextId() });
}

/** For look-ups that must find a row whoever has it. */
export function everyRow(entity: EntityMetadata): Choices {
  return { ...noChoices(entity), lifts: 'all', deleted: 'with' };
}

/** For look-ups of rows that the caller already holds. Another tenant may have the same keys, on another server. */
export function heldRows(entity: EntityMetadata, lifted: Choices['lifted'] = []): Choices {
  return { ...everyRow(entity), lifted, inTenant: true };
}

/** For rows that are addressed by key: only the required scopes count, unless they were lifted. */
export function byKey(entity: EntityMetadata, choices: Choices | undefined): Choices {
  const lifts = choices?.lifts === 'all' ? 'all' : 'ordinary';
  return {
    ...(choices ?? noChoices(entity)),
    entity,
    named: [],
    replacement: undefined,
    lifts,
    deleted: 'with',
  };
}

/** For a look-up of rows by key that asks what may be done to them. */
export function forAccess(
  entity: EntityMetadata,
  choices: Choices | undefined,
  access: Access,
): Choices {
  return { ...byKey(entity, choices), access };
}

export function relationChoices(
  choices: Choices | undefined,
  relation: Relation,
): Choices | undefined {
  return choices?.relations.get(relation.propertyPath);
}

/** For code that knows which entity it reads, but not by which path it got there. */
export function choicesAbout(
  choices: Choices | undefined,
  entity: EntityMetadata,
): Choices | undefined {
  if (!choices || choices.entity.tablePath === entity.tablePath) return choices;
  return [...choices.relations.values()].map((inner) => choicesAbout(inner, entity)).find(Boolean);
}

export function isLifted(
  scope: ScopeDefinition,
  choices: Choices | undefined,
  frame: Frame,
): boolean {
  if (frame.lifts === 'all' || choices?.lifts === 'all') return true;
  if (choices?.lifted.includes(scope.name)) return true;

  const keysSetSince = frame.lifted.get(scope.name);
  if (
    keysSetSince &&
    !keysSetSince.some((key) => key === scope.contextKey || scope.readsKey?.(key))
  )
    return true;

  if (scope.required) return false;
  return (
    frame.lifts === 'ordinary' ||
    choices?.lifts === 'ordinary' ||
    choices?.replacement !== undefined
  );
}
