import { Column, Entity, PrimaryColumn, Tree, TreeChildren, TreeParent } from 'typeorm';
import { DefaultScopes, withoutScopes } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import { ids, useDatabase } from '../support/database.js';

describe.each(['closure-table', 'materialized-path', 'nested-set'])('a %s tree', (type) => {
  @DefaultScopes({ shown: { shown: true } })
  @Entity('node')
  @Tree(type)
  class Node {
    @PrimaryColumn('int') id;
    @Column('boolean') shown;
    @TreeParent() parent;
    @TreeChildren() children;
  }

  // 1 has the children 2 (hidden) and 4; 2 has 3; 4 has 5 (hidden).
  const parents = { 2: 1, 3: 2, 4: 1, 5: 4 };
  const db = useDatabase([Node], {
    reset: true,
    async seed(source) {
      for (const id of [1, 2, 3, 4, 5]) {
        const parent = parents[id] && { id: parents[id] };
        await source.manager.save(Node, { id, shown: id !== 2 && id !== 5, parent });
      }
    },
  });
  const nodes = () => db.source.getTreeRepository(Node);
  const node = (id) => nodes().create({ id });

  test('lists and counts visible nodes', async () => {
    expect(ids(await nodes().findDescendants(node(1)))).toEqual([1, 3, 4]);
    expect(await nodes().countDescendants(node(1))).toBe(3);
    expect(ids(await nodes().findAncestors(node(3)))).toEqual([1, 3]);
    expect(await nodes().findTrees()).toMatchObject([
      { id: 1, children: [{ id: 4, children: [] }] },
    ]);
  });

  test('finds the visible relatives of a hidden node', async () => {
    expect(ids(await nodes().findDescendants(node(2)))).toEqual([3]);
    expect(ids(await nodes().findAncestors(node(5)))).toEqual([1, 4]);
  });

  const below = async (id) => ids(await withoutScopes(() => nodes().findDescendants(node(id))));

  test('moves hidden nodes with their parent', async () => {
    await nodes().save({ id: 4, parent: { id: 2 } });
    expect([await below(2), await below(4)]).toEqual([
      [2, 3, 4, 5],
      [4, 5],
    ]);
  });

  test('keeps a node under the hidden parent that it was loaded without', async () => {
    const loaded = await nodes().findOne({ where: { id: 3 }, relations: { parent: true } });
    await nodes().save(Object.assign(loaded, { shown: false }));
    expect([loaded.parent, await below(2)]).toEqual([null, [2, 3]]);
  });

  test('has builders that take choices', async () => {
    const builder = nodes().createDescendantsQueryBuilder('n', 'closure', node(4));
    expect(ids(await builder.unscoped().getMany())).toEqual([4, 5]);
  });
});
