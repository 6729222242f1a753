import { createRequire } from 'node:module';
import type { Faker } from '@faker-js/faker';
import { invalidArgument, missingSetup } from '../../errors.js';
import { shared } from '../../shared-state.js';

const chosen = shared('faker', (): { faker?: Faker } => ({}));

/** What `faker.date.past()` and its kin count from in a seeded run, in place of the clock. */
const REFERENCE_DATE = '2025-01-01T00:00:00Z';

function load(): Faker | undefined {
  try {
    // Required and not imported, as `forEntity().create()` is synchronous.
    return (chosen.faker ??= (
      createRequire(import.meta.url)('@faker-js/faker') as { faker: Faker }
    ).faker);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'MODULE_NOT_FOUND') throw error;
    return undefined;
  }
}

/** Loads the package at its first use, so factories that use none need none. */
export const faker = new Proxy(Object.create(null) as Faker, {
  get(_, name): unknown {
    const loaded = load();
    if (!loaded)
      throw missingSetup(
        'A factory uses faker. Install it: npm install --save-dev @faker-js/faker',
      );
    const member: unknown = Reflect.get(loaded, name);
    return typeof member === 'function' ? member.bind(loaded) : member;
  },
});

export function useFaker(given: Faker | undefined): void {
  if (given) chosen.faker = given;
}

export function seedRandom(seed: unknown): void {
  if (seed === undefined) return;
  if (!Number.isSafeInteger(seed)) throw invalidArgument('randomSeed', 'a whole number', seed);
  load()?.seed(seed as number);
  load()?.setDefaultRefDate(REFERENCE_DATE);
}
