import assert from 'node:assert/strict';
import type { EntitySchemaOptions, ObjectLiteral } from 'typeorm';
import { connect, patched, scopekit, unpatched } from './libraries.js';
import { allocatedBy } from './measure.js';
import type { Bench } from './results.js';

function table(name: string, parent?: string, child?: string): EntitySchemaOptions<ObjectLiteral> {
  const cascade = ['soft-remove' as const];
  return {
    name,
    columns: {
      id: { type: 'int', primary: true },
      title: { type: 'varchar', default: 'Title' },
      deletedAt: { type: 'timestamp', deleteDate: true, nullable: true },
    },
    relations: {
      ...(parent && { parent: { type: 'many-to-one', target: parent, inverseSide: 'children' } }),
      ...(child && {
        children: { type: 'one-to-many', target: child, inverseSide: 'parent', cascade },
      }),
    },
    indices: parent ? [{ columns: ['parent'] }] : [],
  };
}

const tables = [
  table('member', undefined, 'post'),
  table('post', 'member', 'reply'),
  table('reply', 'post'),
];

const BY_HAND = {
  softDelete: [
    `UPDATE reply SET "deletedAt" = now() WHERE "deletedAt" IS NULL AND "parentId" IN (SELECT id FROM post WHERE "parentId" = 1 AND "deletedAt" IS NULL)`,
    `UPDATE post SET "deletedAt" = now() WHERE "deletedAt" IS NULL AND "parentId" = 1`,
    `UPDATE member SET "deletedAt" = now() WHERE "deletedAt" IS NULL AND id = 1`,
  ],
  restore: [
    `UPDATE reply SET "deletedAt" = NULL WHERE ("parentId", "deletedAt") IN (SELECT id, "deletedAt" FROM post WHERE ("parentId", "deletedAt") IN (SELECT id, "deletedAt" FROM member WHERE id = 1))`,
    `UPDATE post SET "deletedAt" = NULL WHERE ("parentId", "deletedAt") IN (SELECT id, "deletedAt" FROM member WHERE id = 1)`,
    `UPDATE member SET "deletedAt" = NULL WHERE id = 1`,
  ],
};

/** Member 1 has `posts` posts, and these have `replies` replies between them. */
const SHAPES = [
  { posts: 5000, replies: 0, rounds: 21 },
  { posts: 100, replies: 4900, rounds: 21 },
  { posts: 10_000, replies: 490_000, rounds: 3 },
];

export async function benchSoftDelete({ url, scale, compare }: Bench): Promise<void> {
  const schemas = tables.map((options) => new patched.EntitySchema(options));
  for (const schema of schemas.slice(0, 2)) scopekit.CascadeSoftDelete()(schema, 'children');
  const byHand = tables.map((options) => new unpatched.EntitySchema(options));
  const { plain, ours, close } = await connect(url, byHand, schemas);

  for (const size of SHAPES) {
    const [posts, replies] = [size.posts * scale, size.replies * scale];
    const rounds = Math.ceil(size.rounds / Math.sqrt(scale));
    const fill = (date: string) =>
      plain.query(`
        TRUNCATE member, post, reply;
        INSERT INTO member (id, "deletedAt") VALUES (1, ${date});
        INSERT INTO post (id, "parentId", "deletedAt") SELECT n, 1, ${date} FROM generate_series(1, ${posts}) n;
        INSERT INTO reply (id, "parentId", "deletedAt")
          SELECT n, (n - 1) / ${Math.ceil(replies / posts) || 1} + 1, ${date} FROM generate_series(1, ${replies}) n;
        ANALYZE member, post, reply`);
    const shape = `${size.posts.toLocaleString('en')} children and ${size.replies.toLocaleString('en')} grandchildren`;

    for (const method of ['softDelete', 'restore'] as const) {
      const prepare = () =>
        fill(method === 'restore' ? `'2020-01-01'::timestamp` : 'NULL::timestamp');
      let allocated = 0;
      const contenders = {
        'hand-written SQL': () =>
          plain.transaction(async (manager) => {
            for (const sql of BY_HAND[method]) await manager.query(sql);
          }),
        scopekit: () => ours.manager[method]('member', 1),
      };
      // A single round of the largest shape takes minutes, so there it measures the memory too.
      const withMemory = async () => void (allocated = await allocatedBy(contenders.scopekit));
      const timed = rounds > 1 ? contenders : { ...contenders, scopekit: withMemory };
      await compare(`${method} of ${shape}`, timed, { rounds, prepare, target: 1.25 });

      if (rounds > 1) await prepare().then(withMemory);
      const [{ count }] = await plain.query(
        'SELECT COUNT("deletedAt")::int FROM (TABLE post UNION ALL TABLE reply) x',
      );
      assert.equal(count, method === 'restore' ? 0 : posts + replies);
      console.log(`  scopekit allocated ${(allocated / 1024).toFixed(0)} KiB`);
    }

    // TypeORM's time grows with the square of the rows.
    if (replies > 0 || scale > 1) continue;
    const loadAndRemove = async () => {
      const member = await plain.manager.findOneOrFail<ObjectLiteral>('member', {
        where: { id: 1 },
        relations: { children: true },
      });
      await plain.manager.softRemove('member', member);
    };
    await compare(
      `softRemove of ${shape}`,
      {
        scopekit: () => ours.manager.softRemove('member', { id: 1 }),
        'TypeORM, with them loaded': loadAndRemove,
      },
      { rounds: 1, prepare: () => fill('NULL::timestamp') },
    );
  }
  await close();
}
