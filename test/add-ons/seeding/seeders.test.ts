import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DataSource } from 'typeorm';
import {
  EntityBuilder,
  factory,
  forEntity,
  forSeeders,
  runSeeder,
  Seeder,
  SeederBuilder,
  tearDownDatabase,
  useRefreshDatabase,
  useSeeding,
} from 'typeorm-scopekit/seeding';
import { beforeEach, expect, onTestFinished, test } from 'vitest';
import { database, refused, tableRows, useDatabase } from '../../support/database.js';
import { writeFiles } from '../../support/programs.js';
import { Desk, rowCounts, school } from '../../support/schemas/school.js';

const db = useDatabase(school, { reset: true });
beforeEach(() => useSeeding({ dataSource: db.source }));

const inserted = async () =>
  (await tableRows(db.source, 'desk', 'id', 'name')).map(([, name]) => name);

function seeder(name, placement) {
  const { [name]: Class } = {
    [name]: class {
      seed() {
        return Desk.insert({ name });
      }
    },
  };
  Seeder(placement)(Class);
  return Class;
}

test('a seeder gets the factory and the data source, and its result is returned', async () => {
  class Desks {
    run(given, dataSource) {
      expect(dataSource).toBe(db.source);
      return given(Desk)().create({ name: 'made', teacher: null });
    }
  }
  expect(await runSeeder(Desks)).toMatchObject({ name: 'made' });
  expect(await inserted()).toEqual(['made']);
});

test('seeders run by their declared order, also through one that is left out, and else as listed', async () => {
  const A = seeder('A');
  const LeftOut = seeder('LeftOut', { runsAfter: [A] });
  await forSeeders([
    seeder('D', { runsAfter: [LeftOut] }),
    seeder('X'),
    A,
    seeder('B', { runsBefore: ['A'] }),
    seeder('Y'),
  ]).run();
  expect(await inserted()).toEqual(['X', 'B', 'A', 'D', 'Y']);
});

test('a circle is named, and nothing runs', async () => {
  const seeders = [
    seeder('Free'),
    seeder('Behind', { runsAfter: ['A'] }),
    seeder('A', { runsAfter: ['B'] }),
    seeder('B', { runsAfter: ['C'] }),
    seeder('C', { runsAfter: ['A'] }),
  ];
  await refused(() => forSeeders(seeders).run(), 'CIRCULAR_DEPENDENCY', 'circle: A → B → C → A.');
  await refused(
    () => seeder('E', { runsAfter: [undefined] }),
    'INVALID_DECLARATION',
    'import each other',
  );
  expect(await inserted()).toEqual([]);
});

test('files run by name', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'scopekit-seeds-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const file = (name) =>
    `module.exports = class { run(_, source) { return source.manager.insert('desk', { name: '${name}' }); } };`;
  writeFiles(folder, {
    'a/10-last.cjs': file('last'),
    'b/2-second.cjs': file('second'),
    'c/1-first.cjs': file('first'),
    'data.cjs': 'exports.size = () => 1;',
  });
  await forSeeders([`${folder}/**/*.cjs`]).run();
  expect(await inserted()).toEqual(['first', 'second', 'last']);
  await refused(() => forSeeders([`${folder}/*.ts`]).run(), 'MISSING_SETUP', 'No seeders match');
  await refused(() => forSeeders([`${folder}/data.cjs`]).run(), 'MISSING_SETUP', 'exports a class');
});

test('a run is one transaction, by whichever way its seeders write', async () => {
  const outside = db.source.getRepository(Desk);
  class EveryWay {
    async run(_, dataSource) {
      await forEntity(Desk).persist();
      await outside.save({ name: 'repository' });
      await Desk.create({ name: 'active record' }).save();
      await dataSource
        .createQueryBuilder()
        .insert()
        .into(Desk)
        .values({ name: 'builder' })
        .execute();
      await dataSource.transaction((manager) => manager.insert(Desk, { name: 'nested' }));
      const runner = dataSource.createQueryRunner();
      await runner.query(`INSERT INTO desk (name) VALUES ('runner')`);
      await runner.release();
      expect(await outside.count()).toBe(6);
    }
  }
  class Failing {
    seed() {
      throw new Error('no more');
    }
  }
  await expect(forSeeders([EveryWay, Failing]).run()).rejects.toThrow('no more');
  expect(await rowCounts(db.source, 'desk', 'teacher')).toEqual([0, 0]);
  await forSeeders([EveryWay]).run();
  expect(await rowCounts(db.source, 'desk', 'teacher')).toEqual([6, 1]);
});

test('branches that go on after a failure write nothing', async () => {
  const tenTimes = async (write) => {
    for (let count = 0; count < 10; count++) await write({ name: 'late' });
  };
  let branches;
  class Parallel {
    run(_, dataSource) {
      branches = [
        tenTimes((row) => factory(Desk)().create(row)),
        tenTimes((row) => dataSource.manager.save(Desk, row)),
        dataSource.transaction((manager) => tenTimes((row) => manager.insert(Desk, row))),
      ];
      return Promise.all([
        ...branches,
        Desk.count().then(() => Promise.reject(new Error('no more'))),
      ]);
    }
  }
  await expect(runSeeder(Parallel)).rejects.toThrow('no more');
  await Promise.allSettled(branches);
  await Desk.save({ name: 'after' });
  expect(await inserted()).toEqual(['after']);
});

test.runIf(database === 'postgres')(
  'a run that a caught error has aborted does not pass for done',
  async () => {
    class Catching {
      async seed() {
        await Desk.insert({ name: null }).catch(() => {});
      }
    }
    await expect(runSeeder(Catching)).rejects.toThrow('transaction is aborted');
  },
);

const desks = () => new EntityBuilder().entity(Desk).options({ skipProperties: ['teacher'] });

test('an EntityBuilder saves to the data source that it is given', async () => {
  const elsewhere = await new DataSource({ type: 'sqljs' }).initialize();
  onTestFinished(() => elsewhere.destroy());
  await useSeeding({ dataSource: elsewhere });
  expect(desks().createMany(2)).toEqual([expect.any(Desk), expect.any(Desk)]);
  await desks().connection(db.source).persistMany(2);
  await desks().connection(db.source).persist();
  expect(await rowCounts(db.source, 'desk', 'teacher')).toEqual([3, 0]);
  await refused(() => desks().connection(undefined), 'INVALID_ARGUMENT', 'a DataSource');
  await refused(() => new EntityBuilder().persist(), 'MISSING_SETUP', 'entity()');
});

test('a SeederBuilder runs in one transaction, or without one where no data source is known', async () => {
  class Desks {
    seed = () => desks().connection(db.source).persist();
  }
  class Failing {
    seed = () => Promise.reject(new Error('failed'));
  }
  await expect(new SeederBuilder().seeders([Desks, Failing]).run()).rejects.toThrow('failed');
  expect(await rowCounts(db.source, 'desk')).toEqual([0]);
  await useSeeding({ dataSource: new DataSource({ type: 'sqljs' }) });
  await tearDownDatabase();
  await new SeederBuilder().seeders([Desks]).run();
  expect(await rowCounts(db.source, 'desk')).toEqual([1]);
  await refused(() => new SeederBuilder().run(), 'MISSING_SETUP', 'seeders()');
});

test('a resolver makes the seeders, and onEachComplete follows each', async () => {
  class Injected {
    constructor(name) {
      this.seed = () => Desk.insert({ name });
    }
  }
  await forSeeders([Injected]).run({
    resolver: (Class) => new Class('resolved'),
    onEachComplete: ({ name }) => Desk.insert({ name }),
  });
  expect(await inserted()).toEqual(['resolved', 'Injected']);
});

test('useRefreshDatabase empties the database, and tearDownDatabase closes it', async () => {
  await Desk.insert({ name: 'old' });
  const dataSource = new DataSource(db.options);
  expect(await useRefreshDatabase({ dataSource })).toBe(dataSource);
  await factory(Desk)().create({ name: 'new' });
  expect(await tableRows(dataSource, 'desk', 'name')).toEqual(['new']);

  dataSource.setOptions({ migrations: ['nowhere/*.js'] });
  await refused(() => useRefreshDatabase(), 'MISSING_SETUP', 'matches no migration');
  expect(await tableRows(dataSource, 'desk', 'name')).toEqual(['new']);

  await tearDownDatabase();
  expect(dataSource.isInitialized).toBe(false);
  await refused(() => factory(Desk)().create(), 'MISSING_SETUP', 'useSeeding');
});
