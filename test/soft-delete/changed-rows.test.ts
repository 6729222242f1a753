import { CascadeSoftDelete, scopeRepository } from 'typeorm-scopekit';
import { afterEach, expect, test } from 'vitest';
import { insertRows, useDatabase } from '../support/database.js';
import { deletedIds, markedEntity } from '../support/schemas/markers.js';

const key = { type: 'int', nullable: true };
const toOne = (target) => ({ type: 'many-to-one', target });
const toMany = (target, inverseSide) => ({ type: 'one-to-many', target, inverseSide });

// A post has two parents, and a reply is a plain leaf. A tag declares nothing.
const Member = markedEntity('member', 'date', {
  relations: { posts: toMany('post', 'author'), edits: toMany('post', 'editor') },
});
const Post = markedEntity('post', 'millis', {
  columns: { authorId: key, editorId: key },
  relations: { author: toOne('member'), editor: toOne('member'), replies: toMany('reply', 'post') },
});
const Reply = markedEntity('reply', 'date', {
  columns: { code: { type: 'varchar', length: 9, primary: true, default: 'a' }, postId: key },
  relations: { post: toOne('post') },
});
const Tag = markedEntity('tag', 'date');
CascadeSoftDelete()(Member, 'posts');
CascadeSoftDelete()(Member, 'edits');
CascadeSoftDelete()(Post, 'replies');

const db = useDatabase([Member, Post, Reply, Tag], {
  reset: true,
  async seed(source) {
    await insertRows(source, 'member', [{ id: 1 }, { id: 2 }]);
    await insertRows(source, 'post', [
      { id: 1, authorId: 1 },
      { id: 2, authorId: 1, editorId: 2 },
    ]);
    await insertRows(source, 'reply', [
      { id: 1, postId: 1 },
      { id: 2, postId: 2 },
    ]);
    await insertRows(source, 'tag', [{ id: 1 }, { id: 2 }]);
  },
});
afterEach(() => void (db.source.subscribers.length = 0));

/** Returns what takes the events so far, as sorted lines. */
function watch(more) {
  const events = [];
  db.source.subscribers.push({ afterRowsChanged: (event) => void events.push(event), ...more });
  const line = ({ operation, metadata, ids }) =>
    `${operation} ${metadata.name} ${ids.map(({ id }) => id).sort()}`;
  return Object.assign(() => events.splice(0).map(line).sort(), { events });
}

test('a subscriber learns exactly the rows that a cascade, a restore and a purge changed', async () => {
  const { manager } = db.source;
  const taken = watch();
  await manager.softDelete(Member, 1);
  expect(taken()).toEqual(['softDelete member 1', 'softDelete post 1,2', 'softDelete reply 1,2']);
  await manager.softRemove(Member, [{ id: 1 }, { id: 2 }]);
  expect(taken()).toEqual(['softDelete member 2']);
  // Post 2 stays, with its other parent.
  await manager.recover(Member, { id: 1 });
  expect(taken()).toEqual(['restore member 1', 'restore post 1', 'restore reply 1']);
  await scopeRepository(db.source, Member).purge({ deletedBefore: '2999-01-01' });
  expect(taken.events.find(({ metadata }) => metadata.name === 'reply').ids).toEqual([
    { id: 2, code: 'a' },
  ]);
  expect(taken()).toEqual(['purge member 2', 'purge post 2', 'purge reply 2']);
});

test('it also learns those of a table without a cascade, and only of the entity that it listens to', async () => {
  const { manager } = db.source;
  const taken = watch({ listenTo: () => 'tag' });
  await manager.softDelete(Member, 1);
  expect((await manager.softDelete(Tag, [1, 3])).affected).toBe(1);
  expect((await manager.softRemove(Tag, { id: 2 })).mark).toBeInstanceOf(Date);
  await manager.restore(Tag, [1, 2]);
  await manager.softRemove(Tag, { id: 2 }, { listeners: false });
  expect(taken()).toEqual(['restore tag 1,2', 'softDelete tag 1', 'softDelete tag 2']);
  expect(await deletedIds(db.owner, 'tag', 'date')).toEqual([2]);
});

test('many rows come in batches, each row once', async () => {
  const ids = Array.from({ length: 2100 }, (_, index) => index + 10);
  await db.owner.query(
    `INSERT INTO reply (id, ${db.owner.driver.escape('postId')}) VALUES ${ids.map((id) => `(${id}, 2)`)}`,
  );
  const { events } = watch({ listenTo: () => 'reply' });
  const posts = scopeRepository(db.source, Post);
  for (const call of [
    () => posts.softDelete(2),
    () => posts.purge({ deletedBefore: '2999-01-01' }),
  ]) {
    await call();
    const batches = events.splice(0).map((event) => event.ids.map(({ id }) => id));
    expect(batches.map(({ length }) => length)).toEqual([1000, 1000, 101]);
    expect(batches.flat()).toEqual([2, ...ids]);
  }
});

test('it runs inside the transaction, which its error undoes', async () => {
  const seen = [];
  watch({
    async afterRowsChanged({ manager }) {
      seen.push(await manager.count(Reply));
      throw new Error('The index is down');
    },
  });
  await expect(db.source.manager.softDelete(Member, 1)).rejects.toThrow('index is down');
  expect([seen, await db.source.manager.count(Reply)]).toEqual([[0], 2]);
});

test('without such a subscriber, no row is listed for it', async () => {
  db.source.subscribers.push({ afterSoftRemove() {} });
  await db.source.manager.softDelete(Tag, 1);
  expect(db.statements).toHaveLength(1);
  await db.source.manager.softDelete(Member, 1);
  expect(db.statements.filter((sql) => /^SELECT .reply.\..id/.test(sql))).toEqual([]);
  watch();
  await db.source.manager.restore(Member, 1);
  expect(db.statements.filter((sql) => /^SELECT .reply.\..id/.test(sql))).not.toEqual([]);
});
