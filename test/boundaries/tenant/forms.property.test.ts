import fc from 'fast-check';
import { In } from 'typeorm';
import { patchSelectQueryBuilder, runWithContext, withoutScopes } from 'typeorm-scopekit';
import { Audited, Change, historyOf, installAudit } from 'typeorm-scopekit/audit';
import { define, factory, useSeeding } from 'typeorm-scopekit/seeding';
import { expect, test } from 'vitest';
import { database, emptyTables, ids, tableRows } from '../../support/database.js';
import { seedWorkspace, useWorkspace, WORKSPACE } from '../../support/schemas/workspace.js';
import { columnsOf, Model, Refusal, TABLES } from './forms-model.js';

const isAudited = database === 'postgres';
for (const entity of Object.values(WORKSPACE)) {
  define(entity, () => new entity());
  if (isAudited) Audited()(entity);
}

const db = useWorkspace(isAudited ? [Change] : [], { seed: undefined, cache: true });
const of = (table) => db.of(WORKSPACE[table]);
const labelsOf = (id) => of('task').createQueryBuilder().relation('labels').of(id);

const ACTORS = [
  { orgId: [1], teamId: [1], several: [] },
  { orgId: [1], teamId: [2], several: [] },
  { orgId: [2], teamId: [1], several: [] },
  { orgId: [1], several: [] },
  { orgId: [1, 2], teamId: [1], several: ['orgId'] },
  { orgId: [1, 2], teamId: [1, 2], several: ['orgId', 'teamId'] },
  { orgId: [2, 3], several: ['orgId'] },
  { orgId: [], several: ['orgId'] },
];

function as(actor, body) {
  const held = (key) => (actor.several.includes(key) ? In(actor[key]) : actor[key]?.[0]);
  return runWithContext({ orgId: held('orgId'), teamId: held('teamId') }, () =>
    actor.teamId ? body() : withoutScopes(['team'], body),
  );
}

const isSoft = ({ table }) => TABLES[table].soft;
const isNew = ({ table, id }, model) => !model.rows[table].has(id);
const softly =
  (byEntity) =>
  (model, { actor, table, id }) =>
    model.reaches(actor, table, id, byEntity) &&
    model.remark(table, model.rows[table].get(id), 0, ++model.deletions);
const byModel =
  (name) =>
  (model, { actor, table, id, values }) =>
    model[name](actor, table, id, values);

/** The call, what the model makes of it, and when it applies. */
const OPERATIONS = {
  save: [({ table, id, values }) => of(table).save({ id, ...values }), byModel('save')],
  insert: [
    ({ table, id, values }) => of(table).insert({ id, ...values }),
    byModel('upsert'),
    isNew,
  ],
  seed: [
    ({ table, id, values }) => factory(WORKSPACE[table])().create({ id, ...values }),
    byModel('upsert'),
    isNew,
  ],
  upsert: [
    ({ table, id, values }) => of(table).upsert({ id, ...values }, ['id']),
    byModel('upsert'),
  ],
  update: [({ table, id, values }) => of(table).update(id, values), byModel('update')],
  delete: [
    ({ table, id }) => of(table).delete(id),
    (model, { actor, table, id }) => model.reaches(actor, table, id) && model.drop(table, id),
  ],
  remove: [
    ({ table, id }) => of(table).remove({ id }),
    (model, { actor, table, id }) => model.reaches(actor, table, id, true) && model.drop(table, id),
    (step, model) => !isNew(step, model),
  ],
  softDelete: [({ table, id }) => of(table).softDelete(id), softly(false), isSoft],
  softRemove: [
    ({ table, id }) => of(table).softRemove({ id }),
    softly(true),
    (step, model) => isSoft(step) && !isNew(step, model),
  ],
  restore: [
    ({ table, id }) => of(table).restore(id),
    (model, { actor, table, id }) => {
      const row = model.reaches(actor, table, id) && model.rows[table].get(id);
      if (row?.mark) model.remark(table, row, row.mark, 0);
    },
    isSoft,
  ],
  purge: [
    ({ table }) => of(table).purge({ deletedBefore: '2999-01-01' }),
    (model, { actor, table }) => {
      for (const row of [...model.rows[table].values()])
        if (model.reaches(actor, table, row.id) && model.isAllDeleted(table, row))
          model.drop(table, row.id);
    },
    isSoft,
  ],
  link: [
    ({ id, other }) => labelsOf(id).add(other),
    (model, { actor, id, other }) => model.link(actor, id, other),
    ({ id, other }, model) => !model.links.has(`${id} ${other}`),
  ],
  unlink: [
    ({ id, other }) => labelsOf(id).remove(other),
    (model, { actor, id, other }) => model.unlink(actor, id, other),
  ],
};

const key = fc.integer({ min: 1, max: 3 });
const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 3 });
const step = fc.record({
  name: fc.constantFrom('save', 'save', 'upsert', 'update', ...Object.keys(OPERATIONS)),
  actor: fc.constantFrom(...ACTORS, ACTORS[0], ACTORS[4], ACTORS[5]),
  table: fc.constantFrom('task', 'membership', ...Object.keys(TABLES)),
  id: fc.integer({ min: 1, max: 5 }),
  other: key,
  given: fc.record({
    orgId: maybe(fc.constantFrom(1, 2)),
    teamId: maybe(fc.constantFrom(1, 2)),
    personId: maybe(fc.option(key, { freq: 6 })),
    ...Object.fromEntries(['projectId', 'taskId', 'boardId'].map((name) => [name, maybe(key)])),
  }),
});

function valuesOf({ actor, table, given }, value) {
  // Nothing stamps a level that is lifted.
  const all = { ...given, teamId: given.teamId ?? (actor.teamId ? undefined : 1) };
  const set = columnsOf(table).filter((column) => all[column] !== undefined);
  return { value, ...Object.fromEntries(set.map((column) => [column, all[column]])) };
}

async function expectStored(model) {
  for (const [table, { soft }] of Object.entries(TABLES)) {
    const columns = ['id', 'value', ...columnsOf(table)];
    const stored = await tableRows(db.source, table, ...columns, ...(soft ? ['deletedAt'] : []));
    const rows = [...model.rows[table].values()].sort((a, b) => a.id - b.id);
    expect([
      table,
      stored.map((row) => (soft ? [...row.slice(0, -1), !!row.at(-1)] : row)),
    ]).toEqual([
      table,
      rows.map((row) => [...columns.map((column) => row[column]), ...(soft ? [!!row.mark] : [])]),
    ]);
  }
  const links = await tableRows(db.source, 'task_label', 'taskId', 'labelId');
  expect(new Set(links.map((link) => link.join(' ')))).toEqual(model.links);
}

async function expectSeen(model, actor, cached) {
  for (const table of Object.keys(TABLES)) {
    const cache = table === cached && { id: table, milliseconds: 60_000 };
    expect([table, ids(await of(table).find({ cache }))]).toEqual([
      table,
      model.visible(actor, table),
    ]);
  }
  const walked = [];
  for await (const { id } of of(cached).iterate({ batchSize: 2 })) walked.push(id);
  expect(walked).toEqual(model.visible(actor, cached));

  const [labels, people] = [model.visible(actor, 'label'), model.visible(actor, 'person')];
  for (const task of await of('task').find({ relations: { labels: true, person: true } })) {
    expect(ids(task.labels)).toEqual(labels.filter((id) => model.links.has(`${task.id} ${id}`)));
    expect(task.person?.id).toBe(people.find((id) => id === task.personId));
  }
  for (const id of isAudited ? model.rows[cached].keys() : []) {
    const { items } = await historyOf(db.source.manager, WORKSPACE[cached], id);
    const latest = items.find(({ after }) => after)?.after.value;
    if (model.sees(actor, cached, id)) expect(latest).toBe(model.rows[cached].get(id).value);
    else expect(latest).not.toBe(model.rows[cached].get(id).value);
  }
}

test('random calls as random tenants do what the model says, in every form of tenant', async () => {
  await useSeeding({ dataSource: db.source });
  if (isAudited) await db.owner.transaction(({ queryRunner }) => installAudit(queryRunner));
  await db.afterMigration?.();
  const told = [];
  patchSelectQueryBuilder({ onViolation: ({ code }) => told.push(code) });
  const outcomes = new Set();
  let value = 0;

  const steps = fc.array(step, { minLength: 40, maxLength: 40 });
  const property = fc.asyncProperty(steps, async (all) => {
    await emptyTables(db.owner);
    if (isAudited) await db.source.query('DELETE FROM scopekit_change');
    await seedWorkspace(db.source);
    await db.source.queryResultCache.remove(Object.keys(TABLES));
    const model = new Model();
    for (const given of all) {
      const current = { ...given, values: valuesOf(given, ++value) };
      const [call, predict, applies = () => true] = OPERATIONS[current.name];
      if (!applies(current, model)) continue;
      let expected = [];
      try {
        predict(model, current);
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        expected = ['OUT_OF_SCOPE'];
      }
      const thrown = await as(current.actor, () => call(current)).then(
        () => [],
        (error) => [error.code ?? error],
      );
      expect({ current, thrown, told: told.splice(0) }).toEqual({
        current,
        thrown: expected,
        told: expected,
      });
      outcomes.add(`${current.name} ${expected}`);
    }
    await expectStored(model);
    for (const { actor } of all.slice(0, 3))
      await as(actor, () => expectSeen(model, actor, all[0].table));
    // Without a tenant, only the entity in report mode answers.
    expect(ids(await of('visit').find())).toEqual([...model.rows.visit.keys()].sort());
    expect(told.splice(0)).toEqual(['MISSING_TENANT']);
  });
  await fc.assert(property, {
    seed: 17,
    numRuns: 20,
    endOnFailure: true,
  });
  // Each was let through, and each was refused.
  expect(outcomes.size).toBe(Object.keys(OPERATIONS).length * 2);
}, 120_000);
