import assert from 'node:assert/strict';
import type { EntitySchemaOptions, ObjectLiteral, SelectQueryBuilder } from 'typeorm';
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

const status = (qb: Builder, alias: string) =>
  qb.andWhere(`${alias}.status = :status`, { status: 'published' });
const site = (qb: Builder, alias: string) =>
  qb.andWhere(`${alias}.siteId = :siteId`, { siteId: 1 });

type Builder = SelectQueryBuilder<ObjectLiteral>;

/** Each way to declare, with the same conditions by hand. */
const FORMS = [
  {
    form: 'two function scopes',
    declare: scopekit.DefaultScopes({ status, site }),
    narrow: (qb: Builder) => site(status(qb, 'a'), 'a'),
    where: { status: 'published', siteId: 1 },
    targets: [1.15, 1.05],
  },
  {
    form: 'an object scope and a function scope',
    declare: scopekit.DefaultScopes({ status: { status: 'published' }, site }),
    narrow: (qb: Builder) => site(qb.andWhere({ status: 'published' }), 'a'),
    where: { status: 'published', siteId: 1 },
    targets: [1.25, 1.05],
  },
  {
    form: 'a tenant',
    declare: scopekit.TenantScope('siteId'),
    narrow: (qb: Builder) => site(qb, 'a'),
    where: { siteId: 1 },
    targets: [],
  },
];

/** Both sides run inside one context, as the queries of a request do. */
export const benchScopes = (bench: Bench): Promise<void> =>
  scopekit.runWithContext({ siteId: 1 }, () => compareForms(bench));

async function compareForms({ url, scale, compare }: Bench): Promise<void> {
  const ByHand = new unpatched.EntitySchema(options('Plain'));
  const Undeclared = new patched.EntitySchema(options('Plain'));
  const forms = FORMS.map((one, index) => {
    const schema = new patched.EntitySchema(options(`Form${index}`));
    one.declare(schema);
    return { ...one, schema };
  });

  const schemas = [Undeclared, ...forms.map(({ schema }) => schema)];
  const { plain, ours, close } = await connect(url, [ByHand], schemas);
  await plain.query(
    `INSERT INTO article SELECT n, 'Title ' || n, 'published', 1, n FROM generate_series(1, ${10_000 * scale}) n; ANALYZE article`,
  );
  const [byHand, undeclared] = [plain.getRepository(ByHand), ours.getRepository(Undeclared)];
  const byKey = (repository: typeof byHand) =>
    repository.createQueryBuilder('a').where('a.id = :id', { id: 7 });

  const building = { rounds: 501, calls: 100 };
  const reading = { rounds: 5001, calls: 4 };
  for (const { form, schema, narrow, where, targets } of forms) {
    const scoped = ours.getRepository(schema);
    const built = {
      'by hand': () => narrow(byKey(byHand)).getQueryAndParameters(),
      scopekit: () => byKey(scoped).getQueryAndParameters(),
    };
    assert.deepEqual(built.scopekit()[1].toSorted(), built['by hand']()[1].toSorted());
    if (scale === 1)
      await compare(`Building SQL with ${form}`, built, { ...building, target: targets[0] });
    await compare(
      `A read by key from 10,000 rows, with ${form}`,
      {
        'by hand': () => byHand.findOneByOrFail({ id: 7, ...where }),
        scopekit: () => scoped.findOneByOrFail({ id: 7 }),
      },
      { ...reading, target: targets[1] },
    );
  }
  if (scale === 1) {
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
    'A read by key of an entity that declares nothing',
    {
      'unpatched TypeORM': () => byHand.findOneByOrFail({ id: 7 }),
      scopekit: () => undeclared.findOneByOrFail({ id: 7 }),
    },
    { ...reading, target: 1.02 },
  );
  await close();
}
