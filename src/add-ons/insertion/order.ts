import type { ObjectLiteral } from 'typeorm';
import { circularDependency } from '../../errors.js';
import { referencedBy } from '../../typeorm/members.js';
import { knownKey, type Reference } from './references.js';

export interface Order {
  /** The rows of each level refer only to those of earlier ones. */
  readonly levels: readonly ObjectLiteral[][];
  /** The references that close a circle, and are set once all the rows are there. */
  readonly late: ReadonlySet<Reference>;
}

type Waiting = Map<ObjectLiteral, Set<Reference>>;

/** Where no row is free, each waits for another, so any walk comes round. */
function circleIn(waiting: Waiting): Reference[] {
  const places = new Map<ObjectLiteral, number>();
  const path: Reference[] = [];
  let [row] = waiting.keys();
  while (row && !places.has(row)) {
    places.set(row, path.length);
    const [next] = waiting.get(row) ?? [];
    if (next) path.push(next);
    row = next?.target;
  }
  return path.slice(row && places.get(row));
}

function postponable(waiting: Waiting): Reference[] {
  const circle = circleIn(waiting);
  const weak = circle.find(({ relation }) =>
    relation.joinColumns.some(({ isNullable }) => isNullable),
  );
  // All of that relation at once, or a thousand small circles would take a thousand levels.
  if (weak)
    return [...waiting.values()].flatMap((own) =>
      [...own].filter(({ relation }) => relation === weak.relation),
    );
  const names = circle.map(
    ({ relation }) => `${relation.entityMetadata.name}.${relation.propertyPath}`,
  );
  throw circularDependency(
    'New rows refer to each other',
    [...new Set(names)],
    'Make one of these keys nullable.',
  );
}

/** A row that knows its own key may refer to itself in its own statement. */
function needsNoWait({ row, relation, target }: Reference): boolean {
  return row === target && knownKey(referencedBy(relation.joinColumns), row) !== undefined;
}

export function orderOf(references: ReadonlyMap<ObjectLiteral, readonly Reference[]>): Order {
  const waiting: Waiting = new Map();
  const referrers = new Map<ObjectLiteral, Reference[]>(
    [...references.keys()].map((row) => [row, []]),
  );
  const places = new Map([...references.keys()].map((row, index) => [row, index]));
  let free: ObjectLiteral[] = [];
  for (const [row, all] of references) {
    const own = all.filter((reference) => !needsNoWait(reference));
    for (const reference of own) referrers.get(reference.target)?.push(reference);
    if (own.length > 0) waiting.set(row, new Set(own));
    else free.push(row);
  }
  const release = (reference: Reference): void => {
    const own = waiting.get(reference.row);
    if (!own?.delete(reference) || own.size > 0) return;
    waiting.delete(reference.row);
    free.push(reference.row);
  };

  const levels: ObjectLiteral[][] = [];
  const late = new Set<Reference>();
  while (free.length > 0 || waiting.size > 0) {
    // In the order given, so that generated keys follow it.
    const level = free.sort((one, other) => (places.get(one) ?? 0) - (places.get(other) ?? 0));
    free = [];
    if (level.length > 0) levels.push(level);
    for (const reference of level.length > 0 ? [] : postponable(waiting)) {
      late.add(reference);
      release(reference);
    }
    for (const row of level) referrers.get(row)?.forEach(release);
  }
  return { levels, late };
}
