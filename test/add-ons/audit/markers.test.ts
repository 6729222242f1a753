import { Audited, Change, historyOf, installAudit } from 'typeorm-scopekit/audit';
import { expect, test } from 'vitest';
import { useDatabase } from '../../support/database.js';
import { KINDS, markedEntity } from '../../support/schemas/markers.js';

const entities = Object.keys(KINDS).map((kind) =>
  markedEntity(`row_${kind}`, kind, { columns: { size: { type: 'int', default: 0 } } }),
);
for (const entity of entities) Audited()(entity);

const db = useDatabase([...entities, Change], {
  seed: (source) => source.transaction(({ queryRunner }) => installAudit(queryRunner)),
});

test.each(Object.keys(KINDS))(
  'the trail names the operations of a marker of the kind "%s"',
  async (kind) => {
    const [{ manager }, table] = [db.source, `row_${kind}`];
    await manager.insert(table, { id: 1 });
    await manager.update(table, 1, { size: 1 });
    await manager.softDelete(table, 1);
    await manager.update(table, 1, { size: 2 });
    await manager.restore(table, 1);
    const { items } = await historyOf(manager, table, 1);
    expect(items.map(({ operation }) => operation).reverse()).toEqual([
      'CREATE',
      'UPDATE',
      'SOFT_DELETE',
      'UPDATE',
      'RESTORE',
    ]);
  },
);
