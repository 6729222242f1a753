import type { ObjectLiteral } from 'typeorm';
import { invalidArgument, missingSetup, ScopekitError } from '../../errors.js';
import { type Declarable, invalidDeclaration, nameOf } from '../../typeorm/metadata/registry.js';
import { isPlainObject, isRecord } from '../../values.js';
import { type Ancestor, ancestorFor, assertShallow, leadsBack } from './ancestors.js';
import type { PropertySeed } from './definitions.js';
import { faker } from './faker.js';
import { type Blueprint, type Graph, instanceOf } from './graph.js';
import { runWaiting, settled, type Steps } from './sync-or-async.js';

/** What to make. Both spellings come down to this. */
export interface Recipe {
  readonly entity: Declarable;
  readonly context?: unknown;
  readonly maps?: readonly ((row: ObjectLiteral) => unknown)[];
  readonly overrides?: ObjectLiteral;
  readonly skipped?: readonly string[];
}

/** A factory keeps its recipe under this, in either build. */
export const RECIPE: unique symbol = Symbol.for('typeorm-scopekit.recipe');

function recipeIn(value: unknown): Recipe | undefined {
  return isRecord(value) ? (value as { [RECIPE]?: Recipe })[RECIPE] : undefined;
}

const hasFactory = (value: unknown): boolean =>
  Array.isArray(value) ? value.some(recipeIn) : recipeIn(value) !== undefined;

/** Reading a lazy relation would load it. TypeORM keeps its value, and a promise that it was given, under these keys. */
const slotsOf = (property: string): string[] => [
  property,
  `__${property}__`,
  `__promise_${property}__`,
];

function has(row: ObjectLiteral, property: string): boolean {
  return slotsOf(property).some(
    (slot) => Object.getOwnPropertyDescriptor(row, slot)?.value !== undefined,
  );
}

function clear(row: ObjectLiteral, property: string): void {
  for (const slot of slotsOf(property)) Reflect.deleteProperty(row, slot);
}

/** The relations whose key the values give, as `authorId` gives that of `author`. */
function keyedIn({ keys }: Blueprint, values: ObjectLiteral): string[] {
  return [...keys].flatMap(([relation, key]) =>
    key.length > 0 && key.every((property) => has(values, property)) ? relation : [],
  );
}

interface Site {
  readonly graph: Graph;
  readonly ancestors: readonly Ancestor[];
  readonly blueprint: Blueprint;
  readonly row: ObjectLiteral;
}

/** Makes one entity and all that it brings along, and adds them to the graph. */
export function* build(
  recipe: Recipe,
  graph: Graph,
  ancestors: readonly Ancestor[] = [],
): Steps<ObjectLiteral> {
  assertShallow(ancestors);
  const { entity, overrides = {}, skipped = [], maps = [] } = recipe;
  const blueprint = graph.blueprintOf(entity);
  const row = yield* start(blueprint, recipe.context);
  const site = { graph, ancestors, blueprint, row };
  graph.add(row, entity);

  const given = Object.entries(overrides).filter(([, value]) => value !== undefined);
  const parent = ancestors.at(-1);
  const { kind, inverse } = parent?.blueprint.linkAt(parent.property) ?? {};
  // The entity above takes the place of whatever the definition chose.
  if (inverse && (kind === 'one-to-many' || kind === 'one-to-one')) clear(row, inverse);
  const settledHere = [...skipped, ...Object.keys(overrides), ...keyedIn(blueprint, overrides)];
  for (const property of settledHere) clear(row, property);
  yield* makeNested(site);

  const fixed: ObjectLiteral = {};
  for (const [property, value] of given) fixed[property] = yield* valueOf(site, property, value);
  Object.assign(row, fixed);
  yield* fillSeeds(site, [
    ...settledHere,
    ...(blueprint.definition ? keyedIn(blueprint, row) : []),
  ]);

  if (maps.length === 0) return row;
  const finish = (): Promise<void> => runWaiting(applyMaps(site, maps, fixed));
  // Saved rows are mapped late, so that a map sees the keys of the rows that they refer to.
  if (graph.dataSource) graph.finishes.set(row, finish);
  else yield* settled(finish());
  return row;
}

function* start({ entity, definition }: Blueprint, context: unknown): Steps<ObjectLiteral> {
  if (!definition) return instanceOf(entity);
  const made = yield* settled(definition(faker, context));
  if (!isRecord(made))
    throw invalidArgument(`define(${nameOf(entity)})`, 'a function that returns the entity', made);
  // Listeners run only on an instance.
  return isPlainObject(made) ? Object.assign(instanceOf(entity), made) : made;
}

function* makeNested(site: Site): Steps<void> {
  const { row, blueprint, ancestors } = site;
  for (const [slot, value] of Object.entries<unknown>(row)) {
    if (typeof value !== 'object' || value === null) continue;
    const property = /^__(?:promise_)?(.+)__$/.exec(slot)?.[1] ?? slot;
    if (
      hasFactory(value) &&
      (blueprint.stamped.has(property) || leadsBack(ancestors, blueprint, property))
    ) {
      clear(row, property);
    } else {
      row[property] = yield* valueOf(site, property, value);
    }
  }
}

function* valueOf(site: Site, property: string, given: unknown): Steps<unknown> {
  const value = yield* settled(given);
  const recipe = recipeIn(value);
  if (recipe) return yield* buildBelow(site, property, recipe);
  if (!Array.isArray(value) || !(hasFactory(value) || site.blueprint.linkAt(property)))
    return value;
  const items: unknown[] = [];
  for (const item of value as unknown[]) items.push(yield* valueOf(site, property, item));
  return items;
}

function* buildBelow(
  { graph, ancestors, blueprint, row }: Site,
  property: string,
  recipe: Recipe,
): Steps<ObjectLiteral> {
  const made = yield* build(recipe, graph, [...ancestors, { row, blueprint, property }]);
  if (blueprint.linkAt(property)?.kind === 'embedded') graph.rows.delete(made);
  return made;
}

/** With a definition, `@Seed` fills only what that left out. */
function* fillSeeds(site: Site, except: readonly string[]): Steps<void> {
  const { row, blueprint, ancestors } = site;
  for (const [property, seed] of blueprint.seeds) {
    if (except.includes(property) || blueprint.stamped.has(property)) continue;
    if ((blueprint.definition && has(row, property)) || leadsBack(ancestors, blueprint, property))
      continue;
    const value = seed.value
      ? yield* valueOf(site, property, seed.value(faker, row))
      : yield* related(site, property, seed);
    if (value !== undefined) row[property] = value;
  }
}

/** It never makes an entity of a kind that is above already, which is what ends every circle. */
function* related(site: Site, property: string, { amount }: PropertySeed): Steps<unknown> {
  const { graph, ancestors, blueprint, row } = site;
  const link = blueprint.linkAt(property);
  const isList = link?.kind === 'one-to-many' || link?.kind === 'many-to-many';
  if (!link?.target || (amount !== undefined && !isList)) {
    const problem = link?.target
      ? 'has an amount, but is no list.'
      : 'is no relation to a class. Give @Seed a function.';
    throw invalidDeclaration(nameOf(blueprint.entity), `"${property}" ${problem}`);
  }
  const above = link.kind === 'embedded' ? undefined : ancestorFor(ancestors, link);
  if (above) {
    if (link.kind === 'many-to-one' && above.blueprint !== blueprint)
      graph.backLinks.push({ row, property, target: above.row });
    return undefined;
  }
  const made: ObjectLiteral[] = [];
  while (made.length < (amount ?? 1))
    made.push(yield* buildBelow(site, property, { entity: link.target as Declarable }));
  return isList ? made : made[0];
}

function* applyMaps(
  { row, blueprint }: Site,
  maps: NonNullable<Recipe['maps']>,
  fixed: ObjectLiteral,
): Steps<void> {
  for (const map of maps) {
    const result = yield* settled(map(row));
    if (isRecord(result) && result !== row) Object.assign(row, result);
  }
  if (Object.values(Object.assign(row, fixed)).some(hasFactory)) {
    throw new ScopekitError(
      'INVALID_ARGUMENT',
      `A map of ${nameOf(blueprint.entity)} set a property to a factory. Await its create() there, or pass the factory as an override.`,
    );
  }
}

export function* buildMany(recipe: Recipe, amount: number, graph: Graph): Steps<ObjectLiteral[]> {
  const { entity } = recipe;
  const { definition, seeds } = graph.blueprintOf(entity);
  if (!definition && seeds.size === 0) {
    throw missingSetup(
      `${nameOf(entity)} has no factory. Call define() for it and load that file, or put @Seed on its properties.`,
    );
  }
  const rows: ObjectLiteral[] = [];
  while (rows.length < amount) rows.push(yield* build(recipe, graph));
  return rows;
}
