import { readFileSync } from 'node:fs';
import Module, { createRequire } from 'node:module';
import * as typeorm from 'typeorm';
import * as scopekit from 'typeorm-scopekit';
import { expect, test } from 'vitest';

/** Loads packages on a copy of TypeORM 0.3 that nothing has patched. */
function loadAnew(...names) {
  const require = createRequire(import.meta.url);
  for (const path of Object.keys(require.cache))
    if (path.includes('typeorm')) delete require.cache[path];
  delete globalThis.typeormMetadataArgsStorage;
  const resolve = Module._resolveFilename;
  Module._resolveFilename = (name, ...rest) =>
    resolve(name.replace(/^typeorm(?=$|\/)/, 'typeorm-0.3'), ...rest);
  try {
    return names.map((name) => require(name));
  } finally {
    Module._resolveFilename = resolve;
  }
}

/** The answer to each question of the README's table, in its order. Post 2 is a draft. */
async function answers(
  { Column, DataSource, DeleteDateColumn, Entity, ManyToOne, OneToMany, PrimaryColumn, Repository },
  library,
) {
  @Entity('author')
  class Author {
    @PrimaryColumn('int') id;
    @DeleteDateColumn() deletedAt;
    @OneToMany(() => Post, (post) => post.author, { cascade: true }) posts;
  }
  @Entity('post')
  class Post {
    @PrimaryColumn('int') id;
    @Column('text') status;
    @Column('int', { default: 0 }) views;
    @DeleteDateColumn() deletedAt;
    @ManyToOne(() => Author, (author) => author.posts) author;
  }
  library?.patchSelectQueryBuilder();
  library?.DefaultScopes({
    published: (qb, alias) => qb.andWhere(`${alias}.status = 'published'`),
  })(Post);
  library?.CascadeSoftDelete?.()(Author.prototype, 'posts');

  const source = await new DataSource({
    type: 'sqljs',
    entities: [Author, Post],
    synchronize: true,
  }).initialize();
  await source.query('INSERT INTO author (id) VALUES (1), (2)');
  await source.query(
    `INSERT INTO post (id, status, authorId) VALUES (1, 'published', 1), (2, 'draft', 1), (3, 'published', 1), (4, 'published', 2)`,
  );
  const [authors, posts] = [Author, Post].map(
    (entity) => new (library?.ScopeRepository ?? Repository)(entity, source.manager),
  );
  const hidesDraft = (rows) => rows.length > 0 && !rows.some(({ id }) => id === 2);
  const byPost = { relations: { posts: true }, order: { posts: { id: 'ASC' } } };

  const result = [
    hidesDraft(await posts.find()),
    hidesDraft(await posts.createQueryBuilder('p').where('p.id = 2').orWhere('p.id = 1').getMany()),
    hidesDraft((await authors.findOne({ where: { id: 1 }, relations: { posts: true } })).posts),
    await posts.update({ views: 0 }, { views: 1 }).then(({ affected }) => affected === 3),
    await (async () => {
      const admin = posts.unscoped?.() ?? posts;
      return hidesDraft(await posts.find()) && !hidesDraft(await admin.find());
    })(),
    (authors.paginate
      ? (await authors.paginate({ ...byPost, limit: 2 })).items
      : await authors.find({ ...byPost, take: 2 })
    ).length === 2,
    await authors
      .softDelete(2)
      .then(
        async () =>
          (await source.query('SELECT id FROM post WHERE deletedAt IS NOT NULL')).length === 1,
      ),
  ];
  await source.destroy();
  return result.map((holds) => (holds ? 'yes' : 'no'));
}

test("the README's comparison is what the three do", async () => {
  const ours = await answers(typeorm, scopekit);
  const columns = [
    await answers(...loadAnew('typeorm')),
    await answers(...loadAnew('typeorm', 'typeorm-scoped')),
    ours,
  ];
  const claimed = [
    ...readFileSync('README.md', 'utf8')
      .split('**Read, and not run.**')[0]
      .matchAll(/^\|.*\| (yes|no) +\| (yes|no) +\| (yes|no) +\|$/gm),
  ];
  expect(claimed.map(([, ...cells]) => cells)).toEqual(
    ours.map((_, row) => columns.map((column) => column[row])),
  );
});
