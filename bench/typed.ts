import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import type { EntitySchemaOptions, ObjectLiteral } from 'typeorm';
import type * as Typed from 'typeorm-scopekit/typed';
import { connect, patched, unpatched } from './libraries.js';
import type { Bench } from './results.js';

const { insertAll, loadRelations } = createRequire(import.meta.url)(
  '../dist/typed.cjs',
) as typeof Typed;

const LISTS = ['notes', 'files'];
const columns = {
  id: { type: 'int', primary: true, generated: true },
  title: { type: 'varchar' },
} as const;
const tables: EntitySchemaOptions<ObjectLiteral>[] = [
  {
    name: 'folder',
    columns,
    relations: Object.fromEntries(
      LISTS.map((target) => [
        target,
        { type: 'one-to-many', target, inverseSide: 'folder', cascade: ['insert'] },
      ]),
    ),
  },
  ...LISTS.map((name) => ({
    name,
    columns,
    relations: { folder: { type: 'many-to-one', target: 'folder', inverseSide: name } } as const,
    indices: [{ columns: ['folder'] }],
  })),
];

function foldersOf(count: number, size: number): ObjectLiteral[] {
  const list = () => Array.from({ length: size }, (_, index) => ({ title: `Item ${index}` }));
  return Array.from({ length: count }, (_, index) => ({
    title: `Folder ${index}`,
    notes: list(),
    files: list(),
  }));
}

export async function benchTyped({ url, scale, compare }: Bench): Promise<void> {
  const [theirs = [], own = []] = [unpatched, patched].map((typeorm) =>
    tables.map((options) => new typeorm.EntitySchema(options)),
  );
  const { plain, ours, close } = await connect(url, theirs, own);
  const empty = () => plain.query('TRUNCATE folder, notes, files');
  const insert = (folders: ObjectLiteral[]) =>
    insertAll(
      ours.manager,
      new Map([
        ['folder', folders],
        ...LISTS.map((name) => [name, folders.flatMap((folder) => folder[name])] as const),
      ]),
    );

  // In one piece, `save` takes time by the square of the rows. Small chunks are its best case.
  await compare(
    'insertAll of 400 parents with 9,600 children',
    {
      'cascaded save in chunks of 10': () =>
        plain.manager.save('folder', foldersOf(400 * scale, 12), { chunk: 10 }),
      ...(scale === 1 && {
        'cascaded save': () => plain.manager.save('folder', foldersOf(400, 12)),
      }),
      scopekit: () => insert(foldersOf(400 * scale, 12)),
    },
    { rounds: scale > 1 ? 1 : 3, target: 1, prepare: empty },
  );

  await empty();
  await insert(foldersOf(1000 * scale, 20));
  await plain.query('ANALYZE');
  const relations = { notes: true, files: true };
  const folders = ours.getRepository<ObjectLiteral>('folder');
  const checked = (rows: ObjectLiteral[]) => {
    assert.equal(
      rows.filter(({ notes, files }) => notes.length === 20 && files.length === 20).length,
      1000 * scale,
    );
  };
  await compare(
    'loadRelations for 1,000 parents with two lists of 20',
    {
      "TypeORM's join": () =>
        plain.manager.find<ObjectLiteral>('folder', { relations }).then(checked),
      scopekit: async () => checked(await loadRelations(folders, await folders.find(), relations)),
    },
    { rounds: scale > 1 ? 1 : 5, target: 1 / 3 },
  );
  await close();
}
