import type { EntityMetadata } from 'typeorm';
import { invalidArgument } from '../../errors.js';
import { nextId } from '../../shared-state.js';
import { firstRelation } from '../../typeorm/members.js';
import { isPlainObject, isRecord } from '../../values.js';
import type { ScopeDefinition, ScopeFunction } from '../declare/definitions.js';
import { scopesOf } from '../declare/entity-scopes.js';
import { changed, type Choices, type NamedUse, noChoices, relationChoices } from './choices.js';
import { notSoftDeletable, unknownRelation, unknownScope } from './errors.js';

/**
 * One call such as `scoped('popular')`. Its arguments are read at once and its names are looked up
 * when it is taken, so a handle can be made before the data source is initialized.
 */
export type Step = (choices: Choices) => Choices;

const NO_ARGUMENTS = Object.freeze({});

function defaultNames(entity: EntityMetadata): string[] {
  return [...new Set(scopesOf(entity).defaults.map(({ scope }) => scope.name))];
}

function namedUse(entity: EntityMetadata, name: string, args: object): NamedUse {
  const { named } = scopesOf(entity);
  const scope = named.get(name);
  if (scope) return { scope, args };
  const remark = defaultNames(entity).includes(name)
    ? 'That is a default scope: it applies without being asked for.'
    : '';
  throw unknownScope(entity.name, 'named', name, [...named.keys()], remark);
}

export function scoped(given: readonly unknown[]): Step {
  const [first, second] = given;
  const hasArguments = given.length === 2 && typeof second !== 'string';
  if (hasArguments && second !== undefined && second !== null && !isRecord(second)) {
    throw invalidArgument('scoped()', 'an object of arguments after a name', second);
  }
  const names = checkedNames('scoped()', hasArguments ? [first] : given);
  // A copy, so that a caller who reuses the object does not change a handle made earlier.
  const args = isPlainObject(second) ? { ...second } : isRecord(second) ? second : NO_ARGUMENTS;
  return (choices) =>
    changed(choices, {
      named: [...choices.named, ...names.map((name) => namedUse(choices.entity, name, args))],
    });
}

/** Adds a scope that is declared nowhere. It is bracketed, joined and kept as a named one is. */
export function narrowedBy(name: string, body: ScopeFunction): Step {
  return adding(unlisted(name, body));
}

/** The same for filters that are not simply ANDed. Each part keeps its joins in an EXISTS of its own. */
export function narrowedByParts(
  name: string,
  bodies: readonly ScopeFunction[],
  combine: (conditions: readonly string[]) => string,
): Step {
  const parts = bodies.map((body) => unlisted(name, body));
  return adding({ ...unlisted(name, () => undefined), combined: { parts, combine } });
}

function unlisted(name: string, body: ScopeFunction): ScopeDefinition {
  return { id: nextId(), name, kind: 'named', body, required: false, writes: true };
}

function adding(scope: ScopeDefinition): Step {
  return (choices) =>
    changed(choices, { named: [...choices.named, { scope, args: NO_ARGUMENTS }] });
}

export function unscoped(given: readonly unknown[]): Step {
  const names = checkedNames('unscoped()', given);
  return (choices) => {
    if (names.length === 0) return changed(choices, { lifts: 'ordinary' });
    const { entity } = choices;
    const known = defaultNames(entity);
    const unknown = names.find((name) => !known.includes(name));
    if (unknown === undefined) return changed(choices, { lifted: [...choices.lifted, ...names] });
    const remark = scopesOf(entity).named.has(unknown)
      ? 'That is a named scope: it applies only where scoped() asks for it.'
      : '';
    throw unknownScope(entity.name, 'default', unknown, known, remark);
  };
}

export const withDeleted: Step = (choices) => changed(choices, { deleted: 'with' });

export const onlyDeleted: Step = (choices) => {
  if (!choices.entity.deleteDateColumn) throw notSoftDeletable(choices.entity, 'onlyDeleted()');
  return changed(choices, { deleted: 'only' });
};

export function setScope(name: unknown = 'default'): Step {
  if (name !== false && typeof name !== 'string') {
    throw invalidArgument('setScope()', 'a name or false', name);
  }
  return (choices) => {
    if (name === 'default') return changed(choices, { replacement: undefined });
    return changed(choices, {
      replacement: name === false ? false : namedUse(choices.entity, name, NO_ARGUMENTS),
    });
  };
}

export function scopeRelation(path: unknown, choose: unknown): Step {
  if (typeof path !== 'string') throw invalidArgument('scopeRelation()', 'a path first', path);
  const chosen: unknown =
    typeof choose === 'function'
      ? (choose as (relation: RelationSteps) => unknown)(new RelationSteps([]))
      : choose;
  if (!(chosen instanceof RelationSteps)) {
    const example = `a function that returns its choice, as (r) => r.unscoped()`;
    throw invalidArgument(`scopeRelation("${path}")`, example, chosen);
  }
  const descend = (choices: Choices, rest: string): Choices => {
    const relation = firstRelation(choices.entity, rest);
    if (!relation) throw unknownRelation(choices.entity, rest);
    const before = relationChoices(choices, relation) ?? noChoices(relation.inverseEntityMetadata);
    const after =
      rest === relation.propertyPath
        ? takeSteps(before, chosen.steps)
        : descend(before, rest.slice(relation.propertyPath.length + 1));
    const relations = new Map(choices.relations).set(relation.propertyPath, after);
    return changed(choices, { relations });
  };
  return (choices) => descend(choices, path);
}

export function takeSteps(choices: Choices, steps: readonly Step[]): Choices {
  return steps.reduce((current, step) => step(current), choices);
}

export function checkedNames(call: string, given: readonly unknown[]): string[] {
  return given.map((name) => {
    if (typeof name !== 'string') throw invalidArgument(call, 'names of scopes', name);
    return name;
  });
}

/** What the callback of `scopeRelation` gets. */
class RelationSteps {
  constructor(readonly steps: readonly Step[]) {}

  scoped(...given: unknown[]): RelationSteps {
    return this.and(scoped(given));
  }

  unscoped(...given: unknown[]): RelationSteps {
    return this.and(unscoped(given));
  }

  withDeleted(): RelationSteps {
    return this.and(withDeleted);
  }

  onlyDeleted(): RelationSteps {
    return this.and(onlyDeleted);
  }

  scopeRelation(path: unknown, choose: unknown): RelationSteps {
    return this.and(scopeRelation(path, choose));
  }

  private and(step: Step): RelationSteps {
    return new RelationSteps([...this.steps, step]);
  }
}
