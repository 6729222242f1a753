import fc from 'fast-check';
import { CascadeSoftDelete } from 'typeorm-scopekit';
import { expect, test } from 'vitest';
import { insertRows, useDatabase } from '../../support/database.js';
import { deletedIds, KINDS, markedEntity } from '../../support/schemas/markers.js';

/** The markers of the tables a, b and c, and how many runs that gets. Whole seconds make nearly all of a run one tick. */
const SCHEMAS = [
  [['date', 'date', 'date'], 40],
  ...['flag', 'seconds', 'millis', 'far'].map((kind) => [[kind, kind, kind], 8]),
  [['seconds', 'date', 'millis'], 8],
  [['millis', 'seconds', 'active'], 8],
  [['far', 'millis', 'past'], 8],
  [['active', 'past', 'seconds'], 8],
];

function entitiesOf([kinds], index) {
  const key = { type: 'int', nullable: true };
  const toOne = (name) => ({
    type: 'many-to-one',
    target: `${name}${index}`,
    createForeignKeyConstraints: false,
  });
  const toMany = (name, inverseSide) => ({
    type: 'one-to-many',
    target: `${name}${index}`,
    inverseSide,
  });
  const a = markedEntity(`a${index}`, kinds[0], {
    columns: { aId: key, bId: key },
    relations: {
      a: toOne('a'),
      b: toOne('b'),
      as: toMany('a', 'a'),
      bs: toMany('b', 'a'),
      cs: toMany('c', 'a'),
    },
  });
  const b = markedEntity(`b${index}`, kinds[1], {
    columns: { aId: key },
    relations: { a: toOne('a'), as: toMany('a', 'b') },
  });
  const c = markedEntity(`c${index}`, kinds[2], {
    columns: { aId: key },
    relations: { a: toOne('a') },
  });
  for (const relation of ['as', 'bs', 'cs']) CascadeSoftDelete()(a, relation);
  CascadeSoftDelete()(b, 'as');
  return [a, b, c];
}

const db = useDatabase(SCHEMAS.flatMap(entitiesOf));
const SIZE = 4;

const parent = fc.option(fc.integer({ min: 0, max: SIZE - 1 }), { freq: 3 });
const table = (row) => fc.array(fc.record(row), { minLength: SIZE, maxLength: SIZE });
const graph = fc.record({
  a: table({ aId: parent, bId: parent }),
  b: table({ aId: parent }),
  c: table({ aId: parent }),
});
const step = fc.record({ restores: fc.boolean(), byEntity: fc.boolean(), choice: fc.nat() });

test.each(SCHEMAS.map((schema, index) => [...schema, index]))(
  'with the markers %j, the deleted rows are always those below a row that was deleted by name',
  async (kinds, runs, index) => {
    const kindOf = (name) => kinds['abc'.indexOf(name)];
    let restores = 0;
    const property = fc.asyncProperty(
      graph,
      fc.array(step, { minLength: 8, maxLength: 12 }),
      async (tables, steps) => {
        const parents = new Map();
        for (const [name, rows] of Object.entries(tables)) {
          await db.owner.query(`DELETE FROM ${name}${index}`);
          await insertRows(
            db.source,
            `${name}${index}`,
            rows.map((row, id) => ({ id, ...row, ...KINDS[kindOf(name)].live })),
          );
          rows.forEach(({ aId, bId }, id) => parents.set(`${name}${id}`, [`a${aId}`, `b${bId}`]));
        }
        const below = (named) => {
          const found = new Set(named);
          for (const row of found)
            for (const [child, own] of parents) if (own.includes(row)) found.add(child);
          return found;
        };

        let named = [];
        for (const { restores: isRestore, byEntity, choice } of steps) {
          // A row that is restored by name under a deleted parent is beyond this model.
          const isFree = (row) => !below(named.filter((other) => other !== row)).has(row);
          const rows = isRestore ? named.filter(isFree) : [...parents.keys()];
          const row = rows[choice % rows.length];
          if (!row) continue;

          const [entity, key] = [`${row[0]}${index}`, { id: Number(row[1]) }];
          const methods = byEntity ? ['softRemove', 'recover'] : ['softDelete', 'restore'];
          await db.source.manager[methods[Number(isRestore)]](entity, key);
          if (isRestore) named = named.filter((other) => other !== row);
          else if (!below(named).has(row)) named.push(row);
          restores += Number(isRestore);

          const deleted = [];
          for (const name in tables) {
            const stored = await deletedIds(db.source, `${name}${index}`, kindOf(name));
            deleted.push(...stored.map((id) => `${name}${id}`));
          }
          expect(deleted).toEqual([...below(named)].sort());
        }
      },
    );
    await fc.assert(property, { seed: 14 + index, numRuns: Number(process.env.RUNS ?? runs) });
    expect(restores).toBeGreaterThan(runs);
  },
);
