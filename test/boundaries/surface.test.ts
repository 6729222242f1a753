import { readFileSync } from 'node:fs';
import * as typeorm from 'typeorm';
import { SoftDeleteQueryBuilder } from 'typeorm/query-builder/SoftDeleteQueryBuilder.js';
import { withoutScopes } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import { database } from '../support/database.js';
import { asOrg, Task, useTenants } from '../support/schemas/tenants.js';

const db = useTenants();
const words = (text) => text.trim().split(/\s+/);
const theirs = { id: 21 };
const set = { name: 'x' };

/** The arguments with which each method of a repository or a manager aims at tenant 2's task. */
const GUARDED = {
  ...Object.fromEntries([
    ...words('find findAndCount findOne findOneOrFail count exists exist').map((name) => [
      name,
      [{ where: theirs }],
    ]),
    ...words(`findBy findAndCountBy findOneBy findOneByOrFail countBy existsBy findOneById delete
      softDelete restore`).map((name) => [name, [theirs]]),
    ...words('sum average minimum maximum').map((name) => [name, ['id', theirs]]),
    ...words('preload save remove softRemove recover').map((name) => [name, [{ id: 21, ...set }]]),
    ...words('increment decrement').map((name) => [name, [theirs, 'id', 100]]),
  ]),
  findByIds: [[21]],
  insert: [{ id: 30, org: { id: 2 } }],
  upsert: [{ ...theirs, ...set }, ['id']],
  update: [theirs, set],
  updateAll: [set],
  deleteAll: [],
  clear: [],
};

const select = () => db.tasks.createQueryBuilder('t').where('t.id = 21');
const run = ([sql, parameters]) => db.source.query(sql, parameters);
const labels = () => db.manager.createQueryBuilder().relation(Task, 'labels').of(21);
const project = () => db.manager.createQueryBuilder().relation(Task, 'project').of(21);

/** The methods of builders that reach the database, each aimed at the same task. */
const GUARDED_BUILDERS = {
  ...Object.fromEntries(
    words(`getRawOne getRawMany getRawAndEntities getOne getOneOrFail getMany getCount getExists
      getManyAndCount execute`).map((name) => [name, () => select()[name]()]),
  ),
  stream: async () =>
    database === 'sqlite' ? select().getRawMany() : (await select().stream()).toArray(),
  getQueryAndParameters: () => run(select().getQueryAndParameters()),
  set: () => project().set(null),
  add: () => labels().add(2),
  remove: () => labels().remove(1),
  addAndRemove: () => labels().addAndRemove(2, 1),
  loadOne: () => project().loadOne(),
  loadMany: () => labels().loadMany(),
};

const BUILDER_GUARDED_ELSEWHERE =
  words(`getQuery getSql getParameters printSql cache valuesFromSelect
  orUpdate orIgnore onConflict addCommonTableExpression`);

/** They only describe a query, or hand out objects whose own methods are listed here. */
const HARMLESS = words(`
  metadata connection alias createQueryBuilder hasId getId create merge extend transaction release
  getRepository getTreeRepository getCustomRepository withRepository
  select insert update delete softDelete restore relation hasRelation hasParameter setParameter
  setParameters setNativeParameters clone comment disableEscaping escape setQueryRunner callListeners
  useTransaction setFindOptions subQuery addSelect maxExecutionTime distinct distinctOn fromDummy from
  addFrom innerJoin leftJoin innerJoinAndSelect leftJoinAndSelect innerJoinAndMapMany innerJoinAndMapOne
  leftJoinAndMapMany leftJoinAndMapOne loadRelationIdAndMap loadRelationCountAndMap loadAllRelationIds
  where andWhere orWhere whereExists andWhereExists orWhereExists whereInIds andWhereInIds orWhereInIds
  having andHaving orHaving groupBy addGroupBy timeTravelQuery orderBy addOrderBy limit offset take skip
  useIndex setLock setOnLocked withDeleted setOption concatRelationMetadata into values output
  returning updateEntity whereEntity of
  scoped unscoped onlyDeleted scopeRelation setScope when paginate paginateRaw
`);

/** Each of these runs a select builder. The tests of trees assert their rows. */
const TREE_READS = words(`findTrees findRoots findDescendants findDescendantsTree countDescendants
  createDescendantsQueryBuilder findAncestors findAncestorsTree countAncestors createAncestorsQueryBuilder`);

const OUT_OF_REACH = words('query sql getMongoRepository');

function publicMethods(type) {
  const folder = /Repository/.test(type.name)
    ? 'repository'
    : type.name === 'EntityManager'
      ? 'entity-manager'
      : 'query-builder';
  const version = process.env.TEST_TYPEORM || 'typeorm';
  // A hook may put a method that a builder inherits on that builder itself.
  const declared = [type.name, ...(folder === 'query-builder' ? ['QueryBuilder'] : [])]
    .map((name) => readFileSync(`node_modules/${version}/${folder}/${name}.d.ts`, 'utf8'))
    .join();
  const isHidden = (name) => new RegExp(`(protected|private) (get )?${name}\\b`).test(declared);
  return Object.getOwnPropertyNames(type.prototype).filter(
    (name) => name !== 'constructor' && !isHidden(name),
  );
}

describe('every public method of TypeORM is classed', () => {
  const harmlessHolders = HARMLESS.filter((name) => !(name in GUARDED));
  const holders = [...Object.keys(GUARDED), ...harmlessHolders, ...TREE_READS, ...OUT_OF_REACH];
  const builders = [...Object.keys(GUARDED_BUILDERS), ...BUILDER_GUARDED_ELSEWHERE, ...HARMLESS];

  test.each([
    ['Repository', typeorm.Repository, holders],
    ['TreeRepository', typeorm.TreeRepository, holders],
    ['EntityManager', typeorm.EntityManager, holders],
    ['SoftDeleteQueryBuilder', SoftDeleteQueryBuilder, builders],
    ...['', 'Select', 'Insert', 'Update', 'Delete', 'Relation']
      .map((kind) => `${kind}QueryBuilder`)
      .map((name) => [name, typeorm[name], builders]),
  ])('%s', (_, type, classed) => {
    const methods = publicMethods(type);
    expect(methods.length).toBeGreaterThan(5);
    expect(methods.filter((name) => !classed.includes(name))).toEqual([]);
  });

  test('and the docs name those that are out of reach', () => {
    const [, section] = readFileSync('docs/tenancy.md', 'utf8').split('## Not enforced');
    expect(OUT_OF_REACH.filter((name) => !section.includes(`\`${name}`))).toEqual([]);
  });
});

describe('a guarded method neither shows nor changes the row that it reaches without the tenant', () => {
  const theirRows = async () => [
    await db.source.query(
      `SELECT * FROM task WHERE ${db.source.driver.escape('orgId')} = 2 ORDER BY id`,
    ),
    (await db.rows('task_label', 'taskId', 'labelId')).filter(([id]) => id === 21),
  ];
  const isEmpty = (value) =>
    typeof value === 'object' && value ? Object.values(value).every(isEmpty) : !value;

  /** Whether the call changed tenant 2's rows or, unless it is a write, returned anything. */
  async function reaches(call) {
    const before = await theirRows();
    const result = await call().catch((error) => {
      if (!/^(ScopekitError|EntityNotFoundError)$/.test(error.name)) throw error;
    });
    const isWrite =
      result instanceof typeorm.UpdateResult || result instanceof typeorm.DeleteResult;
    return (
      JSON.stringify(await theirRows()) !== JSON.stringify(before) || (!isWrite && !isEmpty(result))
    );
  }

  const fresh = (args) => structuredClone(args);
  const calls = [
    ...Object.entries(GUARDED)
      .filter(([name]) => name in typeorm.Repository.prototype)
      .flatMap(([name, args]) => [
        [`Repository.${name}`, () => db.source.getRepository(Task)[name](...fresh(args))],
        [`EntityManager.${name}`, () => db.manager[name](Task, ...fresh(args))],
      ])
      .filter(([name]) => name !== 'EntityManager.exist'),
    ...Object.entries(GUARDED_BUILDERS),
  ];

  test.each(calls)('%s', async (name, call) => {
    // Sets the scene so that the call, unguarded, succeeds and has an effect.
    if (/restore|recover/.test(name)) await asOrg(2, () => db.tasks.softDelete(21));
    if (/crement/.test(name)) await db.source.query('DELETE FROM task_label');
    expect(await asOrg(1, () => reaches(call))).toBe(false);
    // The others' foreign keys to the table would make TRUNCATE itself fail.
    if (!/clear/.test(name))
      expect(await withoutScopes(['tenant'], () => reaches(call))).toBe(true);
  });
});
