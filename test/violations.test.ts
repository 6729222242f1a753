import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  PrimaryColumn,
} from 'typeorm';
import {
  getContext,
  patchSelectQueryBuilder,
  runWithContext,
  scopeRepository,
  TenantScope,
  withoutScopes,
} from 'typeorm-scopekit';
import { insertAll } from 'typeorm-scopekit/typed';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { ids, insertRows, refused, tableRows, useDatabase } from './support/database.js';

@TenantScope('orgId', { missing: 'report' })
@Entity('shop')
class Shop {
  @PrimaryColumn('int') id;
  @Column('int') orgId;
  @Column('int', { default: 0 }) value;
  @DeleteDateColumn() deletedAt;
}

@TenantScope({ through: 'shop' })
@Entity('sale')
class Sale {
  @PrimaryColumn('int') id;
  @ManyToOne(() => Shop, { onDelete: 'CASCADE' }) shop;
}

@TenantScope({ through: 'shop', missing: 'throw' })
@Entity('till')
class Till {
  @PrimaryColumn('int') id;
  @ManyToOne(() => Shop) shop;
}

@Entity('poster')
class Poster {
  @PrimaryColumn('int') id;
  @Column('int', { default: 0 }) value;
  @ManyToOne(() => Shop) shop;
  @ManyToMany(() => Shop) @JoinTable({ name: 'shown' }) shops;
}

const db = useDatabase([Shop, Sale, Till, Poster], {
  reset: true,
  async seed(source) {
    await insertRows(source, 'shop', [
      { id: 1, orgId: 1 },
      { id: 2, orgId: 2 },
    ]);
    await insertRows(source, 'sale', [
      { id: 1, shopId: 1 },
      { id: 2, shopId: 2 },
    ]);
    await insertRows(source, 'poster', [{ id: 1 }]);
  },
});
const of = (entity) => scopeRepository(db.source, entity);

let told;
beforeEach(() => {
  told = [];
  patchSelectQueryBuilder({ onViolation: (error) => told.push(error) });
});
afterEach(() => vi.restoreAllMocks());
const summary = () => told.map(({ code, message }) => `${code} ${message.split(' ')[0]}`);

test.each([
  ['find', () => of(Shop).find().then(ids), [1, 2]],
  ['findAndCount', async () => (await of(Shop).findAndCount({ take: 1 }))[1], 2],
  ['paginate', async () => (await of(Shop).paginate({ limit: 1 })).meta.totalItems, 2],
  [
    'a join',
    () => of(Poster).createQueryBuilder('p').innerJoin(Shop, 's', 's.id = 2').getCount(),
    1,
  ],
  ['insert', async () => (await of(Shop).insert({ id: 3, orgId: 9 })).identifiers, [{ id: 3 }]],
  [
    'save',
    async () =>
      (
        await of(Shop).save([
          { id: 1, orgId: 2 },
          { id: 3, orgId: 9 },
        ])
      ).length,
    2,
  ],
  [
    'upsert',
    () =>
      of(Shop)
        .upsert({ id: 2, orgId: 1 }, ['id'])
        .then(() => tableRows(db.source, 'shop', 'orgId')),
    [1, 1],
  ],
  [
    'insertAll',
    () =>
      insertAll(db.source.manager, [of(Shop).create({ id: 3, orgId: 9 })]).then(() =>
        tableRows(db.source, 'shop', 'id'),
      ),
    [1, 2, 3],
  ],
  ['update', async () => (await of(Shop).update({ value: 0 }, { value: 1 })).affected, 2],
  ['softDelete', async () => (await of(Shop).softDelete([1, 2])).affected, 2],
  ['purge', async () => (await of(Shop).purge({ deletedBefore: new Date() })).skipped, 0],
  ['a link', async () => (await of(Poster).update(1, { shop: { id: 2 } })).affected, 1],
  [
    'a link by SQL',
    async () => (await of(Poster).update(1, { shop: { id: () => '2' } })).affected,
    1,
  ],
  ['a saved link', async () => (await of(Poster).save({ id: 2, shops: [{ id: 2 }] })).id, 2],
  [
    'the relation builder',
    () =>
      of(Poster)
        .createQueryBuilder()
        .relation('shops')
        .of(1)
        .add(2)
        .then(() => tableRows(db.source, 'shown', 'shopId')),
    [2],
  ],
])(
  'without a tenant, %s runs unscoped and is reported once, with its line',
  async (_, call, result) => {
    expect(await call()).toEqual(result);
    expect(summary()).toEqual(['MISSING_TENANT Shop']);
    expect(told[0].stack).toContain('violations.test.ts');
  },
);

test('nothing is reported that would not have thrown', async () => {
  await of(Poster).save({ id: 1, value: 5 });
  await of(Poster).insert({ id: 2 });
  await of(Poster).update(2, { shop: null });
  await of(Poster).delete(2);
  await withoutScopes(['tenant'], () => of(Sale).find());
  await of(Shop).unscoped('tenant').find();
  expect(ids(await runWithContext({ orgId: 2 }, () => of(Sale).find()))).toEqual([2]);
  expect(summary()).toEqual([]);
});

test('a child reports as its parent does, unless it says otherwise', async () => {
  await of(Sale).clear();
  const errors = [
    await refused(() => of(Till).find(), 'MISSING_TENANT'),
    await refused(() => of(Till).save({ id: 1, shop: { id: 1 } }), 'MISSING_TENANT'),
  ];
  expect(summary()).toEqual(['MISSING_TENANT Sale', 'MISSING_TENANT Till', 'MISSING_TENANT Till']);
  expect(told.slice(1).map((error, index) => error === errors[index])).toEqual([true, true]);
});

test('a refusal that is thrown before the first statement is told too', async () => {
  const set = () => of(Till).createQueryBuilder().relation('shop').of(1).set(1);
  expect(told).toEqual([await refused(set, 'MISSING_TENANT')]);
});

test('with a tenant, a refusal is thrown and told, in its context', async () => {
  patchSelectQueryBuilder({
    onViolation: (error) => told.push([error, getContext(), error.stack]),
  });
  const save = async () => void (await of(Sale).save({ id: 2, shop: { id: 1 } }));
  const error = await refused(() => runWithContext({ orgId: 1 }, save), 'OUT_OF_SCOPE');
  expect(told).toEqual([[error, { orgId: 1 }, expect.stringContaining('violations.test.ts')]]);
});

test('a subquery that was made without a tenant does not run for one', async () => {
  const query = of(Poster).createQueryBuilder().whereExists(of(Shop).createQueryBuilder('s'));
  await refused(() => runWithContext({ orgId: 1 }, () => query.getMany()), 'UNSUPPORTED_QUERY');
});

test('a handler that fails or queries changes no outcome', async () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  const queries = [];
  for (const onViolation of [
    () => JSON.parse('{'),
    async () => JSON.parse('{'),
    () => queries.push(of(Shop).count()),
  ]) {
    patchSelectQueryBuilder({ onViolation });
    expect(await of(Shop).count()).toBe(2);
    await refused(() => of(Till).find(), 'MISSING_TENANT');
  }
  expect(await Promise.all(queries)).toEqual([2, 2]);
  expect(warn.mock.calls.map(([message]) => message)).toEqual([
    expect.stringMatching(/onViolation threw/),
  ]);
});

test('without a handler, each entity warns once', async () => {
  patchSelectQueryBuilder({ onViolation: undefined });
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  for (const entity of [Shop, Sale, Shop, Sale]) await of(entity).find();
  await refused(() => of(Till).find(), 'MISSING_TENANT');
  expect(warn.mock.calls.map(([{ code, message }]) => `${code} ${message.split(' ')[0]}`)).toEqual([
    'MISSING_TENANT Shop',
    'MISSING_TENANT Sale',
  ]);
});
