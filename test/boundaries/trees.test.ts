import { Column, Entity, PrimaryGeneratedColumn, Tree, TreeChildren, TreeParent } from 'typeorm';
import { TenantScope } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import { refused, useDatabase } from '../support/database.js';
import { asOrg } from '../support/schemas/tenants.js';

describe.each(['closure-table', 'materialized-path'])('a %s tree of each tenant', (type) => {
  @TenantScope('orgId')
  @Entity('node')
  @Tree(type)
  class Node {
    @PrimaryGeneratedColumn() id;
    @Column('int') orgId;
    @Column('varchar') name;
    @TreeParent() parent;
    @TreeChildren({ cascade: true }) children;
  }
  const db = useDatabase([Node]);
  const names = (nodes) => nodes.map(({ name }) => name).sort();

  test('is stamped and kept, and takes no parent from another', async () => {
    const nodes = db.source.getTreeRepository(Node);
    const plant = () => nodes.save({ name: 'root', children: [{ name: 'a' }, { name: 'b' }] });
    const theirs = await asOrg(2, plant);
    await asOrg(1, async () => {
      const [a, b] = (await plant()).children;
      await nodes.save({ id: b.id, parent: a });
      await refused(() => nodes.save({ id: a.id, parent: { id: theirs.id } }), 'OUT_OF_SCOPE');
      await refused(() => nodes.save({ name: 'c', parent: { id: theirs.id } }), 'OUT_OF_SCOPE');
      expect(names(await nodes.findDescendants(a))).toEqual(['a', 'b']);
      expect(await nodes.findDescendants(theirs)).toEqual([]);
      expect(await nodes.findTrees()).toHaveLength(1);
    });
    expect(names(await asOrg(2, () => nodes.findDescendants(theirs)))).toEqual(['a', 'b', 'root']);
  });
});
