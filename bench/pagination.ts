import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import type * as NestPaginate from 'nestjs-typeorm-paginate';
import type { EntitySchemaOptions, ObjectLiteral } from 'typeorm';
import type * as CursorPagination from 'typeorm-cursor-pagination';
import { connect, patched, scopekit, unpatched } from './libraries.js';
import type { Contenders } from './measure.js';
import type { Bench } from './results.js';

const require = createRequire(import.meta.url);
const nestPaginate = require('nestjs-typeorm-paginate') as typeof NestPaginate;
const { buildPaginator } = require('typeorm-cursor-pagination') as typeof CursorPagination;

/** typeorm-cursor-pagination reads the types of a class's properties. */
class Score {
  id!: number;
  rank!: number;
}
for (const key of ['id', 'rank'])
  Reflect.defineMetadata('design:type', Number, Score.prototype, key);

const id = { type: 'int', primary: true } as const;
const title = { type: 'varchar', default: 'Title' } as const;
const tables: EntitySchemaOptions<ObjectLiteral>[] = [
  {
    name: 'score',
    columns: { id, rank: { type: 'int' }, title },
    indices: [{ columns: ['rank', 'id'] }],
  },
  {
    name: 'parent',
    columns: { id, title },
    relations: { children: { type: 'one-to-many', target: 'child', inverseSide: 'parent' } },
  },
  {
    name: 'child',
    columns: { id, title },
    relations: { parent: { type: 'many-to-one', target: 'parent' } },
    indices: [{ columns: ['parent'] }],
  },
];

type Sources = Awaited<ReturnType<typeof connect>> & Bench;

/** Compares contenders that each return the keys of the same page. */
async function compareSame(
  { compare }: Bench,
  title: string,
  contenders: Contenders,
  plan: { rounds: number; target?: number | number[] },
): Promise<void> {
  const results = [];
  for (const call of Object.values(contenders)) results.push(await call());
  for (const result of results) assert.deepEqual(result, results[0]);
  await compare(title, contenders, plan);
}

const ids = (rows: ObjectLiteral[]): unknown[] => rows.map((row) => row.id);

async function cursorPage(bench: Sources, row: number): Promise<void> {
  const { plain, ours, scale } = bench;
  const [at] = await plain.query(
    `SELECT id, rank FROM score ORDER BY rank, id OFFSET ${row * scale - 1} LIMIT 1`,
  );
  const scores = scopekit.scopeRepository(ours, 'score');
  const order = { rank: 'ASC' } as const;
  const after = (await scores.cursorPaginate({ order, where: at })).pageInfo.endCursor;
  const theirCursor = Buffer.from(`rank:${at.rank},id:${at.id}`).toString('base64');

  const byBuilder = () =>
    plain
      .createQueryBuilder<ObjectLiteral>('score', 's')
      .where('(s.rank, s.id) > (:rank, :id)', at)
      .orderBy('s.rank')
      .addOrderBy('s.id')
      .limit(21)
      .getMany();
  const scopekitPage = async () =>
    ids((await scores.cursorPaginate({ order, first: 20, after })).items);
  const sql = 'SELECT * FROM score WHERE (rank, id) > ($1, $2) ORDER BY rank, id LIMIT 21';
  const name = `A cursor page at row ${row.toLocaleString('en')} of a million`;
  await compareSame(
    bench,
    name,
    {
      'a row comparison by hand': async () => ids(await byBuilder()).slice(0, 20),
      'the same as raw SQL, without entities': async () =>
        ids(await plain.query(sql, [at.rank, at.id])).slice(0, 20),
      scopekit: scopekitPage,
    },
    { rounds: 5001, target: 1.25 },
  );
  if (row < 900_000) return;

  const theirs = async () => {
    const query = { limit: 20, order: 'ASC', afterCursor: theirCursor } as const;
    const paginator = buildPaginator({
      entity: Score,
      alias: 's',
      paginationKeys: ['rank', 'id'],
      query,
    });
    return ids((await paginator.paginate(ours.createQueryBuilder<Score>('score', 's'))).data);
  };
  const contenders = { 'typeorm-cursor-pagination 0.10.1': theirs, scopekit: scopekitPage };
  await compareSame(bench, 'The same, with caches that the other left cold', contenders, {
    rounds: scale > 1 ? 3 : 11,
  });
}

async function expressionPage({ plain, ours, scale, compare }: Sources): Promise<void> {
  await plain.query('CREATE INDEX ON score (ABS(rank), id); ANALYZE score');
  const scores = ours.createQueryBuilder<ObjectLiteral>('score', 's').orderBy('ABS(s.rank)');
  const pageAt = async (row: number) => {
    const [at, next] = await plain.query(
      `SELECT id FROM score ORDER BY ABS(rank), id OFFSET ${row * scale - 1} LIMIT 2`,
    );
    const after = (await scopekit.cursorPaginate(scores, { where: at })).pageInfo.endCursor;
    const page = () => scopekit.cursorPaginate(scores, { first: 20, after });
    assert.equal((await page()).items[0]?.id, next.id);
    return page;
  };
  await compare(
    'A cursor page by an indexed expression, at row 900,000',
    { 'the same at row 1,000': await pageAt(1000), scopekit: await pageAt(900_000) },
    { rounds: 2001 },
  );
}

async function numberedPage(bench: Sources, key: 'id' | 'title'): Promise<void> {
  const { plain, ours, scale } = bench;
  const summary = (parents: ObjectLiteral[], total: unknown) => [
    parents.map((row) => [row.id, row.children.length]),
    Number(total),
  ];
  const options = { relations: { children: true }, order: { [key]: 'ASC', id: 'ASC' } } as const;
  const parents = ours.getRepository<ObjectLiteral>('parent');
  const byHand = async () => {
    const keys = ids(
      await plain.query(`SELECT id FROM parent ORDER BY ${key}, id LIMIT 20 OFFSET 980`),
    );
    const rows = await plain
      .createQueryBuilder<ObjectLiteral>('parent', 'p')
      .leftJoinAndSelect('p.children', 'c')
      .whereInIds(keys)
      .orderBy(`p.${key}`)
      .getMany();
    return summary(rows, (await plain.query('SELECT COUNT(*) FROM parent'))[0].count);
  };
  await compareSame(
    bench,
    `Page 50 and total of 20,000 parents of 10, by ${key === 'id' ? 'key' : 'an unindexed column'}`,
    {
      scopekit: async () => {
        const { items, meta } = await scopekit.paginate(parents, {
          ...options,
          page: 50,
          limit: 20,
        });
        return summary(items, meta.totalItems);
      },
      findAndCount: async () =>
        summary(
          ...(await plain
            .getRepository<ObjectLiteral>('parent')
            .findAndCount({ ...options, skip: 980, take: 20 })),
        ),
      'hand-written SQL': byHand,
      'nestjs-typeorm-paginate 4.1.0': async () => {
        const { items, meta } = await nestPaginate.paginate(
          parents,
          { page: 50, limit: 20 },
          options,
        );
        return summary(items, meta.totalItems);
      },
    },
    { rounds: scale > 1 ? 11 : 101, target: [0.1, 1.1] },
  );
}

export async function benchPagination(bench: Bench): Promise<void> {
  const [scores, parents] = [1_000_000 * bench.scale, 20_000 * bench.scale];
  const [byHand, schemas] = [unpatched, patched].map((typeorm) =>
    tables.map((options) => new typeorm.EntitySchema(options)),
  );
  const sources = { ...bench, ...(await connect(bench.url, byHand ?? [], schemas ?? [])) };
  await sources.plain.query(`
    INSERT INTO score SELECT n, (n::bigint * 7919) % ${scores / 10} FROM generate_series(1, ${scores}) n;
    INSERT INTO parent SELECT n, md5(n::text) FROM generate_series(1, ${parents}) n;
    INSERT INTO child (id, "parentId") SELECT n, n % ${parents} + 1 FROM generate_series(1, ${parents * 10}) n`);
  await sources.plain.query('VACUUM ANALYZE');
  await cursorPage(sources, 1000);
  await cursorPage(sources, 900_000);
  await numberedPage(sources, 'id');
  await numberedPage(sources, 'title');
  await expressionPage(sources);
  await sources.close();
}
