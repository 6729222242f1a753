import fc from 'fast-check';
import { scopeRepository } from 'typeorm-scopekit';
import { expect, test } from 'vitest';
import {
  emptyTables,
  insertRows,
  refused,
  tableRows,
  useDatabase,
} from '../../support/database.js';
import { KINDS, markedEntity } from '../../support/schemas/markers.js';

const key = { type: 'int', nullable: true };
const toOne = (target) => ({ type: 'many-to-one', target, createForeignKeyConstraints: false });
const TABLES = { node: 'date', leaf: 'seconds' };

// Nodes form any graph, and a leaf may hang on two of them.
const db = useDatabase([
  markedEntity('node', TABLES.node, {
    columns: { aId: key },
    relations: { a: toOne('node') },
    indices: [{ columns: ['aId'] }],
  }),
  markedEntity('leaf', TABLES.leaf, {
    columns: { aId: key, bId: key },
    relations: { a: toOne('node'), b: toOne('node') },
    indices: [{ columns: ['aId'] }, { columns: ['bId'] }],
  }),
]);

const stored = () =>
  Promise.all(Object.keys(TABLES).map((table) => tableRows(db.owner, table, 'id', 'aId', 'mark')));

/** Returns the last report, and those that `onProgress` got. */
async function purge(options) {
  const reports = [];
  const onProgress = (report) => reports.push(report);
  const nodes = scopeRepository(db.source, 'node');
  return [await nodes.purge({ deletedBefore: '2020-01-01', onProgress, ...options }), reports];
}

async function compare(batchSize) {
  const before = await stored();
  db.statements.length = 0;
  const dry = await purge({ batchSize, dryRun: true });
  expect(db.statements.filter((sql) => /^(UPDATE|DELETE)|FOR UPDATE|SHARE MODE/.test(sql))).toEqual(
    [],
  );
  expect(await stored()).toEqual(before);
  const real = await purge({ batchSize });
  expect(dry).toEqual(real);
  return real[0];
}

test('a dry run gives the reports of a real one, and changes nothing', async () => {
  const parent = fc.option(fc.integer({ min: 0, max: 4 }), { freq: 3 });
  const isOld = fc.nat(4).map(Boolean);
  const rows = (row) => fc.array(fc.record({ isOld, ...row }), { minLength: 5, maxLength: 5 });
  const seen = { purged: 0, skipped: 0 };
  const property = fc.asyncProperty(
    fc.record({ node: rows({ aId: parent }), leaf: rows({ aId: parent, bId: parent }) }),
    fc.integer({ min: 1, max: 3 }),
    async (tables, batchSize) => {
      await emptyTables(db.owner);
      for (const [table, kind] of Object.entries(TABLES)) {
        const marked = ({ isOld, ...row }, id) => ({
          id,
          ...row,
          ...KINDS[kind][isOld ? 'old' : 'live'],
        });
        await insertRows(db.owner, table, tables[table].map(marked));
      }
      const { purged, skipped } = await compare(batchSize);
      seen.purged += purged.leaf ?? 0;
      seen.skipped += skipped;
    },
  );
  await fc.assert(property, { seed: 19, numRuns: Number(process.env.RUNS ?? 25) });
  expect(Math.min(seen.purged, seen.skipped)).toBeGreaterThan(10);
});

test('it counts a row of two batches once, also beyond what fits in memory', async () => {
  await emptyTables(db.owner);
  await insertRows(
    db.owner,
    'node',
    [1, 2, 3].map((id) => ({ id, ...KINDS.date.old })),
  );
  const { mark } = KINDS.seconds.old;
  const leaves = Array.from({ length: 2400 }, (_, id) => `(${id}, ${id % 2 ? 1 : 2}, 3, ${mark})`);
  const columns = ['id', 'aId', 'bId', 'mark'].map((name) => db.owner.driver.escape(name));
  await db.owner.query(`INSERT INTO leaf (${columns}) VALUES ${leaves}`);
  expect(await compare(1)).toMatchObject({ purged: { node: 3, leaf: 2400 }, skipped: 0 });
});

test('it calls no subscriber, and a misspelling is no real run', async () => {
  await emptyTables(db.owner);
  await insertRows(db.owner, 'node', [{ id: 1, ...KINDS.date.old }]);
  const events = [];
  const note = (event) => events.push(event);
  db.source.subscribers.push({ beforeRemove: note, afterRemove: note, afterRowsChanged: note });
  expect((await purge({ dryRun: true }))[0].purged).toEqual({ node: 1 });
  await refused(() => purge({ dryrun: true }), 'INVALID_ARGUMENT', 'dryRun');
  expect([events, await tableRows(db.owner, 'node', 'id')]).toEqual([[], [1]]);
});
