import { Column, Entity, PrimaryColumn } from 'typeorm';
import { cursorPaginate } from 'typeorm-scopekit';
import { expect, test } from 'vitest';
import { insertMany } from '../support/schemas/club.js';
import { database, useDatabase } from '../support/database.js';

@Entity('score')
class Score {
  @PrimaryColumn('int') id;
  @Column('int') points;
  @Column('int', { nullable: true }) bonus;
  @Column({ postgres: 'timestamptz', mysql: 'timestamp', sqlite: 'datetime' }[database]) seen;
}

const db = useDatabase([Score], {
  async seed(source) {
    const day = (number) =>
      `${database === 'postgres' ? 'timestamptz ' : ''}'2024-03-0${number} 12:00:00'`;
    const seen = `CASE WHEN n % 2 = 0 THEN ${day(1)} ELSE ${day(2)} END`;
    await insertMany(source, 'score', 1, 10_000, {
      points: 'n % 4',
      bonus: 'NULLIF(n % 4, 0)',
      seen,
    });
    const indexes = ['points, id', 'points DESC, id', 'bonus, id', 'seen, id'];
    // MySQL reads no range backwards in an index with a descending column.
    if (source.options.type === 'mysql') indexes.push('points, id DESC');
    // MariaDB has no index on an expression.
    if (source.options.type !== 'mariadb') indexes.push('(ABS(points - 2)), id');
    for (const [index, columns] of indexes.entries()) {
      await source.query(`CREATE INDEX score_${index} ON score (${columns})`);
    }
    await source.query(`ANALYZE ${database === 'mysql' ? 'TABLE ' : ''}score`);
  },
});

const rowsReadByMysql = (sql, parameters) =>
  db.source.transaction(async (manager) => {
    const soFar = async () =>
      (await manager.query(`SHOW SESSION STATUS LIKE 'Handler_read%'`)).reduce(
        (sum, { Value }) => sum + Number(Value),
        0,
      );
    const before = await soFar();
    await manager.query(sql, parameters);
    return (await soFar()) - before;
  });

/** Asserts that a statement starts at its place in an index, and neither sorts nor reads far. */
const assertSeeks = {
  async postgres(sql, parameters) {
    const plan = JSON.stringify(
      await db.source.query(`EXPLAIN (ANALYZE, FORMAT JSON) ${sql}`, parameters),
    );
    const read = [...plan.matchAll(/"(?:Actual Rows|Rows Removed by Filter)":([\d.]+)/g)];
    expect(Math.max(...read.map(([, rows]) => Number(rows)))).toBeLessThan(200);
  },
  async mysql(sql, parameters) {
    const [plan] = await db.source.query(`EXPLAIN FORMAT=TRADITIONAL ${sql}`, parameters);
    expect(plan.Extra).not.toContain('filesort');
    if (plan.type === 'range') return;
    // A scan of the whole index will do if the page lies where the scan begins.
    expect(await rowsReadByMysql(sql, parameters)).toBeLessThan(200);
  },
  async sqlite(sql, parameters) {
    const plan = (await db.source.query(`EXPLAIN QUERY PLAN ${sql}`, parameters)).map(
      ({ detail }) => detail,
    );
    expect(plan).toEqual([expect.stringMatching(/^SEARCH /)]);
  },
}[database];

test.each([
  ['one direction', { points: 'ASC' }, 5001],
  ['mixed directions', { points: 'DESC', id: 'ASC' }, 5001],
  ['mixed directions, at the end of a tie', { points: 'DESC', id: 'ASC' }, 9998],
  ['a timestamp', { seen: 'ASC' }, 5001],
  ['a timestamp, at its least value', { seen: 'ASC' }, 5000],
  ['a nullable key', { bonus: 'ASC' }, 5001],
  ['a nullable key, among its NULLs', { bonus: 'ASC' }, 5000],
  ['a nullable key, at its greatest value', { bonus: 'ASC' }, 9999],
])('a deep page seeks in the index with %s', async (_, order, id) => {
  const scores = db.source.getRepository(Score);
  const cursor = (await cursorPaginate(scores, { order, where: { id } })).pageInfo.endCursor;
  await assertPagesSeek(scores, { order }, cursor);
});

test('so it does in an index on an expression', async ({ skip }) => {
  skip(db.source.options.type === 'mariadb');
  const scores = db.source.manager.createQueryBuilder(Score, 's').orderBy('ABS(s.points - 2)');
  const cursor = (await cursorPaginate(scores, { where: { id: 5001 } })).pageInfo.endCursor;
  await assertPagesSeek(scores, {}, cursor);
});

async function assertPagesSeek(source, options, cursor) {
  const statements = [];
  db.source.subscribers.push({
    beforeQuery({ query, parameters }) {
      // The look at an expression's type reads none of the table.
      if (!query.includes('probed')) statements.push([query, parameters]);
    },
  });
  await cursorPaginate(source, { ...options, after: cursor });
  await cursorPaginate(source, { ...options, before: cursor });
  db.source.subscribers.pop();

  expect(statements.length).toBeGreaterThan(1);
  for (const statement of statements) await assertSeeks(...statement);
}
