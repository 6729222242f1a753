import { cursorPaginate, DefaultScopes, iterate, paginate, Scopes } from 'typeorm-scopekit';
import { applyQuery, paginateQuery } from 'typeorm-scopekit/query';
import { describe, expect, onTestFinished, test } from 'vitest';
import { database, idsInOrder } from '../support/database.js';
import { related } from '../support/schemas/blog.js';
import { Album, Artist, Genre, useMusic } from '../support/schemas/music.js';

DefaultScopes({ known: (qb, alias) => qb.where(`${alias}.id > 0`) })(Genre);
Scopes({
  whole: (qb, alias) =>
    qb
      .leftJoinAndSelect(`${alias}.label`, 'l')
      .leftJoinAndSelect(`${alias}.genres`, 'g')
      .leftJoinAndSelect(`${alias}.albums`, 'al'),
})(Artist);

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
  async function freeArtists() {
    const sql = 'SELECT id FROM artist ORDER BY id FOR UPDATE SKIP LOCKED';
    return idsInOrder(await db.source.query(sql));
  }
  function untilOneWaits() {
    const sql =
      database === 'postgres'
        ? "SELECT 1 FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database()"
        : `SELECT 1 FROM information_schema.innodb_trx JOIN information_schema.processlist ON id = trx_mysql_thread_id
          WHERE trx_state = 'LOCK WAIT' AND db = DATABASE()`;
    // InnoDB renews its list only after 100 ms without a read.
    return expect
      .poll(() => db.source.query(sql), { interval: 150, timeout: 20_000 })
      .toHaveLength(1);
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

  test.each(['skip_locked', 'nowait'])(
    'added relations load whole while another transaction holds their rows, with %s',
    async (onLocked) => {
      const other = await begin();
      for (const table of ['label', 'genre', 'artist_genre', 'album'])
        await other.query(`SELECT * FROM ${table} FOR UPDATE`);
      const builder = await locking(onLocked, (qb) => qb);
      const relations = { label: true, genres: true, albums: true };
      const rules = { include: Object.keys(relations) };
      const input = 'limit=2&include=label,genres,albums';
      const lock = { mode: 'pessimistic_write', onLocked };
      const artists = builder.queryRunner.manager.getRepository(Artist);

      for (const items of [
        (await paginate(builder, { limit: 2, relations })).items,
        (await cursorPaginate(builder, { first: 2, relations })).items,
        (await paginate(artists, { limit: 2, relations, lock })).items,
        (await paginate(artists.createQueryBuilder(), { limit: 2, relations, lock })).items,
        (await paginate(builder.clone().scoped('whole'), { limit: 2 })).items,
        (await paginateQuery(builder, input, rules)).items,
        await applyQuery(builder.clone(), input, rules).getMany(),
      ]) {
        expect(items.map(({ label }) => label?.name)).toEqual(['zeta', 'alpha']);
        expect(related(items, 'genres')).toEqual({ 1: [1, 2], 2: [2] });
        expect(related(items, 'albums')).toEqual({ 1: [1, 2, 3], 2: [4, 5] });
      }
      expect(await freeArtists()).toEqual([3, 4, 5]);
    },
  );

  test.each([
    ['its first page', 4, [1, 2, 3, 5], (qb, options) => paginate(qb, options)],
    ['its last', 3, [1, 2, 4, 5], (qb, options) => cursorPaginate(qb, { ...options, last: 3 })],
  ])(
    'a lock that waits takes its entities in order, so that workers cannot deadlock: %s',
    async (_, first, others, load) => {
      const other = await hold(first);
      const builder = await locking(undefined, (qb) => qb.where('a.rank > 0'));
      const page = load(builder.orderBy('a.rank', 'DESC'), { relations: { albums: true } });
      await untilOneWaits();
      const free = await freeArtists();
      await other.commitTransaction();
      expect([idsInOrder((await page).items), free]).toEqual([[4, 1, 3], others]);
    },
  );

  test('a page that waits for an entity holds no related row, which its holder may need', async () => {
    const other = await hold(2);
    const builder = await locking(undefined, (qb) => qb);
    const page = paginate(builder, { limit: 2, relations: { label: true, albums: true } });
    await untilOneWaits();
    const free = await other.query('SELECT id FROM label ORDER BY id FOR UPDATE SKIP LOCKED');
    await other.commitTransaction();
    expect([idsInOrder((await page).items), idsInOrder(free)]).toEqual([
      [1, 2],
      [1, 2],
    ]);
  });

  test('the count after applyQuery locks no row', async () => {
    const builder = await locking('skip_locked', (qb) => qb);
    const [items, total] = await applyQuery(builder, 'limit=2', {}).getManyAndCount();
    expect([idsInOrder(items), total, await freeArtists()]).toEqual([[1, 2], 5, [3, 4, 5]]);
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
    await untilOneWaits();
    await other.commitTransaction();
    expect(idsInOrder((await page).items)).toEqual([2, 3]);
  });

  test('a `where` on a list is tested again after the wait', async () => {
    const other = await hold(4);
    await other.query('UPDATE artist SET chart_rank = 9 WHERE id = 4');
    const page = paginate((await begin()).manager.getRepository(Artist), {
      where: { rank: 2, genres: { id: 1 } },
      lock: { mode: 'pessimistic_write' },
    });
    await untilOneWaits();
    await other.commitTransaction();
    expect(idsInOrder((await page).items)).toEqual([1]);
  });

  test('a page that has waited has the relations as the other transaction left them', async () => {
    const other = await hold(3);
    await other.manager.update(Artist, 3, { label: { id: 2 } });
    await other.manager.insert(Album, { id: 13, year: 2024, live: false, artist: { id: 3 } });
    const builder = await locking(undefined, (qb) => qb.where('a.id = 3'));
    const page = paginate(builder, { relations: { label: true, albums: true } });
    await untilOneWaits();
    await other.commitTransaction();
    const { items } = await page;
    expect([items[0].label?.name, related(items, 'albums')]).toEqual(['alpha', { 3: [11, 13] }]);
  });
});
