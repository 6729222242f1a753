import assert from 'node:assert/strict';
import type { EntitySchemaOptions, ObjectLiteral } from 'typeorm';
import { connect, patched, scopekit, unpatched } from './libraries.js';
import type { Bench } from './results.js';

const options = (name: string): EntitySchemaOptions<ObjectLiteral> => ({
  name,
  tableName: 'article',
  columns: {
    id: { type: 'int', primary: true },
    title: { type: 'varchar' },
    status: { type: 'varchar' },
    siteId: { type: 'int' },
    views: { type: 'int' },
    createdAt: { type: 'timestamp', createDate: true },
  },
});

export async function benchScopes({ url, scale, compare }: Bench): Promise<void> {
  const ByHand = new unpatched.EntitySchema(options('Plain'));
  const Undeclared = new patched.EntitySchema(options('Plain'));
  const Scoped = new patched.EntitySchema(options('Ruled'));
  scopekit.DefaultScopes({
    published: { status: 'published' },
    site: (qb, alias) => qb.andWhere(`${alias}.siteId = :siteId`, { siteId: 1 }),
  })(Scoped);

  const { plain, ours, close } = await connect(url, [ByHand], [Scoped, Undeclared]);
  await plain.query(
    `INSERT INTO article SELECT n, 'Title ' || n, 'published', 1, n FROM generate_series(1, ${10_000 * scale}) n; ANALYZE article`,
  );
  const [byHand, undeclared, scoped] = [
    plain.getRepository(ByHand),
    ours.getRepository(Undeclared),
    ours.getRepository(Scoped),
  ];
  const byKey = (repository: typeof byHand) =>
    repository.createQueryBuilder('a').where('a.id = :id', { id: 7 });
  const handWritten = () =>
    byKey(byHand).andWhere({ status: 'published' }).andWhere('a.siteId = :siteId', { siteId: 1 });
  assert.deepEqual(
    byKey(scoped).getQueryAndParameters()[1],
    handWritten().getQueryAndParameters()[1],
  );

  const building = { rounds: 1001, calls: 100 };
  const reading = { rounds: 10_001, calls: 4 };
  if (scale === 1) {
    await compare(
      'Building SQL with two default scopes',
      {
        'by hand': () => handWritten().getQueryAndParameters(),
        scopekit: () => byKey(scoped).getQueryAndParameters(),
      },
      { ...building, target: 1.25 },
    );
    await compare(
      'Building SQL for an entity that declares nothing',
      {
        'unpatched TypeORM': () => byKey(byHand).getQueryAndParameters(),
        scopekit: () => byKey(undeclared).getQueryAndParameters(),
      },
      building,
    );
  }
  await compare(
    'A read by key from 10,000 rows, with two default scopes',
    {
      'by hand': () => byHand.findOneByOrFail({ id: 7, status: 'published', siteId: 1 }),
      scopekit: () => scoped.findOneByOrFail({ id: 7 }),
    },
    { ...reading, target: 1.05 },
  );
  await compare(
    'A read by key of an entity that declares nothing',
    {
      'unpatched TypeORM': () => byHand.findOneByOrFail({ id: 7 }),
      scopekit: () => undeclared.findOneByOrFail({ id: 7 }),
    },
    { ...reading, target: 1.02 },
  );
  await close();
}
