import fc from 'fast-check';
import { Column, DeleteDateColumn, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { CascadeSoftDelete } from 'typeorm-scopekit';
import { expect, test } from 'vitest';
import { emptyTables, insertRows, tableRows, useDatabase } from '../../support/database.js';

/** In whole seconds where the database has them, so that nearly all of a run is one tick. */
class Row {
  @PrimaryColumn('int') id;
  @DeleteDateColumn({ precision: 0 }) deletedAt;
  @Column('int', { nullable: true }) aId;
}
const loose = { createForeignKeyConstraints: false };

@Entity('a')
class A extends Row {
  @Column('int', { nullable: true }) bId;
  @ManyToOne(() => A, loose) a;
  @ManyToOne(() => B, loose) b;
  @CascadeSoftDelete() @OneToMany(() => A, (row) => row.a) as;
  @CascadeSoftDelete() @OneToMany(() => B, (row) => row.a) bs;
  @CascadeSoftDelete() @OneToMany(() => C, (row) => row.a) cs;
}
@Entity('b')
class B extends Row {
  @ManyToOne(() => A, loose) a;
  @CascadeSoftDelete() @OneToMany(() => A, (row) => row.b) as;
}
@Entity('c')
class C extends Row {
  @ManyToOne(() => A, loose) a;
}

const db = useDatabase([A, B, C]);
const ENTITIES = { a: A, b: B, c: C };
const SIZE = 4;

const parent = fc.option(fc.integer({ min: 0, max: SIZE - 1 }), { freq: 3 });
const table = (row) => fc.array(fc.record(row), { minLength: SIZE, maxLength: SIZE });
const graph = fc.record({
  a: table({ aId: parent, bId: parent }),
  b: table({ aId: parent }),
  c: table({ aId: parent }),
});
const step = fc.record({ restores: fc.boolean(), byEntity: fc.boolean(), choice: fc.nat() });

test('the deleted rows are always those below a row that was deleted by name', async () => {
  let restores = 0;
  const property = fc.asyncProperty(
    graph,
    fc.array(step, { minLength: 8, maxLength: 12 }),
    async (tables, steps) => {
      await emptyTables(db.owner);
      const parents = new Map();
      for (const [name, rows] of Object.entries(tables)) {
        await insertRows(
          db.source,
          name,
          rows.map((row, id) => ({ id, ...row })),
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

        const [entity, key] = [ENTITIES[row[0]], { id: Number(row[1]) }];
        const methods = byEntity ? ['softRemove', 'recover'] : ['softDelete', 'restore'];
        await db.source.manager[methods[Number(isRestore)]](entity, key);
        if (isRestore) named = named.filter((other) => other !== row);
        else if (!below(named).has(row)) named.push(row);
        restores += Number(isRestore);

        const deleted = [];
        for (const name in tables) {
          const stored = await tableRows(db.source, name, 'id', 'deletedAt');
          deleted.push(...stored.filter(([, date]) => date).map(([id]) => `${name}${id}`));
        }
        expect(deleted).toEqual([...below(named)].sort());
      }
    },
  );
  await fc.assert(property, { seed: 14, numRuns: Number(process.env.RUNS ?? 60) });
  expect(restores).toBeGreaterThan(100);
});
