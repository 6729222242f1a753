import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import {
  DefaultScopes,
  getContext,
  runWithContext,
  ScopeRepository,
  scopeRepository,
  withoutContext,
  withoutScopes,
} from 'typeorm-scopekit';
import { expect, test } from 'vitest';
import { ids, insertRows, refused, useDatabase } from './support/database.js';

@DefaultScopes({ mine: (qb, alias, { userId }) => qb.where({ userId }) }, { required: true })
@DefaultScopes({ used: (qb, alias) => qb.innerJoin(`${alias}.files`, 'f') })
@Entity('folder')
class Folder {
  @PrimaryColumn('int') id;
  @Column('int') userId;
  @OneToMany(() => File, (file) => file.folder) files;
}

@DefaultScopes(
  { reachable: (qb, alias) => qb.innerJoin(`${alias}.folder`, 'f') },
  { required: true },
)
@Entity('file')
class File {
  @PrimaryColumn('int') id;
  @ManyToOne(() => Folder, (folder) => folder.files) folder;
}

const db = useDatabase([Folder, File], {
  async seed(source) {
    await insertRows(
      source,
      'folder',
      [1, 2, 3].map((id) => ({ id, userId: id === 2 ? 2 : 1 })),
    );
    await insertRows(
      source,
      'file',
      [1, 2].map((id) => ({ id, folderId: id })),
    );
  },
});
const folders = () => scopeRepository(db.source, Folder);
const asUser = (userId, body) => runWithContext({ userId }, body);

test('the context is empty outside, frozen, and added to by a nested call', () => {
  expect(getContext()).toEqual({});
  const values = { a: 1, b: 1 };
  runWithContext(values, () => {
    values.a = 5;
    expect(runWithContext({ b: 2 }, getContext)).toEqual({ a: 1, b: 2 });
    expect(getContext()).toEqual({ a: 1, b: 1 });
    expect(Object.isFrozen(getContext())).toBe(true);
  });
});

test('what is no context is refused', async () => {
  for (const values of [undefined, 7, Promise.resolve({})]) {
    await refused(() => runWithContext(values, () => {}), 'INVALID_ARGUMENT');
  }
});

test('a timer that is made without a context has no values and nothing lifted', async () => {
  class Folders extends ScopeRepository<Folder> {
    later = (body) =>
      withoutContext(() => new Promise((resolve) => setTimeout(() => resolve(body(this)))));
  }
  const handle = new Folders(Folder, db.source.manager).unscoped('mine');
  const inRequest = (body) =>
    asUser(1, () => withoutScopes(['mine'], () => withoutScopes(() => handle.later(body))));

  expect(await inRequest(getContext)).toEqual({});
  await refused(() => inRequest((repository) => repository.find()), 'UNDEFINED_IN_SCOPE');
  expect(ids(await inRequest((repository) => asUser(1, () => repository.find())))).toEqual([1]);
  expect(asUser(1, () => [withoutContext(getContext), getContext()])).toEqual([{}, { userId: 1 }]);
  await refused(() => withoutContext(), 'INVALID_ARGUMENT');
});

test('concurrent requests each see their own rows', async () => {
  const users = Array.from({ length: 60 }, (_, index) => 1 + (index % 2));
  const seen = users.map((user, index) =>
    asUser(user, async () => {
      await new Promise((resolve) => setTimeout(resolve, index % 5));
      return ids(await folders().find({ relations: { files: true }, take: 5 }));
    }),
  );
  expect(await Promise.all(seen)).toEqual(users.map((user) => [user]));
});

test('a builder obeys the context in which it runs', async () => {
  const builder = asUser(1, () => folders().createQueryBuilder('f'));
  expect(ids(await asUser(1, () => builder.getMany()))).toEqual([1]);
  expect(ids(await asUser(2, () => builder.getMany()))).toEqual([2]);
  await refused(
    () => builder.getMany(),
    'UNDEFINED_IN_SCOPE',
    'Scope "mine" of Folder has no value for "userId"',
  );
});

test('only its name lifts a required scope', () =>
  asUser(1, async () => {
    expect(ids(await folders().unscoped().find())).toEqual([1, 3]);
    expect(ids(await withoutScopes(() => folders().find()))).toEqual([1, 3]);
    expect(ids(await folders().find({ scope: false }))).toEqual([1, 3]);
    expect(ids(await folders().unscoped().unscoped('mine').find())).toEqual([1, 2, 3]);
    expect(ids(await withoutScopes(['mine', 'used'], () => folders().find()))).toEqual([1, 2, 3]);
  }));

test("scopes that join each other's entities end, and scopeRelation does not widen them", () =>
  asUser(2, async () => {
    const files = scopeRepository(db.source, File);
    expect(ids(await files.find())).toEqual([2]);
    expect(ids(await files.scopeRelation('folder', (r) => r.unscoped('mine')).find())).toEqual([2]);
  }));

test('a subquery that got a required scope in another context is refused', async () => {
  const inner = (qb) => qb.select('f.id', 'id').from(Folder, 'f');
  const outer = () => db.source.createQueryBuilder();
  for (const build of [
    () => outer().select('x.id', 'id').from(inner, 'x'),
    () => outer().select('1', 'id').fromDummy().whereExists(inner(outer())),
  ]) {
    const builder = asUser(1, build);
    await refused(() => asUser(2, () => builder.getRawMany()), 'UNSUPPORTED_QUERY', '"userId"');
    const sameUser = runWithContext({ userId: '1', other: 1 }, () => builder.getRawMany());
    expect(ids(await sameUser).map(Number)).toEqual([1]);
  }
});
