import type { FindOneOptions, ObjectLiteral } from 'typeorm';
import { currentFrame, runInFrame } from '../../context.js';
import { readMissingViews } from '../../sql/missing-views.js';
import { invalidPagination } from '../errors.js';
import { mapperOf, type Mapping } from '../mapping.js';
import { type PageNumber, wholeNumber } from '../page-numbers.js';
import { sortKeysOf } from '../sort-keys.js';
import { pagedEntities, type PageSource } from '../source.js';
import type { Position } from './cursor-format.js';
import { cursorOrderOf } from './cursor-order.js';
import { stepsBetween } from './keyset.js';

export interface IterateOptions<Entity> extends FindOneOptions<Entity> {
  /** How many entities one statement loads. 1,000 unless given. */
  batchSize?: PageNumber;
}

const MAX_BATCH_SIZE = 100_000;

/**
 * Walks over all the entities a batch at a time, in the context of this call. Unless you give an
 * order it goes by primary key, so the loop may change or delete what it is given.
 *
 * @example
 * for await (const post of iterate(posts, { batchSize: 1000 })) await index(post);
 */
export function iterate<Entity extends ObjectLiteral, Item = Entity>(
  source: PageSource<Entity>,
  options: IterateOptions<Entity> & Mapping<Entity, Item>,
): AsyncGenerator<Awaited<Item>, void, undefined>;
export function iterate<Entity extends ObjectLiteral>(
  source: PageSource<Entity>,
  options?: IterateOptions<Entity>,
): AsyncGenerator<Entity, void, undefined>;
export function iterate(
  source: unknown,
  options: IterateOptions<ObjectLiteral> = {},
): AsyncGenerator<unknown, void, undefined> {
  const frame = currentFrame();
  return walk(source, options, (body) => runInFrame(frame, body));
}

async function* walk(
  source: unknown,
  options: IterateOptions<ObjectLiteral>,
  inContext: <T>(body: () => T) => T,
): AsyncGenerator<unknown, void, undefined> {
  const map = mapperOf(options);
  const size = wholeNumber('batchSize', options.batchSize, 1) ?? 1000;
  if (size > MAX_BATCH_SIZE)
    throw invalidPagination('batchSize', `must be at most ${MAX_BATCH_SIZE}.`);
  const paged = inContext(() => pagedEntities(source, options));
  const keys = inContext(paged.hasChosenOrder) ? sortKeysOf(paged.query) : [];
  await inContext(() => readMissingViews(paged.query));
  const order = await inContext(() => cursorOrderOf(paged, keys));

  let from: Position | undefined;
  for (let hasMore = true; hasMore;) {
    const next = { order, from, showsRows: map !== undefined };
    const batch = await inContext(() => stepsBetween(paged, next, size));
    ({ hasMore } = batch);
    from = batch.steps.at(-1)?.position();
    for (const { entity, firstRow = {} } of batch.steps)
      if (entity) yield map ? inContext(() => map(entity, firstRow)) : entity;
  }
}
