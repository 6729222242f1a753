import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { DefaultScopes, ScopeEntity, Scopes } from 'typeorm-scopekit';
import { expect, test } from 'vitest';
import { related } from '../../support/schemas/blog.js';
import {
  database,
  ids,
  idsInOrder,
  insertRows,
  refused,
  useDatabase,
} from '../../support/database.js';

@DefaultScopes({
  employed: (qb, alias) => qb.leftJoinAndSelect(`${alias}.boss`, 'b').where({ employed: true }),
  bestPaid: (qb, alias) => qb.orderBy(`${alias}.pay`, 'DESC').take(2),
})
@Scopes({ bosses: (qb, alias) => qb.innerJoin(`${alias}.staff`, 's') })
@Entity('worker')
class Worker extends ScopeEntity {
  @PrimaryColumn('int') id;
  @Column('int') pay;
  @Column('boolean') employed;
  @ManyToOne(() => Worker, (worker) => worker.staff) boss;
  @OneToMany(() => Worker, (worker) => worker.boss) staff;
}

@DefaultScopes({ nested: (qb, alias) => qb.innerJoinAndSelect(`${alias}.parent`, 'p') })
@Entity('box')
class Box extends ScopeEntity {
  @PrimaryColumn('int') id;
  @ManyToOne(() => Box) parent;
}

@DefaultScopes({ weakest: (qb, alias) => qb.orderBy(`${alias}.points`) })
@Scopes({
  scored: (qb, alias) => qb.where(`${alias}.points > 0`),
  newest: (qb, alias) => qb.orderBy(`${alias}.id`, 'DESC'),
})
@Entity('player')
class Player extends ScopeEntity {
  @PrimaryColumn('int') id;
  @Column('int') points;
}

const db = useDatabase([Worker, Box, Player], {
  async seed(source) {
    await insertRows(
      source,
      'player',
      [1, 2, 3].map((id) => ({ id, points: 9 - id })),
    );
    await insertRows(source, 'worker', [
      { id: 1, pay: 99, employed: false },
      { id: 2, pay: 30, employed: true, bossId: 1 },
      { id: 3, pay: 20, employed: true, bossId: 2 },
      { id: 4, pay: 10, employed: true, bossId: 2 },
    ]);
  },
});
const query = () => Worker.createQueryBuilder('w');

test('a scope that loads its own entity holds for the loaded rows too', async () => {
  expect(related(await Worker.find(), 'boss')).toEqual({ 2: null, 3: 2 });
  const joined = await query().leftJoinAndSelect('w.boss', 'b').getMany();
  expect(related(joined, 'boss')).toEqual({ 2: null, 3: 2 });
});

test('one that also filters by them is refused', async () => {
  await refused(() => Box.find(), 'UNSUPPORTED_SCOPE', 'its own entity');
});

test("a subquery does not take a default scope's limit", async () => {
  const all = (qb) => qb.subQuery().select('i.id').from(Worker, 'i').getQuery();
  const workers = query()
    .unscoped()
    .where((qb) => `w.id IN ${all(qb)}`);
  expect(ids(await workers.getMany())).toEqual([2, 3, 4]);
});

test("a subquery's own alias does not borrow a scope's join", async () => {
  const any = (qb) => qb.subQuery().select('1').from(Worker, 's').where('s.id = 2').getQuery();
  const { total } = await query()
    .scoped('bosses')
    .select('SUM(w.pay)', 'total')
    .where((qb) => `EXISTS ${any(qb)}`)
    .getRawOne();
  expect(Number(total)).toBe(30);
});

test.runIf(database === 'postgres')('an order breaks no statistic and no DISTINCT ON', async () => {
  const value = async (sql) => Number((await query().select(sql, 'value').getRawOne()).value);
  expect(await value('stddev(w.pay)')).toBe(10);
  expect(await value('percentile_cont(0.5) WITHIN GROUP (ORDER BY w.pay)')).toBe(20);
  const best = Worker.unscoped('employed').createQueryBuilder('w').distinctOn(['w.employed']);
  expect(idsInOrder(await best.getMany())).toEqual([1, 2]);
});

test('reload() finds an entity that a default scope hides', async () => {
  const worker = Worker.create({ id: 1 });
  await worker.reload();
  expect(worker.pay).toBe(99);
  expect(db.statements).toHaveLength(1);
});

test("iterate goes by key in spite of a default scope's order, so the loop may change that", async () => {
  const walk = async (handle) => {
    const seen = [];
    for await (const player of handle.iterate({ batchSize: 1 })) {
      if (seen.push(player.id) > 9) break;
      await Player.getRepository().increment({ id: player.id }, 'points', 100);
    }
    return seen;
  };
  expect(await walk(Player.scoped('scored'))).toEqual([1, 2, 3]);
  expect(await walk(Player.scoped('newest'))).toEqual([3, 2, 1]);
});
