import { BaseEntity, Column, DeleteDateColumn, Entity, IsNull, Not, PrimaryColumn } from 'typeorm';
import { patchSelectQueryBuilder, scopeRepository } from 'typeorm-scopekit';
import { expect, test } from 'vitest';
import {
  ids,
  idsInOrder,
  insertRows,
  isTypeorm1,
  refused,
  useDatabase,
} from '../support/database.js';

patchSelectQueryBuilder();

@Entity('task')
class Task extends BaseEntity {
  static scope = {
    default: { done: false },
    done: { done: true },
    trashed: { deletedAt: Not(IsNull()) },
  };
  @PrimaryColumn('int') id;
  @Column('boolean') done;
  @DeleteDateColumn() deletedAt;
}

@Entity('token')
class Token {
  static scope = { read: 'posts:read' };
  @PrimaryColumn('int') id;
  @Column('int', { default: 1 }) size;
}

const db = useDatabase([Task, Token], {
  async seed(source) {
    const rows = [1, 2, 3, 4, 5, 6].map((id) => ({
      id,
      done: id > 4,
      deletedAt: id % 3 ? null : '2020-01-01 00:00:00',
    }));
    await insertRows(source, 'task', rows);
    await insertRows(source, 'token', [{ id: 1 }]);
  },
});
const tasks = () => db.source.getRepository(Task);
const query = () => tasks().createQueryBuilder('t').orderBy('t.id');

test('static scope declares a default scope and named ones', async () => {
  expect(ids(await tasks().find())).toEqual([1, 2, 4]);
  expect(
    ids(await scopeRepository(db.source, Task).unscoped('default').scoped('done').find()),
  ).toEqual([5]);
});

test('a static of that name that holds no scopes is left alone', async () => {
  expect(await db.source.manager.count(Token)).toBe(1);
});

test('setScope replaces the default scope and the not-deleted filter', async () => {
  expect(ids(await query().setScope('done').getMany())).toEqual([5, 6]);
  expect(ids(await query().setScope('done').setScope('trashed').getMany())).toEqual([3, 6]);
  expect(await query().setScope(false).getCount()).toBe(6);
  expect(ids(await query().setScope(false).setScope().getMany())).toEqual([1, 2, 4]);
  await refused(() => query().setScope('don'), 'UNKNOWN_SCOPE', 'Did you mean "done"?');
});

test('so does the find option scope', async () => {
  expect(ids(await tasks().find({ scope: 'trashed' }))).toEqual([3, 6]);
  expect(await tasks().count({ scope: false })).toBe(6);
  expect(await tasks().findOne({ where: { id: 6 }, scope: 'done' })).toMatchObject({ id: 6 });
  expect(await tasks().count({ scope: 'default' })).toBe(3);
});

test.skipIf(isTypeorm1)('findByIds takes find options or conditions, on each face', async () => {
  const some = [1, 2, 3, 5];
  for (const find of [
    (given) => tasks().findByIds(some, given),
    (given) => scopeRepository(db.source, Task).findByIds(some, given),
    (given) => db.source.manager.findByIds(Task, some, given),
    (given) => Task.findByIds(some, given),
  ]) {
    expect(ids(await find())).toEqual([1, 2]);
    expect(ids(await find({ scope: 'done' }))).toEqual([5]);
    expect(ids(await find({ scope: false, where: [{ id: 6 }, { id: 3 }] }))).toEqual([3]);
    expect(ids(await find({ id: Not(1) }))).toEqual([2]);
  }
  const all = scopeRepository(db.source, Task).unscoped();
  expect(idsInOrder(await all.findByIds(some, { order: { id: 'DESC' } }))).toEqual([5, 2, 1]);
  expect(await tasks().findByIds([], { scope: false })).toEqual([]);
  await refused(() => tasks().findByIds(some, { scope: 'don' }), 'UNKNOWN_SCOPE');
  await refused(() => tasks().findByIds(some, { scope: 'done', id: 5 }), 'INVALID_ARGUMENT');
  await refused(
    () => db.source.manager.findByIds(Token, [1], { size: 2 }),
    'INVALID_ARGUMENT',
    'cannot tell',
  );
});

test('paginate, paginateRaw, current and size choose a page', async () => {
  expect(idsInOrder(await query().paginate(2, 2).getMany())).toEqual([4]);
  expect(await query().select('t.id', 'id').paginateRaw('2', '1').getRawMany()).toEqual([
    { id: 2 },
  ]);
  const [page, total] = await tasks().findAndCount({ current: '2', size: 2, order: { id: 'ASC' } });
  expect([idsInOrder(page), total]).toEqual([[4], 3]);
  expect(await tasks().find({ size: 2 })).toHaveLength(2);
  await refused(() => query().paginate(1, 0), 'INVALID_PAGINATION', '"size"');
  await refused(() => tasks().find({ current: 0, size: 2 }), 'INVALID_PAGINATION');
});
