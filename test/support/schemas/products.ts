import querystring from 'node:querystring';
import qs from 'qs';
import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
} from 'typeorm';
import { DefaultScopes, runWithContext, Scopes, TenantScope } from 'typeorm-scopekit';
import { paginateQuery } from 'typeorm-scopekit/query';
import { expect } from 'vitest';
import { database, idsInOrder, useDatabase } from '../database.js';

const COLOURS = ['red', 'green', 'blue'];

/** Each database's own list, where it has one. */
const list = (type, options) =>
  database === 'postgres'
    ? Column(type, { array: true, nullable: true, ...options })
    : Column(database === 'mysql' && options ? 'set' : 'simple-array', {
        nullable: true,
        ...(database === 'mysql' && options),
      });

@DefaultScopes({ shown: { hidden: false } })
@Entity('tag')
export class Tag {
  @PrimaryColumn('int') id;
  @Column('varchar') name;
  @Column('boolean', { default: false }) hidden;
  @Column('json', { nullable: true }) meta;
}

@TenantScope('orgId')
@Scopes({ trash: (qb) => qb.onlyDeleted() })
@Entity('product')
export class Product {
  @PrimaryColumn('int') id;
  @Column('int') orgId;
  @Column('varchar') name;
  @Column('int', { nullable: true }) price;
  @Column(database === 'postgres' ? 'jsonb' : 'json', { nullable: true }) meta;
  @Column('json', { nullable: true }) json;
  @Column('simple-json', { nullable: true }) simple;
  @list('varchar') labels;
  @list('enum', { enum: COLOURS }) colours;
  @Column('simple-array', { nullable: true }) words;
  @DeleteDateColumn() deletedAt;
  @ManyToMany(() => Tag)
  @JoinTable({ name: 'product_tag' })
  tags;
  @OneToMany(() => Review, (review) => review.product) reviews;
}

@TenantScope('orgId')
@Entity('review')
export class Review {
  @PrimaryColumn('int') id;
  @Column('int') orgId;
  @Column('int') stars;
  @Column('varchar') author;
  @ManyToOne(() => Product, (product) => product.reviews) product;
}

const METAS = [
  {
    color: 'red',
    size: 10,
    sale: true,
    box: { kind: 'Émail 😀' },
    tags: ['a', 'b'],
    fits: [1, 2.5],
  },
  { color: 'Red', size: 9.5, sale: false, tags: ['b', "it's"], fits: ['1'], 'größe x': 'L' },
  { color: 5, size: '10', sale: 'true', box: 'flat', tags: 'a', fits: 1 },
  { color: null, size: -2, sale: 1, tags: [] },
  null,
  ['color', 'size'],
];
const LABELS = [['new', 'sale'], ['sale', 'caf\u0065\u0301'], ['Sale', 'newer'], [], null, ['50%']];
const TAGS = [[1, 2], [1], [2, 3], [1, 2, 3], [], []];

async function seed(source) {
  const tags = ['wood', 'metal', 'secret'].map((name, index) => ({
    id: index + 1,
    name,
    hidden: name === 'secret',
    meta: { weight: index + 1 },
  }));
  await source.manager.insert(Tag, tags);
  // The second tenant has the same rows, under ids from 101.
  for (const [orgId, first] of [
    [1, 1],
    [2, 101],
  ]) {
    const products = METAS.map((meta, index) => ({
      id: first + index,
      name: 'fedcba'[index],
      price: [30, null, 10, 20, null, 10][index],
      ...{ meta, json: meta, simple: meta, labels: LABELS[index], words: LABELS[index] },
      colours: [['red', 'blue'], ['red']][index],
      tags: TAGS[index].map((id) => ({ id })),
    }));
    const reviews = [
      [0, 5, 'ann'],
      [0, 1, 'bob'],
      [1, 5, 'bob'],
      [2, 1, 'ann'],
    ].map(([place, stars, author], index) => ({
      id: first + index,
      stars,
      author,
      product: { id: first + place },
    }));
    await runWithContext({ orgId }, async () => {
      await source.manager.save(Product, [
        ...products,
        { ...products[0], id: first + 6, deletedAt: new Date() },
      ]);
      await source.manager.save(Review, reviews);
    });
  }
}

export const asSeller = (body) => runWithContext({ orgId: 1 }, body);

/** Tenant 1 has the products 1 to 6, and the deleted 7. */
export function useProducts(usualRules) {
  const db = useDatabase([Product, Tag, Review], { seed });
  const products = () => db.source.getRepository(Product);
  const page = (input, rules = usualRules, options) =>
    asSeller(() => paginateQuery(products(), input, rules, options));
  const found = async (input, rules) => idsInOrder((await page(input, rules)).items);

  /** As text, as Express 4 parses it, and as Express 5 and Fastify do. */
  async function expectFound(text, expected) {
    for (const input of [text, qs.parse(text, { depth: 9 }), querystring.parse(text)])
      expect(await found(input)).toEqual(expected);
  }

  /** Follows the cursors two at a time, forwards and then backwards. */
  async function walked(text, rules) {
    const [forwards, backwards] = [[], []];
    for (let info = { hasNextPage: true, endCursor: '' }; info.hasNextPage;) {
      const next = await page(`${text}&page[size]=2&page[after]=${info.endCursor}`, rules);
      forwards.push(...idsInOrder(next.items));
      info = next.pageInfo;
    }
    for (let info = { hasPreviousPage: true, startCursor: '' }; info.hasPreviousPage;) {
      const next = await page(`${text}&page[size]=2&page[before]=${info.startCursor}`, rules);
      backwards.unshift(...idsInOrder(next.items));
      info = next.pageInfo;
    }
    expect(backwards).toEqual(forwards);
    return forwards;
  }
  return { db, products, page, found, expectFound, walked };
}
