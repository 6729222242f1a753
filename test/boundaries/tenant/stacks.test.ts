import { Column, DeleteDateColumn, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import {
  CascadeSoftDelete,
  runWithContext,
  scopeRepository,
  TenantScope,
  UniqueAmongLive,
  withoutScopes,
} from 'typeorm-scopekit';
import { insertAll, typedQuery } from 'typeorm-scopekit/typed';
import { expect, test, vi } from 'vitest';
import { database, insertRows, refused, useDatabase } from '../../support/database.js';

@TenantScope('orgId')
@UniqueAmongLive(['code'])
@Entity('shelf')
class Shelf {
  @PrimaryColumn('int') id;
  @Column('int') orgId;
  @Column('int', { nullable: true }) code;
  @DeleteDateColumn() deletedAt;
  @CascadeSoftDelete() @OneToMany(() => Book, (book) => book.shelf) books;
}

@TenantScope('orgId')
@Entity('book')
class Book {
  @PrimaryColumn('int') id;
  @Column('int') orgId;
  @DeleteDateColumn() deletedAt;
  @ManyToOne(() => Shelf, (shelf) => shelf.books) shelf;
}

@Entity('poster')
class Poster {
  @PrimaryColumn('int') id;
  @ManyToOne(() => Shelf) shelf;
}

const db = useDatabase([Shelf, Book, Poster], {
  async seed(source) {
    await insertRows(source, 'shelf', [
      { id: 1, orgId: 1, code: 7 },
      { id: 2, orgId: 2 },
      { id: 3, orgId: 1, code: 7, deletedAt: '2020-01-01 00:00:00' },
    ]);
    await insertRows(source, 'book', [{ id: 1, orgId: 1, shelfId: 1 }]);
    await insertRows(source, 'poster', [{ id: 1, shelfId: 1 }]);
  },
});
const shelves = () => scopeRepository(db.source, Shelf);
const books = () => db.source.getRepository(Book);
const posters = () => db.source.getRepository(Poster);
const shelfOf = (id) => books().createQueryBuilder().relation('shelf').of(id);

/** Each returns its promise without awaiting it, so V8 itself forgets it at the first await. */
const withoutTenant = {
  find: () => books().find(),
  findOne: () => books().findOneByOrFail({ id: 1 }),
  findAndCount: () => shelves().findAndCount({ relations: { books: true }, take: 1 }),
  sum: () => shelves().sum('code'),
  join: () => posters().find({ relations: { shelf: true } }),
  stream: () => books().createQueryBuilder().stream(),
  preload: () => books().preload({ id: 1 }),
  paginate: () => shelves().paginate(),
  cursorPaginate: () => shelves().cursorPaginate(),
  iterate: () => shelves().iterate().next(),
  typed: () => typedQuery(db.source.manager, Book, 'b').getMany(),
  insert: () => books().insert({ id: 9 }),
  upsert: () => books().upsert({ id: 9 }, ['id']),
  update: () => shelves().update(1, { code: 8 }),
  delete: () => books().delete(1),
  save: () => books().save({ id: 9 }),
  saveOfInstances: () => db.source.manager.save([books().create({ id: 9 })]),
  remove: () => books().remove({ id: 1 }),
  softDelete: () => books().softDelete(1),
  cascade: () => shelves().softDelete(1),
  softRemove: () => shelves().softRemove({ id: 1 }),
  restore: () => shelves().restore(3),
  purge: () => shelves().purge({ deletedBefore: new Date() }),
  setRelation: () => shelfOf(1).set(1),
  loadRelation: () => shelfOf(1).loadOne(),
};

test.each(Object.keys(withoutTenant))('%s without a tenant shows its line', async (name) => {
  const { stack } = await refused(withoutTenant[name], 'MISSING_TENANT');
  expect(stack).toMatch(new RegExp(`at ${name} \\(.*stacks\\.test\\.ts:\\d+`));
});

test.each([
  ['save', 'OUT_OF_SCOPE', () => shelves().save({ id: 2 })],
  ['save of a tenant', 'OUT_OF_SCOPE', () => shelves().save({ id: 9, orgId: 2 })],
  ['save of a link', 'OUT_OF_SCOPE', () => books().save({ id: 1, shelf: { id: 2 } })],
  ['insert', 'OUT_OF_SCOPE', () => books().insert({ id: 9, shelf: { id: 2 } })],
  ['update', 'OUT_OF_SCOPE', () => books().update(1, { orgId: 2 })],
  ['upsert', 'OUT_OF_SCOPE', () => shelves().upsert({ id: 2, code: 1 }, ['id'])],
  ['relation', 'OUT_OF_SCOPE', () => shelfOf(1).set(2)],
  ['clear', 'OUT_OF_SCOPE', () => books().clear()],
  ['transaction', 'OUT_OF_SCOPE', () => db.source.transaction((m) => m.save(Shelf, { id: 2 }))],
  ['softDelete', 'EMPTY_CRITERIA', () => shelves().softDelete({ id: undefined })],
  ['restore', 'RESTORE_CONFLICT', () => shelves().restore(3)],
  ['recover', 'RESTORE_CONFLICT', () => shelves().recover({ id: 3 })],
  ['cursorPaginate', 'INVALID_CURSOR', () => shelves().cursorPaginate({ after: 'x' })],
  [
    'query',
    'MISSING_SCOPE_PARAMETERS',
    () => books().query(books().createQueryBuilder().getQuery()),
  ],
  ['purge', 'INVALID_TENANT', () => shelves().purge({ deletedBefore: new Date() }), { orgId: 'x' }],
  [
    'insertAll',
    'OUT_OF_SCOPE',
    () => insertAll(db.source.manager, [books().create({ id: 9, shelf: { id: 2 } })]),
  ],
  ['cascade', 'INVALID_TENANT', () => shelves().softDelete(1), { orgId: 'x' }],
  ['softRemove', 'INVALID_TENANT', () => shelves().softRemove({ id: 1 }), { orgId: 'x' }],
  ['save of a shared row', 'MISSING_TENANT', () => posters().save({ id: 9, shelf: { id: 1 } }), {}],
  ['insert of one', 'MISSING_TENANT', () => posters().insert({ id: 9, shelf: { id: 1 } }), {}],
  [
    'later query',
    'MISSING_TENANT',
    () => posters().find({ relations: { shelf: true }, relationLoadStrategy: 'query' }),
    {},
  ],
])('a refused %s shows the line that awaits it', async (_, code, call, context = { orgId: 1 }) => {
  async function lineOfTheApp() {
    await call();
  }
  const { stack } = await refused(() => runWithContext(context, lineOfTheApp), code);
  expect(stack).toMatch(/lineOfTheApp \(.*stacks\.test\.ts:\d+/);
});

test('a refusal leaves the limit of stacks as it was', async () => {
  const { stackTraceLimit } = Error;
  await refused(withoutTenant.save, 'MISSING_TENANT');
  expect(Error.stackTraceLimit).toBe(stackTraceLimit);
});

// mysql2 takes one for each statement.
test.skipIf(database === 'mysql')('a query that passes takes no stack', async () => {
  const work = async (repository) => {
    await repository.save({ id: 9, orgId: 1 });
    await repository.paginate();
    await repository.softDelete(9);
    await repository.delete(9);
  };
  const capture = vi.spyOn(Error, 'captureStackTrace');
  await runWithContext({ orgId: 1 }, () => work(shelves()));
  await withoutScopes(['tenant'], () => work(shelves()));
  await work(shelves().unscoped('tenant'));
  await posters().save({ id: 9 });
  await posters().find();
  expect(capture).not.toHaveBeenCalled();
  capture.mockRestore();
});
