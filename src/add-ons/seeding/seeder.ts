import type { DataSource } from 'typeorm';
import { circularDependency } from '../../errors.js';
import { checkOptions } from '../../options.js';
import { shared } from '../../shared-state.js';
import { invalidDeclaration } from '../../typeorm/metadata/registry.js';
import type { Factory } from './factory.js';

/** A seeder class. It may have a `seed` method in place of `run`. */
export interface Seeder {
  run(factory: Factory, dataSource: DataSource): unknown;
}

/** A seeder class with a `seed` method. */
export interface BaseSeeder {
  seed(factory: Factory, dataSource: DataSource): unknown;
}

/** One whose constructor takes arguments needs the `resolver` of a run. */
export type SeederClass = new (...args: never[]) => Seeder | BaseSeeder;

/** A name serves where importing the class would make a circle of imports. */
type Others = readonly (SeederClass | string)[];

interface Placement {
  readonly runsBefore: Others;
  readonly runsAfter: Others;
}

const placements = shared('seederPlacements', () => new WeakMap<object, Placement>());

/**
 * Marks a seeder class, and says when it runs.
 *
 * @example
 * \@Seeder({ runsAfter: [UserSeeder] })
 * class PostSeeder { seed() { return forEntity(Post).persistMany(20); } }
 */
export function Seeder(options: Partial<Placement> = {}): (target: SeederClass) => void {
  return (target) => {
    const names = ['runsBefore', 'runsAfter'];
    checkOptions(options, { owner: `${target.name}: @Seeder`, names, code: 'INVALID_DECLARATION' });
    const { runsBefore = [], runsAfter = [] } = options;
    const placement = { runsBefore: [runsBefore].flat(), runsAfter: [runsAfter].flat() };
    if (
      ![...placement.runsBefore, ...placement.runsAfter].every((other) =>
        /string|function/.test(typeof other),
      )
    ) {
      throw invalidDeclaration(
        target.name,
        '@Seeder lists something that is no class. If two files import each other, give the name as text.',
      );
    }
    placements.set(target, placement);
  };
}

export function isSeederClass(value: unknown): value is SeederClass {
  if (typeof value !== 'function') return false;
  const { run, seed } = (value.prototype ?? {}) as Record<string, unknown>;
  return placements.has(value) || typeof run === 'function' || typeof seed === 'function';
}

/** For each seeder, those that must run before it. One that is only named still passes its order on. */
function predecessorsOf(seeders: readonly SeederClass[]): Map<SeederClass, SeederClass[]> {
  const before = new Map(seeders.map((seeder): [SeederClass, SeederClass[]] => [seeder, []]));
  for (const [seeder, own] of before) {
    const resolve = (other: SeederClass | string): SeederClass[] => {
      const found =
        typeof other === 'string' ? seeders.filter(({ name }) => name === other) : [other];
      for (const one of found) if (!before.has(one)) before.set(one, []);
      return found;
    };
    const { runsBefore = [], runsAfter = [] } = placements.get(seeder) ?? {};
    own.push(...runsAfter.flatMap(resolve));
    for (const later of runsBefore.flatMap(resolve)) before.get(later)?.push(seeder);
  }
  return before;
}

/** By their declared order, and else as given. */
export function inOrder(seeders: readonly SeederClass[]): SeederClass[] {
  const waiting = predecessorsOf(seeders);
  const blockerOf = (seeder: SeederClass): SeederClass | undefined =>
    waiting.get(seeder)?.find((other) => waiting.has(other));
  const ordered: SeederClass[] = [];
  while (waiting.size > 0) {
    const free = [...waiting.keys()].filter((seeder) => !blockerOf(seeder));
    const next = free.find((seeder) => !seeders.includes(seeder)) ?? free[0];
    if (!next) {
      const path: SeederClass[] = [];
      let [seeder] = waiting.keys();
      for (; seeder && !path.includes(seeder); seeder = blockerOf(seeder)) path.push(seeder);
      const names = path.slice(seeder && path.indexOf(seeder)).map(({ name }) => name);
      throw circularDependency(
        'Seeders wait for each other',
        names,
        'Take one runsAfter or runsBefore away.',
      );
    }
    waiting.delete(next);
    if (seeders.includes(next)) ordered.push(next);
  }
  return ordered;
}
