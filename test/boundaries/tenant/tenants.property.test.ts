import fc from 'fast-check';
import { Column, Entity, ManyToMany, JoinTable, ManyToOne, MoreThan, PrimaryColumn } from 'typeorm';
import { TenantScope } from 'typeorm-scopekit';
import { expect, test } from 'vitest';
import { database, emptyTables, tableRows, useDatabase } from '../../support/database.js';
import { asOrg } from '../../support/schemas/tenants.js';

@TenantScope('orgId')
@Entity('item')
class Item {
  @PrimaryColumn('int') id;
  @Column('int') orgId;
  @Column('int') value;
  @Column('int', { nullable: true }) parentId;
  @ManyToOne(() => Item, { onDelete: 'SET NULL' }) parent;
  @ManyToMany(() => Item)
  @JoinTable({ name: 'see_also', joinColumn: { name: 'a' }, inverseJoinColumn: { name: 'b' } })
  seeAlso;
}

const db = useDatabase([Item], database === 'sqlite' ? {} : { poolSize: 2 });
const items = () => db.source.getRepository(Item);
const links = (id) => items().createQueryBuilder().relation('seeAlso').of(id);

/** The rows by key, and the links as "a b". Its methods return false where the call is refused. */
class Model {
  rows = new Map();
  links = new Set();

  own = (org, id) => this.rows.get(id)?.orgId === org;
  foreign = (org, id) => this.rows.has(id) && !this.own(org, id);
  fits = ({ org, id, claim, other }) =>
    (claim ?? org) === org &&
    (other === null || this.own(org, other) || (other === id && !this.foreign(org, id)));

  put(step) {
    const { org, id, value, other } = step;
    if (this.foreign(org, id) || !this.fits(step)) return false;
    this.rows.set(id, { id, orgId: org, value, parentId: other });
  }

  drop(org, id) {
    if (!this.own(org, id)) return;
    this.rows.delete(id);
    for (const row of this.rows.values()) if (row.parentId === id) row.parentId = null;
    for (const link of this.links) if (link.split(' ').includes(`${id}`)) this.links.delete(link);
  }
}

const row = ({ id, value, other, claim }) => ({
  id,
  value,
  parentId: other,
  ...(claim !== undefined && { orgId: claim }),
});

const OPERATIONS = {
  save: [(step) => items().save(row(step)), (model, step) => model.put(step)],
  upsert: [(step) => items().upsert(row(step), ['id']), (model, step) => model.put(step)],
  insert: [
    (step) => items().createQueryBuilder().insert().values(row(step)).orIgnore().execute(),
    (model, step) => (model.rows.has(step.id) ? model.fits(step) : model.put(step)),
  ],
  update: [
    (step) => items().update(step.id, { ...row(step), id: undefined }),
    (model, step) =>
      model.fits({ ...step, id: undefined }) && (!model.own(step.org, step.id) || model.put(step)),
  ],
  incrementAll: [
    ({ value }) => items().increment({ id: MoreThan(0) }, 'value', value),
    (model, { org, value }) =>
      model.rows.forEach((item) => item.orgId === org && (item.value += value)),
  ],
  delete: [({ id }) => items().delete(id), (model, { org, id }) => model.drop(org, id)],
  remove: [
    ({ id }) => items().remove({ id }),
    (model, { org, id }) => !model.foreign(org, id) && model.drop(org, id),
  ],
  link: [
    ({ id, other }) => links(id).addAndRemove(other ?? id, other ?? id),
    (model, { org, id, other }) =>
      model.own(org, id) && model.own(org, other ?? id) && model.links.add(`${id} ${other ?? id}`),
  ],
};

const ORGS = [0, 1, 2];
const key = fc.integer({ min: 1, max: 5 });
const step = fc.record({
  name: fc.constantFrom('save', 'upsert', ...Object.keys(OPERATIONS)),
  org: fc.constantFrom(...ORGS),
  asText: fc.boolean(),
  id: key,
  value: fc.integer({ min: 1, max: 9 }),
  other: fc.option(key, { freq: 2 }),
  claim: fc.oneof({ arbitrary: fc.constant(undefined), weight: 5 }, fc.constantFrom(...ORGS)),
});

/** Whether the call went through. Any error but the refusal fails the test. */
const attempt = (current) =>
  asOrg(current.asText ? `${current.org}` : current.org, () =>
    OPERATIONS[current.name][0](current),
  ).then(
    () => true,
    (error) => (error.code === 'OUT_OF_SCOPE' ? false : Promise.reject(error)),
  );

async function expectRowsOf(model) {
  const sorted = [...model.rows.values()].sort((a, b) => a.id - b.id);
  expect(await tableRows(db.source, 'item', 'id', 'orgId', 'value', 'parentId')).toEqual(
    sorted.map(Object.values),
  );
  const stored = await tableRows(db.source, 'see_also', 'a', 'b');
  expect(new Set(stored.map((link) => link.join(' ')))).toEqual(model.links);
  const seen = await Promise.all(
    ORGS.map((org) => asOrg(org, () => items().find({ order: { id: 'ASC' } }))),
  );
  expect(seen).toEqual(ORGS.map((org) => sorted.filter(({ orgId }) => orgId === org)));
}

test('tenants who take turns at the same keys get what the model says', async () => {
  const outcomes = new Set();
  const property = fc.asyncProperty(
    fc.array(step, { minLength: 15, maxLength: 25 }),
    async (steps) => {
      await emptyTables(db.owner);
      const model = new Model();
      for (const current of steps) {
        const passed = await attempt(current);
        expect(passed).toBe(OPERATIONS[current.name][1](model, current) !== false);
        outcomes.add(`${current.name} ${passed}`);
      }
      await expectRowsOf(model);
    },
  );
  await fc.assert(property, { seed: 3, numRuns: 40 });
  // Each passed and each was refused, but for the two that only ever narrow.
  expect(outcomes.size).toBe(Object.keys(OPERATIONS).length * 2 - 2);
});

// SQLite has one connection, so its concurrent transactions are not apart.
test.skipIf(database === 'sqlite')('so do tenants who run at once on a pool of two', async () => {
  const property = fc.asyncProperty(
    fc.array(step, { minLength: 30, maxLength: 40 }),
    async (steps) => {
      await emptyTables(db.owner);
      const model = new Model();
      // With keys of its own for each tenant, the result does not depend on the interleaving.
      const apart = steps.map((s) => ({
        ...s,
        id: s.id + 10 * s.org,
        other: s.other && s.other + 10 * s.org,
      }));
      await Promise.all(
        ORGS.map(async (org) => {
          for (const current of apart.filter((s) => s.org === org)) {
            // InnoDB's gap locks let strangers deadlock, and it asks the loser to try again.
            const again = (error) =>
              error.code === 'ER_LOCK_DEADLOCK'
                ? attempt(current).catch(again)
                : Promise.reject(error);
            const passed = await attempt(current).catch(again);
            expect(passed).toBe(OPERATIONS[current.name][1](model, current) !== false);
          }
        }),
      );
      await expectRowsOf(model);
    },
  );
  await fc.assert(property, { seed: 4, numRuns: 15 });
});
