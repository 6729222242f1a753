import { EventSubscriber } from 'typeorm';
import { ScopeEntity, ScopeRepository, scopeRepository } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import { Post, useBlog } from '../../support/schemas/blog.js';
import { database, ids, refused, tableRows } from '../../support/database.js';

let onLoad;

@EventSubscriber()
class Listener {
  afterLoad() {
    const listener = onLoad;
    onLoad = undefined;
    return listener?.();
  }
}

const db = useBlog({ subscribers: [Listener] });
const pause = () => new Promise((resolve) => setTimeout(resolve, 2));

class Plain extends ScopeRepository {
  calls = 0;
  countByArrow = async () => (await pause(), this.count());

  constructor(dataSource, label) {
    super(Post, dataSource.createEntityManager());
    this.secret = label;
  }
  get label() {
    return this.secret;
  }
  async labelledCount() {
    this.calls++;
    await pause();
    return [this.label, await super.count()];
  }
  async *each() {
    await pause();
    yield* await this.find();
  }
  popular() {
    return this.scoped('popular');
  }
  query() {
    return this.createQueryBuilder('p');
  }
  async rename(id, status) {
    await pause();
    await this.manager.update(Post, id, { status });
  }
}

class Private extends Plain {
  #label;

  constructor(dataSource, label) {
    super(dataSource, undefined);
    this.#label = label;
  }
  get label() {
    return this.#label;
  }
}

describe.each([Plain, Private])('a handle of the subclass $name', (Subclass) => {
  const create = () => new Subclass(db.source, 'mine');

  test("keeps the subclass's methods and state, and they obey it", async () => {
    const posts = create();
    const all = posts.unscoped();
    expect(all).toBeInstanceOf(Subclass);
    expect(all.label).toBe('mine');
    const counts = await Promise.all([all, posts, all.popular()].map((one) => one.labelledCount()));
    expect(counts).toEqual([
      ['mine', 5],
      ['mine', 4],
      ['mine', 4],
    ]);
    expect(await Promise.all([all.countByArrow(), posts.countByArrow()])).toEqual([5, 4]);
    expect(posts.calls).toBe(3);
  });

  test('holds in the builders and generators that a method returns', async () => {
    const all = create().unscoped();
    const builder = all.query();
    await pause();
    expect(await builder.getCount()).toBe(5);
    const seen = [];
    for await (const post of all.each()) seen.push(post);
    expect(ids(seen)).toEqual([1, 2, 3, 4, 6]);
  });

  test('does not reach a listener that uses the same repository', async () => {
    const posts = create();
    let seen;
    onLoad = async () => (seen = await posts.count());
    await posts.unscoped().each().next();
    expect(seen).toBe(4);
  });

  test('survives extend', async () => {
    const extended = create()
      .unscoped()
      .extend({
        async both() {
          return [await this.count(), await this.labelledCount()];
        },
      });
    expect(await extended.both()).toEqual([5, ['mine', 5]]);
    expect(await extended.onlyDeleted().both()).toEqual([1, ['mine', 1]]);
  });

  test('survives withRepository, and works inside that transaction', async () => {
    const posts = create();
    const work = db.source.transaction(async (manager) => {
      const inside = manager.withRepository(posts.scoped('popular'));
      await inside.rename(2, 'draft');
      expect(await inside.labelledCount()).toEqual(['mine', 2]);
      expect(await inside.unscoped().count()).toBe(4);
      // SQLite has one connection, which sees its own transaction.
      if (database !== 'sqlite') expect(await posts.labelledCount()).toEqual(['mine', 4]);
      throw new Error('roll back');
    });
    await expect(work).rejects.toThrow('roll back');
    expect(await tableRows(db.source, 'post', 'id', 'status')).toContainEqual([2, 'published']);
    expect(posts.manager.queryRunner).toBeUndefined();
  });
});

test("a handle leaves its query runner's manager alone", async () => {
  await db.source.transaction(async (manager) => {
    expect(await scopeRepository(manager, Post).unscoped().count()).toBe(5);
    expect(manager.queryRunner.manager).toBe(manager);
    expect(await manager.count(Post)).toBe(4);
  });
});

test("a handle's manager is a plain one", async () => {
  expect(await db.posts.unscoped().manager.count(Post)).toBe(4);
});

test("TypeORM's own extended repositories keep default scopes", async () => {
  const extended = db.source.getRepository(Post).extend({
    total() {
      return this.count();
    },
  });
  expect(await db.source.transaction((manager) => manager.withRepository(extended).total())).toBe(
    4,
  );
});

test("a class's handle keeps its statics and makes real entities", async () => {
  Object.defineProperty(Post, 'total', {
    value() {
      return this.count();
    },
  });
  const All = Post.unscoped();
  expect([await All.total(), await Post.total()]).toEqual([5, 4]);
  expect(new All().constructor).toBe(Post);
  expect(All.create({ id: 9 })).toBeInstanceOf(Post);
  expect(await All.getRepository().count()).toBe(5);
});

test("a class's handle works with private statics", async () => {
  class Counted extends ScopeEntity {
    static #calls = 0;
    static next() {
      return ++this.#calls;
    }
  }
  expect([Counted.unscoped().next(), Counted.next()]).toEqual([1, 2]);
});

describe('a handle made before the data source is initialized', () => {
  const [popular, misspelt] = [Post.scoped('popular'), Post.scoped('populr')];

  test('works, or is refused, when it is used', async () => {
    expect(await popular.count()).toBe(3);
    await refused(() => misspelt.count(), 'UNKNOWN_SCOPE');
  });
});
