import { In } from 'typeorm';
import { runWithContext, withoutScopes } from 'typeorm-scopekit';
import { Audited, Change, historyOf, installAudit, stateAt } from 'typeorm-scopekit/audit';
import { describe, expect, test } from 'vitest';
import { refused, useDatabase } from '../../support/database.js';
import { columnsOf, shardedEntities, TABLES } from '../../support/schemas/sharded.js';

describe.each([
  ['(org, id)', true],
  ['id', false],
])("on partitions with the same ids, where the entity's key is %s", (_, hasWholeKey) => {
  const entities = shardedEntities(hasWholeKey);
  Audited()(entities[0]);
  const db = useDatabase([...entities, Change], {
    async before(source) {
      for (const table of Object.keys(TABLES)) {
        await source.query(`CREATE TABLE ${table} (${columnsOf(table)}) PARTITION BY LIST (org)`);
        for (const org of [1, 2])
          await source.query(
            `CREATE TABLE ${table}_${org} PARTITION OF ${table} FOR VALUES IN (${org})`,
          );
      }
    },
    seed: (source) => source.transaction(({ queryRunner }) => installAudit(queryRunner)),
  });

  test('each tenant has the history of its own row', async () => {
    const { manager } = db.source;
    const asOrg = (org, body) => runWithContext({ org }, body);
    for (const org of [1, 2])
      await asOrg(org, () => manager.insert('board', { id: 1, name: `of ${org}` }));
    await asOrg(2, () => manager.delete('board', { id: 1 }));

    const story = async (id = 1) => [
      (await historyOf(manager, 'board', id)).items.map(
        ({ operation, before, after }) => `${operation} ${(after ?? before).name}`,
      ),
      (await stateAt(manager, 'board', id, new Date(Date.now() + 1000)))?.name,
    ];
    expect(await asOrg(1, story)).toEqual([['CREATE of 1'], 'of 1']);
    expect(await asOrg(2, story)).toEqual([['DELETE of 2', 'CREATE of 2'], undefined]);

    for (const within of [
      (body) => withoutScopes(['tenant'], body),
      (body) => asOrg(In([1, 2]), body),
    ]) {
      expect(await within(() => story({ org: 1, id: 1 }))).toEqual([['CREATE of 1'], 'of 1']);
      expect((await within(() => story({ org: 2, id: 1 })))[0]).toEqual([
        'DELETE of 2',
        'CREATE of 2',
      ]);
      const code = hasWholeKey ? 'INVALID_ARGUMENT' : 'UNSUPPORTED_QUERY';
      await refused(() => within(() => historyOf(manager, 'board', 1)), code);
      await refused(() => within(() => stateAt(manager, 'board', 1, new Date())), code);
    }
  });
});
