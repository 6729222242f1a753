import 'reflect-metadata';
import {
  Column,
  DataSource,
  DeleteDateColumn,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
  type Relation,
} from 'typeorm';
import {
  CascadeSoftDelete,
  DefaultScopes,
  ScopeEntity,
  ScopeRepository,
  Scopes,
} from 'typeorm-scopekit';
import { startPostgres } from './embedded-postgres.js';
import { show, sqlPrinter } from './printing.js';

@DefaultScopes<Post>({ published: { status: 'published' } })
@Scopes<Post>({
  popular: (qb, alias, { min = 100 }) => qb.andWhere(`${alias}.views >= :min`, { min }),
  newest: (qb, alias) => qb.orderBy(`${alias}.id`, 'DESC'),
})
@Entity()
class Post extends ScopeEntity {
  @PrimaryGeneratedColumn() id!: number;
  @Column('text') title!: string;
  @Column('text') status!: 'draft' | 'published';
  @Column('int') views!: number;
  @DeleteDateColumn() deletedAt!: Date | null;
  @CascadeSoftDelete() @OneToMany(() => Comment, (comment) => comment.post) comments!: Comment[];
}

@Entity()
class Comment extends ScopeEntity {
  @PrimaryGeneratedColumn() id!: number;
  @Column('text') text!: string;
  @DeleteDateColumn() deletedAt!: Date | null;
  @ManyToOne(() => Post, (post) => post.comments) post!: Relation<Post>;
}

class PostRepository extends ScopeRepository<Post> {
  constructor(dataSource: DataSource) {
    super(Post, dataSource.createEntityManager());
  }
}

const postgres = await startPostgres();
const dataSource = new DataSource({
  type: 'postgres',
  url: postgres.url,
  entities: [Post, Comment],
  synchronize: true,
  logger: sqlPrinter,
});

try {
  await dataSource.initialize();
  const posts = new PostRepository(dataSource);
  await posts.insert([
    { title: 'Hello', status: 'published', views: 20 },
    { title: 'Scopes', status: 'published', views: 300 },
    { title: 'Unfinished', status: 'draft', views: 900 },
    { title: 'Paging', status: 'published', views: 150 },
  ]);
  const hello = await posts.findOneByOrFail({ title: 'Hello' });
  await Comment.insert([
    { text: 'Nice', post: hello },
    { text: 'Spam', post: hello, deletedAt: new Date('2020-01-01') },
  ]);

  await show('posts.find()', () => posts.find());
  await show(`posts.scoped('popular', { min: 200 }).find()`, () =>
    posts.scoped('popular', { min: 200 }).find(),
  );
  await show('posts.unscoped().count()', () => posts.unscoped().count());
  await show(`qb.where('p.views > 500').orWhere('p.views < 50').getMany()`, () =>
    posts.createQueryBuilder('p').where('p.views > 500').orWhere('p.views < 50').getMany(),
  );
  await show('posts.softRemove(hello)', () => posts.softRemove(hello));
  await show('Comment.onlyDeleted().find()', () => Comment.onlyDeleted().find());
  await show('hello.restore()', () => hello.restore());
  await show('Comment.find()  // without the spam, which was deleted earlier', () =>
    Comment.find(),
  );
  await show(`Post.scoped('newest').paginate({ page: 1, limit: 2 })`, () =>
    Post.scoped('newest').paginate({ page: 1, limit: 2 }),
  );
} finally {
  if (dataSource.isInitialized) await dataSource.destroy();
  await postgres.stop();
}
