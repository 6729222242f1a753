import type { ObjectLiteral } from 'typeorm';
import { circularDependency } from '../../errors.js';
import type { DeclaredLink } from '../../typeorm/metadata/declared-members.js';
import { nameOf } from '../../typeorm/metadata/registry.js';
import type { Blueprint } from './graph.js';

/** An entity above the one that is being made, and its property that leads down. */
export interface Ancestor {
  readonly row: ObjectLiteral;
  readonly blueprint: Blueprint;
  readonly property: string;
}

const MAX_DEPTH = 50;

function isOf({ blueprint: { entity } }: Ancestor, target: unknown): boolean {
  return (
    entity === target ||
    (typeof target === 'function' &&
      typeof entity === 'function' &&
      entity.prototype instanceof target)
  );
}

/** Whether a property is the other side of the relation that led here. Either side may say so. */
export function leadsBack(
  ancestors: readonly Ancestor[],
  blueprint: Blueprint,
  property: string,
): boolean {
  const parent = ancestors.at(-1);
  if (!parent) return false;
  const link = blueprint.linkAt(property);
  return (
    parent.blueprint.linkAt(parent.property)?.inverse === property ||
    (link?.inverse === parent.property && isOf(parent, link.target))
  );
}

/** The nearest entity above of the kind that a relation leads to. */
export function ancestorFor(
  ancestors: readonly Ancestor[],
  { target }: DeclaredLink,
): Ancestor | undefined {
  return ancestors.findLast((ancestor) => isOf(ancestor, target));
}

/** A factory may call itself, as for a tree whose depth is in the context, but not without end. */
export function assertShallow(ancestors: readonly Ancestor[]): void {
  if (ancestors.length < MAX_DEPTH) return;
  const names = ancestors
    .slice(MAX_DEPTH / 2)
    .map(({ blueprint, property }) => `${nameOf(blueprint.entity)}.${property}`);
  throw circularDependency(
    'Factories make each other',
    [...new Set(names)],
    'Override one of these properties, or end the chain by the context.',
  );
}
