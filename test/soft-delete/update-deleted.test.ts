import {
  Column,
  DeleteDateColumn,
  Entity,
  PrimaryColumn,
  Tree,
  TreeChildren,
  TreeParent,
} from 'typeorm';
import { patchSelectQueryBuilder, scopeRepository, Scopes } from 'typeorm-scopekit';
import { afterEach, describe, expect, test } from 'vitest';
import { insertRows, refused, tableRows, useDatabase } from '../support/database.js';
import { KINDS, markedEntity } from '../support/schemas/markers.js';

const tableOf = (kind) =>
  markedEntity(`row_${kind}`, kind, {
    columns: { size: { type: 'int', default: 0 }, nextId: { type: 'int', nullable: true } },
    relations: { next: { type: 'many-to-one', target: `row_${kind}` } },
  });

@Entity('node')
@Tree('materialized-path')
class Node {
  @PrimaryColumn('int') id;
  @Column('int', { default: 0 }) size;
  @DeleteDateColumn() deletedAt;
  @TreeParent() parent;
  @TreeChildren() children;
}

const Flagged = tableOf('flag');
Scopes({ all: (qb) => qb.withDeleted() })(Flagged);

const db = useDatabase([tableOf('date'), Flagged, Node], {
  reset: true,
  async seed(source) {
    for (const kind of ['date', 'flag'])
      await insertRows(source, `row_${kind}`, [
        { id: 1, ...KINDS[kind].live },
        { id: 2, ...KINDS[kind].old },
      ]);
  },
});
afterEach(() => patchSelectQueryBuilder({ updateDeleted: true }));

describe.each(['row_date', 'row_flag'])('in %s', (table) => {
  const sizes = () =>
    tableRows(db.owner, table, 'id', 'size').then((rows) => rows.map(([, size]) => size));

  test('an update reaches deleted rows by default', async () => {
    await db.source.manager.update(table, [1, 2], { size: 1 });
    expect(await sizes()).toEqual([1, 1]);
  });

  test('with updateDeleted: false, it skips them unless the handle shows them', async () => {
    patchSelectQueryBuilder({ updateDeleted: false });
    const { manager } = db.source;
    const rows = scopeRepository(db.source, table);
    expect((await manager.update(table, [1, 2], { size: 1 })).affected).toBe(1);
    await rows.unscoped().increment({ size: 0 }, 'size', 5);
    await manager
      .createQueryBuilder()
      .update(table)
      .set({ size: 2 })
      .where('id = 2 OR id = 1')
      .execute();
    expect(await sizes()).toEqual([2, 0]);
    await rows.withDeleted().update([1, 2], { size: 3 });
    await rows.onlyDeleted().decrement({ size: 3 }, 'size', 2);
    expect(await sizes()).toEqual([3, 1]);
  });

  test('what names a row still writes it', async () => {
    patchSelectQueryBuilder({ updateDeleted: false });
    const { manager } = db.source;
    await manager.save(table, { id: 2, size: 4 });
    await manager.createQueryBuilder().relation(table, 'next').of(2).set(1);
    expect((await tableRows(db.owner, table, 'id', 'size', 'nextId'))[1]).toEqual([2, 4, 1]);
    await manager.restore(table, 2);
    expect(await manager.count(table)).toBe(2);
  });
});

test('a scope that shows deleted rows lets them be updated', async () => {
  patchSelectQueryBuilder({ updateDeleted: false });
  const rows = scopeRepository(db.source, Flagged).scoped('all');
  expect((await rows.update([1, 2], { size: 1 })).affected).toBe(2);
});

test('a tree keeps the paths of its deleted nodes', async () => {
  patchSelectQueryBuilder({ updateDeleted: false });
  const nodes = db.source.getTreeRepository(Node);
  for (const [id, parent] of [[1], [2], [3, 1], [4, 3]])
    await nodes.save({ id, parent: parent && { id: parent } });
  await nodes.softDelete(4);
  await nodes.save({ id: 3, parent: { id: 2 } });
  expect(await tableRows(db.owner, 'node', 'mpath')).toEqual(['1.', '2.', '2.3.', '2.3.4.']);
});

test('it takes only true or false', () =>
  refused(
    () => patchSelectQueryBuilder({ updateDeleted: 'no' }),
    'INVALID_ARGUMENT',
    'updateDeleted',
  ));
