import { withoutScopes } from 'typeorm-scopekit';
import { Change, historyOf, pruneChanges, stateAt } from 'typeorm-scopekit/audit';
import { expect, test } from 'vitest';
import { refused } from '../../support/database.js';
import { audited, momentBetween, useLedger } from '../../support/schemas/ledger.js';

const Reading = audited('reading', {
  id: { type: 'int', primary: true },
  value: { type: 'double precision' },
  span: { type: 'interval' },
  days: { type: 'daterange' },
  bytes: { type: 'bytea' },
  at: { type: 'timestamptz' },
});

const db = useLedger([Reading, Change]);
const insert = `INSERT INTO reading VALUES (1, 0.3, '-1 day -2 hours', '[2024-02-01,2024-03-01)', '\\x00ff', '2024-02-01T12:00Z')`;

/** The manager of a data source whose sessions have these settings. */
async function sessionsWith(...settings) {
  const options = settings.map((setting) => `-c ${setting}`).join(' ');
  return (await db.sourceWith([Reading], { extra: { options } })).manager;
}

const PRINTING = ['extra_float_digits=0', 'IntervalStyle=sql_standard', 'bytea_output=escape'];
const DAY_FIRST = ['DateStyle=SQL,DMY', 'TimeZone=Asia/Kolkata'];

test("what is recorded does not depend on how the writer's session prints values", async () => {
  const writer = await sessionsWith(...PRINTING, ...DAY_FIRST);
  await writer.query(insert);
  await writer.query('UPDATE reading SET value = 0.30000000000000004');
  const reader = await sessionsWith();
  const [[loaded], then] = [await reader.find(Reading), await momentBetween()];
  await writer.query('DELETE FROM reading');

  expect(await stateAt(reader, Reading, 1, then)).toEqual(loaded);
  expect(await db.recorded(`before -> 'value', COALESCE(after, before) ->> 'bytes'`)).toEqual([
    [null, '\\x00ff'],
    [0.3, '\\x00ff'],
    [0.30000000000000004, '\\x00ff'],
  ]);
});

test('a state is typed as find types it in the same session', async () => {
  const reader = await sessionsWith(...PRINTING, 'TimeZone=Asia/Kolkata');
  await db.source.query(insert);
  const [loaded] = await reader.find(Reading);
  expect(await stateAt(reader, Reading, 1, await momentBetween())).toEqual(loaded);
});

test('reading is refused where the driver would give null for a date', async () => {
  const reader = await sessionsWith(...DAY_FIRST);
  await db.source.query(insert);
  const then = await momentBetween();
  await refused(() => stateAt(reader, Reading, 1, then), 'MISSING_SETUP', /reading.*DateStyle/);
  await refused(() => historyOf(reader, Reading, 1), 'MISSING_SETUP', /reading.*DateStyle/);
});

test('pruning stops at its moment, though the session prints a zone that it reads as another', async () => {
  const manager = await sessionsWith(...DAY_FIRST);
  await db.source.query(insert);
  const before = await momentBetween();
  await db.source.query('DELETE FROM reading');
  await withoutScopes(['tenant'], () => pruneChanges(manager, { before }));
  expect(await db.recorded()).toEqual([['reading', 1, 'DELETE']]);
});
