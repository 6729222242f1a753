import {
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
} from 'typeorm';
import { DefaultScopes, ScopeEntity, scopeRepository, Scopes } from 'typeorm-scopekit';
import { insertRows, useDatabase } from '../database.js';

@DefaultScopes({ active: (qb, alias) => qb.where(`${alias}.active = :value`, { value: true }) })
@Scopes({ named: (qb, alias, { name }) => qb.where({ name }) })
@Entity('author')
export class Author extends ScopeEntity {
  @PrimaryColumn('int') id;
  @Column('varchar') name;
  @Column('boolean', { default: true }) active;
  @DeleteDateColumn() deletedAt;
  @OneToMany(() => Post, (post) => post.author) posts;
  @OneToOne(() => Profile, (profile) => profile.author) profile;
}

@DefaultScopes({ open: { open: true } })
@Entity('profile')
export class Profile {
  @PrimaryColumn('int') id;
  @Column('boolean') open;
  @OneToOne(() => Author, (author) => author.profile) @JoinColumn() author;
}

@DefaultScopes({ published: { status: 'published' } })
@Scopes({
  popular: (qb, alias, { min = 100 }) => qb.andWhere(`${alias}.views >= :min`, { min }),
  quiet: (qb, alias, { min }) => qb.andWhere(`${alias}.views < :min`, { min }),
  extremes: (qb, alias) => qb.where(`${alias}.views < 20`).orWhere(`${alias}.views > 250`),
  firstOrLast: [{ id: 1 }, { id: 6 }, { id: 3 }],
  newest: (qb, alias) => qb.orderBy(`${alias}.id`, 'DESC'),
  mostViewed: (qb, alias) => qb.orderBy(`${alias}.views`, 'DESC'),
  topTwo: (qb, alias) => qb.orderBy(`${alias}.views`, 'DESC').limit(2),
  commented: (qb, alias) => qb.innerJoin(`${alias}.comments`, 'c'),
  by: (qb, alias, { name }) =>
    qb.innerJoin(`${alias}.author`, 'a').andWhere('a.name = :name', { name }),
  withComments: (qb, alias) => qb.leftJoinAndSelect(`${alias}.comments`, 'c'),
  drafts: (qb) => qb.unscoped('published').where({ status: 'draft' }),
})
@Entity('post')
export class Post extends ScopeEntity {
  @PrimaryColumn('int') id;
  @Column('varchar', { default: 'published' }) status;
  @Column('int', { name: 'view_count', default: 0 }) views;
  @DeleteDateColumn() deletedAt;
  @ManyToOne(() => Author, (author) => author.posts) author;
  @OneToMany(() => Comment, (comment) => comment.post) comments;
  @ManyToMany(() => Tag, (tag) => tag.posts) @JoinTable({ name: 'post_tag' }) tags;
}

@DefaultScopes({ clean: (qb, alias) => qb.where(`${alias}.spam = :value`, { value: false }) })
@Scopes({ from: (qb, alias, { id }) => qb.where({ author: { id } }) })
@Entity('comment')
export class Comment {
  @PrimaryColumn('int') id;
  @Column('boolean', { default: false }) spam;
  @ManyToOne(() => Post, (post) => post.comments) post;
  @ManyToOne(() => Author) author;
}

@DefaultScopes({ listed: { listed: true } })
@Entity('tag')
export class Tag {
  @PrimaryColumn('int') id;
  @Column('boolean') listed;
  @ManyToMany(() => Post, (post) => post.tags) posts;
}

const deletedAt = '2020-01-01 00:00:00';

/** Visible by default: authors 1 and 2, posts 1, 2, 4 and 6, comments 1, 2, 4 and 5, tags 1 and 3. */
async function seed(source) {
  await insertRows(source, 'author', [
    { id: 1, name: 'ann' },
    { id: 2, name: 'bob' },
    { id: 3, name: 'cy', active: false },
    { id: 4, name: 'dee', deletedAt },
  ]);
  await insertRows(source, 'profile', [
    { id: 1, authorId: 1, open: true },
    { id: 2, authorId: 2, open: false },
  ]);
  await insertRows(source, 'post', [
    { id: 1, authorId: 1, view_count: 10 },
    { id: 2, authorId: 1, view_count: 200 },
    { id: 3, authorId: 1, view_count: 300, status: 'draft' },
    { id: 4, authorId: 3, view_count: 150 },
    { id: 5, authorId: 2, view_count: 500, deletedAt },
    { id: 6, authorId: 4, view_count: 260 },
  ]);
  await insertRows(source, 'comment', [
    { id: 1, postId: 1, authorId: 2 },
    { id: 2, postId: 1, authorId: 3 },
    { id: 3, postId: 1, authorId: 1, spam: true },
    { id: 4, postId: 2, authorId: 4 },
    { id: 5, postId: 3, authorId: 1 },
    { id: 6, postId: 4, authorId: 1, spam: true },
  ]);
  await insertRows(source, 'tag', [
    { id: 1, listed: true },
    { id: 2, listed: false },
    { id: 3, listed: true },
  ]);
  const links = [
    [1, 1],
    [1, 2],
    [2, 2],
    [3, 1],
    [4, 1],
    [4, 3],
  ];
  await insertRows(
    source,
    'post_tag',
    links.map(([postId, tagId]) => ({ postId, tagId })),
  );
}

export function useBlog(options = {}) {
  const db = useDatabase([Author, Profile, Post, Comment, Tag], { seed, ...options });
  const repository = (entity) => ({ get: () => scopeRepository(db.source, entity) });
  return Object.defineProperties(db, {
    authors: repository(Author),
    posts: repository(Post),
    comments: repository(Comment),
    tags: repository(Tag),
  });
}

let scopesAdded = 0;

/** Declares a named scope for one test, and returns its name. */
export function adHoc(entity, body) {
  const name = `adHoc${++scopesAdded}`;
  Scopes({ [name]: body })(entity);
  return name;
}

/** The ids in a relation, by the id of its owner. */
export function related(rows, relation) {
  const idsOf = (value) =>
    Array.isArray(value) ? value.map((row) => row.id).sort((a, b) => a - b) : (value?.id ?? null);
  return Object.fromEntries(rows.map((row) => [row.id, idsOf(row[relation])]));
}
