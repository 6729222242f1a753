import { cursorPaginate, iterate, paginate } from 'typeorm-scopekit';
import { paginateQuery } from 'typeorm-scopekit/query';
import { describe, expect, onTestFinished, test } from 'vitest';
import { database, idsInOrder } from '../support/database.js';
import { related } from '../support/schemas/blog.js';
import { Artist, useMusic } from '../support/schemas/music.js';

describe.skipIf(database === 'sqlite')('under a lock', () => {
  const db = useMusic();

  async function begin() {
    const runner = db.source.createQueryRunner();
    await runner.startTransaction();
    onTestFinished(async () => {
      if (runner.isTransactionActive) await runner.rollbackTransaction();
      await runner.release();
    });
    return runner;
  }
  async function hold(...held) {
    const runner = await begin();
    for (const id of held) await runner.query(`SELECT id FROM artist WHERE id = ${id} FOR UPDATE`);
    return runner;
  }
  const locking = async (onLocked, shape = (qb) => qb.innerJoinAndSelect('a.albums', 'al')) =>
    shape(db.source.createQueryBuilder(Artist, 'a', await begin()))
      .setLock('pessimistic_write')
      .setOnLocked(onLocked);

  test('SKIP LOCKED fills a page with the entities that are free', async () => {
    await hold(1, 2);
    const builder = await locking('skip_locked');
    const { items, meta } = await paginate(builder, { limit: 2 });
    expect([related(items, 'albums'), meta.totalItems, meta.hasNextPage]).toEqual([
      { 3: [11], 4: [12] },
      2,
      false,
    ]);
    expect((await paginate(builder, { limit: 1 })).meta).toMatchObject({
      totalItems: 2,
      hasNextPage: true,
    });
    expect(idsInOrder((await paginate(builder, { limit: 1, page: 2 })).items)).toEqual([4]);
    expect(idsInOrder((await cursorPaginate(builder, { first: 2 })).items)).toEqual([3, 4]);
    const met = [];
    for await (const { id } of iterate(builder, { batchSize: 1 })) met.push(id);
    expect(met).toEqual([3, 4]);
  });

  test.each([
    ['alone', (qb) => qb.where('a.id < 5')],
    ['with a list', undefined],
  ])('workers that take pages leave no entity between them, %s', async (_, shape) => {
    const take = async () => {
      const builder = (await locking('skip_locked', shape)).orderBy('a.name');
      return idsInOrder((await paginate(builder, { limit: 1 })).items);
    };
    expect([await take(), await take(), await take(), await take(), await take()]).toEqual([
      [2],
      [3],
      [1],
      [4],
      [],
    ]);
  });

  test('an option or a request may add relations', async () => {
    await hold(1);
    const builder = await locking('skip_locked', (qb) => qb);
    const pages = [
      await paginate(builder, { limit: 2, relations: { albums: true } }),
      await paginateQuery(builder, 'limit=2&include=albums', { include: ['albums'] }),
    ];
    for (const { items } of pages) expect(related(items, 'albums')).toEqual({ 2: [4, 5], 3: [11] });
  });

  test('NOWAIT fails for the rows of the page alone', async () => {
    await hold(3);
    const builder = await locking('nowait', (qb) => qb);
    expect(idsInOrder((await paginate(builder, { limit: 2 })).items)).toEqual([1, 2]);
    await expect(paginate(builder, { limit: 3 })).rejects.toThrow(/lock/i);
  });

  test('an entity that stops matching while the page waits for it makes way for the next', async () => {
    const other = await hold(1);
    await other.query("UPDATE artist SET name = 'gone' WHERE id = 1");
    const builder = (await locking(undefined)).where("a.name <> 'gone'");
    const page = paginate(builder, { limit: 2 });
    await expect.poll(() => db.statements.at(-1)).toMatch(/JOIN.*FOR UPDATE/);
    await other.commitTransaction();
    expect(idsInOrder((await page).items)).toEqual([2, 3]);
  });
});
