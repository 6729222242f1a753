import {
  ChildEntity,
  Column,
  DataSource,
  DeleteDateColumn,
  Entity,
  JoinColumn,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  TableInheritance,
} from 'typeorm';
import { CascadeSoftDelete, scopeRepository } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import { insertRows, refused, tableRows, useDatabase } from '../support/database.js';
import { deletedIn, soon } from '../support/schemas/families.js';

const LONG_AGO = '2020-01-01 00:00:00';
const loose = { createForeignKeyConstraints: false };
const inOwnerId = () => JoinColumn({ name: 'ownerId' });

/**
 * Posts and videos, whose comments share a table and `ownerId`. `declare` puts the relations on the
 * classes, and returns what a post and a video list, by which property.
 */
function site(name, declare) {
  class Row {
    @DeleteDateColumn() deletedAt;
  }
  @Entity(`${name}_post`)
  class Post extends Row {
    @PrimaryColumn('int', { name: 'post_id' }) id;
  }
  @Entity(`${name}_video`)
  class Video extends Row {
    @PrimaryColumn('int', { name: 'video_id' }) id;
  }
  @TableInheritance({ column: { type: 'varchar', name: 'kind' } })
  @Entity(`${name}_comment`)
  class Comment extends Row {
    @PrimaryColumn('int') id;
    @Column('int', { nullable: true }) ownerId;
  }
  @ChildEntity('post')
  class PostComment extends Comment {}
  @ChildEntity('video')
  class VideoComment extends Comment {}

  const classes = { Post, Video, Comment, PostComment, VideoComment };
  declare(classes, (holder, property, owner, listed, options = loose) => {
    ManyToOne(() => owner, options)(holder.prototype, property);
    inOwnerId()(holder.prototype, property);
    if (!listed) return;
    OneToMany(() => listed, property)(owner.prototype, 'comments');
    CascadeSoftDelete()(owner.prototype, 'comments');
  });
  return { name, ...classes, entities: Object.values(classes) };
}

const sites = [
  site('apart', (c, relate) => {
    relate(c.PostComment, 'post', c.Post, c.PostComment);
    relate(c.VideoComment, 'video', c.Video, c.VideoComment);
  }),
  site('one_name', (c, relate) => {
    relate(c.PostComment, 'owner', c.Post, c.PostComment);
    relate(c.VideoComment, 'owner', c.Video, c.VideoComment);
  }),
  site('list_base', (c, relate) => {
    relate(c.PostComment, 'post', c.Post, c.Comment);
    relate(c.VideoComment, 'video', c.Video, c.Comment);
  }),
  site('in_base', (c, relate) => {
    relate(c.Comment, 'post', c.Post, c.PostComment);
    relate(c.Comment, 'video', c.Video, c.VideoComment);
  }),
];
const unclear = site('unclear', (c, relate) => {
  relate(c.Comment, 'post', c.Post);
  relate(c.Comment, 'video', c.Video);
});
const bound = site('bound', (c, relate) => {
  relate(c.PostComment, 'post', c.Post, undefined, { onDelete: 'CASCADE' });
});

@Entity('shelf')
class Shelf {
  @PrimaryColumn('int') orgId;
  @PrimaryColumn('int') id;
  @DeleteDateColumn() deletedAt;
}
@Entity('org')
class Org {
  @PrimaryColumn('int') orgId;
}
@Entity('book')
class Book {
  @PrimaryColumn('int') id;
  @Column('int') orgId;
  @ManyToOne(() => Shelf, loose)
  @JoinColumn([
    { name: 'orgId', referencedColumnName: 'orgId' },
    { name: 'shelfId', referencedColumnName: 'id' },
  ])
  shelf;
  @ManyToOne(() => Org, loose) @JoinColumn({ name: 'orgId' }) org;
}

const db = useDatabase(
  [...[...sites, unclear, bound].flatMap(({ entities }) => entities), Shelf, Org, Book],
  { reset: true },
);

/** Post 1 and video 1, and comments on the owner 1, numbered from 1. */
async function seed({ name }, deletedAt, comments) {
  await insertRows(db.source, `${name}_post`, [{ post_id: 1, deletedAt }]);
  await insertRows(db.source, `${name}_video`, [{ video_id: 1, deletedAt }]);
  await insertRows(
    db.source,
    `${name}_comment`,
    comments.map(([kind, date = null], at) => ({ id: at + 1, ownerId: 1, kind, deletedAt: date })),
  );
}
const purge = (entity) => scopeRepository(db.source, entity).purge(soon());
const left = ({ name }) => tableRows(db.source, `${name}_comment`, 'id');

describe.each(sites)('classes that share a key column, declared as $name', (one) => {
  test.each([
    ['Post', 'post', 'video'],
    ['Video', 'video', 'post'],
  ])("purging a %s takes its own comments, and minds no other's", async (owner, own, other) => {
    await seed(one, LONG_AGO, [[own, LONG_AGO], [other, LONG_AGO], [other]]);
    expect(await purge(one[owner])).toMatchObject({ purged: { [owner]: 1, Comment: 1 } });
    expect(await left(one)).toEqual([2, 3]);
  });

  test('a live comment keeps its own owner', async () => {
    await seed(one, LONG_AGO, [['post'], ['video']]);
    for (const owner of [one.Post, one.Video])
      expect(await purge(owner)).toMatchObject({ purged: {}, skipped: 1 });
  });

  test('a cascade and its restore keep to their class', async () => {
    await seed(one, null, [['post'], ['video']]);
    const { manager } = db.source;
    const deleted = () => deletedIn(db, `${one.name}_comment`);
    await manager.softDelete(one.Post, 1);
    expect(await deleted()).toEqual([1]);
    await manager.softDelete(one.Video, 1);
    await manager.restore(one.Post, 1);
    expect(await deleted()).toEqual([2]);
    await manager.restore(one.Video, 1);
    expect(await deleted()).toEqual([]);
  });
});

test.each([
  ['is of a class that no entity describes', sites[0], 'audio'],
  ['may belong to either of two tables', unclear, 'post'],
  ['is bound by the foreign key of another class', bound, 'video'],
])('an old row that %s is not purged, and keeps the row it may need', async (_, one, kind) => {
  await seed(one, LONG_AGO, [[kind, LONG_AGO]]);
  expect(await purge(one.Post)).toMatchObject({ skipped: 1 });
  expect(await left(one)).toEqual([1]);
});

test('a key still counts if it shares the tenant with another relation', async () => {
  const shelves = [1, 2].map((id) => ({ orgId: 1, id, deletedAt: LONG_AGO }));
  await insertRows(db.source, 'shelf', shelves);
  await insertRows(db.source, 'book', [{ id: 1, orgId: 1, shelfId: 2 }]);
  expect((await purge(Shelf)).referrers).toEqual(['Book.shelf']);
  expect(await tableRows(db.source, 'shelf', 'id')).toEqual([2]);
});

const initialize = (entities) => () => new DataSource({ type: 'sqljs', entities }).initialize();

test('a cascade by a key that may name a row of either of two tables fails at start-up', async () => {
  const { entities } = site('bad', (c, relate) => {
    relate(c.Comment, 'post', c.Post, c.Comment);
    relate(c.Comment, 'video', c.Video);
  });
  await refused(initialize(entities), 'INVALID_DECLARATION', 'a row of Post or of Video');
});

test('a cascade among classes with different delete columns fails at start-up', async () => {
  @TableInheritance({ column: { type: 'varchar', name: 'kind' } })
  @Entity('item')
  class Item {
    @PrimaryColumn('int') id;
  }
  @ChildEntity()
  class Box extends Item {
    @DeleteDateColumn() deletedAt;
    @CascadeSoftDelete() @OneToMany(() => Toy, (toy) => toy.box) toys;
  }
  @ChildEntity()
  class Toy extends Item {
    @DeleteDateColumn() removedAt;
    @ManyToOne(() => Box) box;
  }
  await refused(initialize([Item, Box, Toy]), 'INVALID_DECLARATION', 'the same for all classes');
});
