import assert from 'node:assert/strict';
import type { EntitySchemaColumnOptions, ObjectLiteral } from 'typeorm';
import { connect, patched, scopekit, unpatched } from './libraries.js';
import { measure } from './measure.js';
import type { Bench } from './results.js';

interface Kind {
  title: string;
  marker?: Parameters<typeof scopekit.DeleteMarker>[0];
  columns: Record<string, EntitySchemaColumnOptions>;
}

const date = { type: 'timestamp', deleteDate: true, nullable: true } as const;

const KINDS: Record<string, Kind> = {
  date: { title: 'the date', columns: { mark: date } },
  flag: {
    title: 'a flag beside a date',
    marker: { live: false },
    columns: { mark: { type: 'boolean', default: false }, at: date },
  },
  epoch: {
    title: 'milliseconds',
    marker: { live: 0, unit: 'milliseconds' },
    columns: { mark: { type: 'bigint', default: 0 } },
  },
  far: {
    title: 'a far date',
    marker: { live: new Date('9999-12-31') },
    columns: { mark: { type: 'timestamp', default: '9999-12-31' } },
  },
};

const LEVELS = ['member', 'post', 'reply'];

function tablesOf(kind: string) {
  return LEVELS.map((level, index) => {
    const [parent, child] = [LEVELS[index - 1], LEVELS[index + 1]].map(
      (one) => one && `${one}_${kind}`,
    );
    return {
      name: `${level}_${kind}`,
      columns: { id: { type: 'int', primary: true } as const, ...KINDS[kind]!.columns },
      relations: {
        ...(parent && { parent: { type: 'many-to-one', target: parent } as const }),
        ...(child && {
          children: { type: 'one-to-many', target: child, inverseSide: 'parent' } as const,
        }),
      },
      indices: parent ? [{ columns: ['parent'] }] : [],
    };
  });
}

/** Each kind of marker against the date, on tables that are otherwise equal. */
export async function benchMarkers({ url, scale, compare }: Bench): Promise<void> {
  const schemas = Object.entries(KINDS).flatMap(([kind, { marker }]) =>
    tablesOf(kind).map((options) => {
      const schema = new patched.EntitySchema<ObjectLiteral>(options);
      if (marker) scopekit.DeleteMarker(marker)(schema, 'mark');
      if (options.relations.children) scopekit.CascadeSoftDelete()(schema, 'children');
      return schema;
    }),
  );
  const byHand = Object.keys(KINDS)
    .flatMap(tablesOf)
    .map((options) => new unpatched.EntitySchema<ObjectLiteral>(options));
  const { plain, ours, close } = await connect(url, byHand, schemas);
  const { manager } = ours;

  const fill = (kind: string) =>
    plain.query(`
      TRUNCATE member_${kind}, post_${kind}, reply_${kind};
      INSERT INTO member_${kind} (id) VALUES (1);
      INSERT INTO post_${kind} (id, "parentId") SELECT n, 1 FROM generate_series(1, ${100 * scale}) n;
      INSERT INTO reply_${kind} (id, "parentId") SELECT n, (n - 1) / 49 + 1 FROM generate_series(1, ${4900 * scale}) n;
      ANALYZE member_${kind}, post_${kind}, reply_${kind}`);

  for (const [kind, { title }] of Object.entries(KINDS).slice(1)) {
    const both = (work: (kind: string) => unknown) => ({
      'the date': () => work('date'),
      scopekit: () => work(kind),
    });
    const prepare = () => fill('date').then(() => fill(kind));
    await prepare();

    const reads = both((one) => manager.findBy(`reply_${one}`, { id: 7 }));
    await measure(reads, { rounds: 100, calls: 20 });
    await compare(`A read by key, with ${title}`, reads, { rounds: 201, calls: 20, target: 1.1 });

    const cascades = both(async (one) => {
      await manager.softDelete(`member_${one}`, 1);
      assert.equal(await manager.existsBy(`reply_${one}`, { id: 7 }), false);
      await manager.restore(`member_${one}`, 1);
      assert.equal(await manager.existsBy(`reply_${one}`, { id: 7 }), true);
    });
    await compare(`softDelete and restore of 5,000 rows, with ${title}`, cascades, {
      rounds: scale > 1 ? 5 : 21,
      prepare,
      target: 1.1,
    });
  }
  await close();
}
