import {
  AfterRecover,
  AfterSoftRemove,
  Column,
  DeleteDateColumn,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
  UpdateDateColumn,
  VersionColumn,
} from 'typeorm';
import {
  CascadeSoftDelete,
  DefaultScopes,
  DeletedByColumn,
  ScopeEntity,
  scopeRepository,
  Scopes,
  UniqueAmongLive,
} from 'typeorm-scopekit';
import { insertRows, tableRows, useDatabase } from '../database.js';

class Row extends ScopeEntity {
  @PrimaryColumn('int') id;
  @DeleteDateColumn({ name: 'deleted_at' }) deletedAt;
}

@UniqueAmongLive(['email'])
@Scopes({ writers: (qb, alias) => qb.innerJoin(`${alias}.posts`, 'p') })
@Entity('member')
export class Member extends Row {
  @Column('varchar', { nullable: true }) email;
  @DeletedByColumn({ from: 'userId' }) deletedBy;
  @VersionColumn({ default: 1 }) version;
  @CascadeSoftDelete() @OneToMany(() => Post, (post) => post.member) posts;
  @CascadeSoftDelete() @OneToMany(() => Comment, (comment) => comment.member) comments;
  @CascadeSoftDelete() @OneToOne(() => Card) @JoinColumn() card;

  @AfterSoftRemove() @AfterRecover() note() {
    this.noted = this.deletedAt;
  }
}

@Entity('card')
export class Card extends Row {}

@UniqueAmongLive(['slug', 'status'])
@DefaultScopes({ published: { status: 'published' } })
@Entity('post')
export class Post extends Row {
  @Column('varchar', { default: 'published' }) status;
  @Column('varchar', { nullable: true }) slug;
  @DeletedByColumn({ from: 'userId', name: 'deleted_by' }) deletedBy;
  @VersionColumn({ default: 1 }) version;
  @UpdateDateColumn() updatedAt;
  @ManyToOne(() => Member, (member) => member.posts, { onDelete: 'CASCADE' }) member;
  @CascadeSoftDelete()
  @OneToMany(() => Comment, (comment) => comment.post, { cascade: ['soft-remove', 'recover'] })
  comments;
  @CascadeSoftDelete() @OneToMany(() => View, (view) => view.post) views;
  @ManyToMany(() => Tag, { cascade: ['soft-remove', 'recover'] })
  @JoinTable({ name: 'post_tag' })
  tags;
}

/** Has three parents, one of its own kind. */
@Entity('comment')
export class Comment extends Row {
  @ManyToOne(() => Member, (member) => member.comments) member;
  @ManyToOne(() => Post, (post) => post.comments) post;
  @ManyToOne(() => Comment, (comment) => comment.replies) parent;
  @CascadeSoftDelete() @OneToMany(() => Comment, (comment) => comment.parent) replies;
}

@Entity('post_view')
export class View extends Row {
  @ManyToOne(() => Post, (post) => post.views) post;
}

@Entity('tag')
export class Tag extends Row {}

/** Is never soft-deleted. */
@Entity('invoice')
export class Invoice {
  @PrimaryColumn('int') id;
  @ManyToOne(() => Post, { onDelete: 'CASCADE' }) post;
}

const TABLES = { m: 'member', k: 'card', p: 'post', c: 'comment', v: 'post_view', t: 'tag' };

/**
 * Member 1 has card 1, post 1 and the draft 2. Member 2 has post 3.
 * Post 1 has view 1 and member 2's comment 1, with the reply 2 and its reply 3.
 * Post 3 has view 2 and member 1's comment 4.
 */
async function seed(source) {
  const updatedAt = '2020-01-01 00:00:00';
  await insertRows(source, 'card', [{ id: 1 }]);
  await insertRows(source, 'member', [
    { id: 1, email: 'a', cardId: 1 },
    { id: 2, email: 'b' },
  ]);
  await insertRows(source, 'post', [
    { id: 1, memberId: 1, slug: 'first', updatedAt },
    { id: 2, memberId: 1, status: 'draft', updatedAt },
    { id: 3, memberId: 2, updatedAt },
  ]);
  await insertRows(source, 'comment', [
    { id: 1, postId: 1, memberId: 2 },
    { id: 2, parentId: 1 },
    { id: 3, parentId: 2 },
    { id: 4, postId: 3, memberId: 1 },
  ]);
  await insertRows(source, 'post_view', [
    { id: 1, postId: 1 },
    { id: 2, postId: 3 },
  ]);
  await insertRows(source, 'tag', [{ id: 1 }]);
  await insertRows(source, 'post_tag', [{ postId: 1, tagId: 1 }]);
}

export const OF_MEMBER_1 = 'm1 k1 p1 p2 c1 c2 c3 c4 v1';

/** Inserts rows with the keys `from` to `to`. `values` is SQL that may use that key as `n`. */
export async function insertMany(source, table, from, to, values = {}) {
  const digits = `(${[...Array(10).keys()].map((digit) => `SELECT ${digit} AS d`).join(' UNION ALL ')})`;
  const numbers = `SELECT ${from} + a.d + 10 * b.d + 100 * c.d + 1000 * e.d AS n FROM ${digits} a, ${digits} b, ${digits} c, ${digits} e`;
  const columns = ['id', ...Object.keys(values)].map((name) => source.driver.escape(name));
  await source.query(
    `INSERT INTO ${table} (${columns}) SELECT ${['n', ...Object.values(values)]} FROM (${numbers}) x WHERE n <= ${to} ORDER BY n`,
  );
}

export function useClub(options = {}) {
  const db = useDatabase([Member, Card, Post, Comment, View, Tag, Invoice], {
    seed,
    reset: true,
    ...options,
  });
  const repository = (entity) => ({ get: () => scopeRepository(db.source, entity) });
  /** The rows that pass a test of their delete date, as "m1 p2". */
  const list = (test) => async () => {
    const names = [];
    for (const [letter, table] of Object.entries(TABLES)) {
      const rows = await tableRows(db.source, table, 'id', 'deleted_at');
      names.push(...rows.filter(([, date]) => test(date)).map(([id]) => `${letter}${id}`));
    }
    return names.join(' ');
  };
  return Object.defineProperties(
    Object.assign(db, { deleted: list(Boolean), stored: list(() => true) }),
    {
      manager: { get: () => db.source.manager },
      rows: { value: (...args) => tableRows(db.source, ...args) },
      members: repository(Member),
      posts: repository(Post),
      comments: repository(Comment),
    },
  );
}
