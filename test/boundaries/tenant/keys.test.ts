import { EntitySchema } from 'typeorm';
import { TenantScope } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import {
  database,
  ids,
  insertRows,
  refused,
  tableRows,
  useDatabase,
} from '../../support/database.js';
import { asOrg } from '../../support/schemas/tenants.js';

const id = { type: 'int', primary: true };
const only = (name, value, otherwise) => (database === name ? value : otherwise);

function tenanted(name, orgId, more = {}) {
  const schema = new EntitySchema({ name, ...more, columns: { id, orgId, ...more.columns } });
  TenantScope('orgId')(schema);
  return schema;
}

const fixed = only('sqlite', 'character', 'char');
const Short = tenanted('by_short', { type: 'varchar', length: 4 });
const Text = tenanted('by_text', { type: 'varchar' });
const Fixed = tenanted('by_fixed', { type: fixed, length: 4 });
const Small = tenanted('by_small', { type: 'smallint' });
const Big = tenanted('by_big', { type: 'bigint' });
const Decimal = tenanted('by_decimal', { type: 'decimal', precision: 20, scale: 0 });
const Real = tenanted('by_real', { type: only('mysql', 'float', 'real') });
const Bytes = tenanted(
  'by_bytes',
  only('mysql', { type: 'binary', length: 2 }, { type: only('sqlite', 'blob', 'bytea') }),
);
const Folded = tenanted('by_folded', {
  type: 'varchar',
  collation: only('mysql', 'utf8mb4_general_ci'),
});

const int = { type: 'int' };
const Invoice = tenanted('invoice', int, {
  relations: {
    lines: { type: 'one-to-many', target: 'line', inverseSide: 'invoice' },
    receipt: { type: 'one-to-one', target: 'receipt', inverseSide: 'invoice' },
  },
});
const Unit = tenanted('unit', int, {
  columns: { id: { type: only('postgres', 'uuid', 'varchar'), primary: true } },
});
const Serial = tenanted('serial', int, {
  columns: { id: { type: 'decimal', precision: 20, scale: 0, primary: true } },
});
const Line = tenanted('line', int, {
  relations: {
    invoice: { type: 'many-to-one', target: 'invoice' },
    serial: { type: 'many-to-one', target: 'serial' },
    unit: { type: 'many-to-one', target: 'unit' },
  },
});
const Receipt = tenanted('receipt', int, {
  relations: {
    invoice: {
      type: 'one-to-one',
      target: 'invoice',
      joinColumn: true,
      deferrable: only('mysql', undefined, 'INITIALLY DEFERRED'),
    },
  },
});

const unit = 'ab5fa5f4-3f0c-4c6e-9d6a-5a1e0c7b9f1a';
const db = useDatabase(
  [
    Short,
    Text,
    Fixed,
    Small,
    Big,
    Decimal,
    Real,
    Bytes,
    Folded,
    Invoice,
    Unit,
    Serial,
    Line,
    Receipt,
  ],
  {
    reset: true,
    async seed(source) {
      await insertRows(source, 'invoice', [
        { id: 7, orgId: 1 },
        { id: 8, orgId: 2 },
      ]);
      await insertRows(source, 'line', [{ id: 20, orgId: 2, invoiceId: 8 }]);
      await insertRows(source, 'unit', [{ id: unit, orgId: 1 }]);
    },
  },
);
const manager = () => db.source.manager;

describe('a tenant that its column would change', () => {
  test.each([
    ['cut a space', Short, 'acme', 'acme '],
    ['cut a letter', Short, 'ac😀e', 'ac😀es'],
    ['mend', Text, 'a\ufffd', 'a\ud800'],
    ['cut, at a fixed length', Fixed, 'acme', 'acme '],
    ['round, as a bigint', Big, String(2n ** 63n - 1n), String(2n ** 63n)],
    ['round, as a float', Real, 2 ** 24, 2 ** 24 + 1],
    ['round, as a fraction', Real, 7, '7.00000001'],
    ...only('postgres', [['pad', Fixed, 'ab  ', 'ab']], []),
    ...only(
      'sqlite',
      [],
      [
        ['clamp', Small, 32_767, 32_768],
        ['clamp, as a decimal', Decimal, '9'.repeat(20), '9'.repeat(21)],
      ],
    ),
    ...only(
      'mysql',
      [
        ['match without its space', Text, 'acme', 'acme '],
        ['cut at the default length', Text, 'a'.repeat(255), 'a'.repeat(256)],
        ['strip', Fixed, 'ab', 'ab '],
        ['pad, as bytes', Bytes, Buffer.from([7, 0]), Buffer.from([7])],
      ],
      [],
    ),
  ])('is refused where it would %s', async (_, schema, stored, changed) => {
    await asOrg(stored, () => manager().insert(schema, { id: 1 }));
    const ignoring = () =>
      manager().createQueryBuilder().insert().into(schema).values({ id: 2 }).orIgnore().execute();
    for (const call of [
      () => manager().find(schema),
      () => manager().save(schema, { id: 2 }),
      ignoring,
    ]) {
      const error = await refused(() => asOrg(changed, call), 'INVALID_TENANT', /cannot hold/);
      expect(error.status).toBe(400);
    }
    expect(ids(await asOrg(stored, () => manager().find(schema)))).toEqual([1]);
  });

  test.each([
    [Text, 'acme', 'ACME'],
    [Text, 'acme', 'acmé'],
    ...only('mysql', [], [[Text, 'acme', 'acme ']]),
    [Decimal, '9007199254740992', '9007199254740993'],
  ])('is not one that it keeps apart (%#)', async (schema, one, other) => {
    await asOrg(one, () => manager().insert(schema, { id: 1 }));
    await asOrg(other, async () => {
      await manager().insert(schema, { id: 2 });
      expect(ids(await manager().find(schema))).toEqual([2]);
      expect((await manager().delete(schema, 1)).affected).toBe(0);
      await refused(() => manager().upsert(schema, { id: 1 }, ['id']), 'OUT_OF_SCOPE');
    });
    expect(ids(await asOrg(one, () => manager().find(schema)))).toEqual([1]);
  });

  test.runIf(database === 'mysql')('follows a collation that the entity chose', async () => {
    await asOrg('acme', () => manager().insert(Folded, { id: 1 }));
    expect(ids(await asOrg('ACME', () => manager().find(Folded)))).toEqual([1]);
  });
});

describe('a foreign key', () => {
  const lines = (key, spellings) =>
    spellings.map((id, index) => ({ id: index + 1, [key]: { id } }));

  test.each(['save', 'insert'])('may be spelled in several ways in one %s', async (write) => {
    const spellings = ['7', '07', 7, ' 7', '+7'];
    await asOrg(1, async () => {
      await refused(
        () => manager()[write](Line, lines('invoice', [...spellings, '08'])),
        'OUT_OF_SCOPE',
      );
      await manager()[write](Line, lines('invoice', spellings));
    });
    expect(await tableRows(db.source, 'line', 'invoiceId')).toEqual([7, 7, 7, 7, 7, 8]);
  });

  test.skipIf(database === 'sqlite')('also in ways that only the database knows', async () => {
    const spellings = only(
      'postgres',
      [unit, `{${unit}}`, unit.replaceAll('-', '')],
      [unit, unit.toUpperCase(), unit.replace('a', 'A')],
    );
    await asOrg(1, async () => {
      const missing = unit.replace('a', 'c');
      await refused(
        () => manager().save(Line, lines('unit', [...spellings, missing])),
        'OUT_OF_SCOPE',
      );
      await manager().save(Line, lines('unit', spellings));
      expect(await manager().countBy(Line, { unit: { id: unit } })).toBe(3);
    });
  });

  test('is not taken for its neighbour past 2^53', async () => {
    const [ours, theirs] = ['9007199254740992', '9007199254740993'];
    await insertRows(db.source, 'serial', [
      { id: ours, orgId: 1 },
      { id: '1', orgId: 1 },
      { id: theirs, orgId: 2 },
    ]);
    await asOrg(1, async () => {
      await refused(() => manager().insert(Line, lines('serial', ['1', theirs])), 'OUT_OF_SCOPE');
      await manager().insert(Line, lines('serial', ['1', ours]));
    });
    expect(await tableRows(db.source, 'line', 'id')).toEqual([1, 2, 20]);
  });

  test.skipIf(database === 'mysql')(
    'that is deferrable is named as the cause of a refusal',
    async () => {
      const early = (id) =>
        db.source.transaction((m) => m.insert(Receipt, { id: 1, invoice: { id } }));
      await asOrg(1, async () => {
        const missing = await refused(() => early(9), 'OUT_OF_SCOPE', 'is deferrable');
        expect((await refused(() => early(8), 'OUT_OF_SCOPE')).message).toBe(missing.message);
        const { message } = await refused(
          () => manager().insert(Line, lines('invoice', [9])),
          'OUT_OF_SCOPE',
        );
        expect(message).not.toMatch('deferrable');
      });
    },
  );
});

test('a saved parent may hold children that are not stored', async () => {
  await asOrg(1, async () => {
    await manager().insert(
      Line,
      [1, 2, 3].map((id) => ({ id, invoice: id < 3 ? { id: 7 } : null })),
    );
    const invoice = await manager().findOne(Invoice, {
      where: { id: 7 },
      relations: { lines: true },
    });
    await manager().delete(Line, 2);
    invoice.lines.push({ id: 3 }, { id: 4 }, {});
    await manager().save(Invoice, Object.assign(invoice, { receipt: { id: 1 } }));

    invoice.lines.push({ id: 20 });
    await refused(() => manager().save(Invoice, invoice), 'OUT_OF_SCOPE');
  });
  expect(await tableRows(db.source, 'line', 'id', 'invoiceId')).toEqual([
    [1, 7],
    [3, 7],
    [20, 8],
  ]);
});

test('a save in chunks that is refused leaves nothing in your transaction', async () => {
  const rows = [7, 8].map((id) => ({ id, invoice: { id } }));
  await asOrg(1, () =>
    db.source.transaction((m) => refused(() => m.save(Line, rows, { chunk: 1 }), 'OUT_OF_SCOPE')),
  );
  expect(await tableRows(db.source, 'line', 'id')).toEqual([20]);
});
