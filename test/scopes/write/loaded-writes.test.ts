import { EntitySchema } from 'typeorm';
import { DefaultScopes, scopeRepository, Scopes, TenantScope } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import { ids, insertRows, refused, tableRows, useDatabase } from '../../support/database.js';
import { asOrg } from '../../support/schemas/tenants.js';

const id = { type: 'int', primary: true };
const title = { type: 'varchar', default: '' };
const Writer = new EntitySchema({
  name: 'writer',
  columns: { id, title, deletedAt: { type: Date, deleteDate: true } },
});
DefaultScopes({ shown: { title: '' } })(Writer);
const Label = new EntitySchema({ name: 'label', columns: { id } });
const toWriter = { type: 'many-to-one', target: 'writer' };
const Book = new EntitySchema({
  name: 'book',
  columns: { id, title, orgId: { type: 'int' } },
  embeddeds: {
    credits: {
      schema: new EntitySchema({
        name: 'credits',
        columns: { title },
        relations: { editor: toWriter },
      }),
    },
  },
  relations: {
    writer: toWriter,
    labels: { type: 'many-to-many', target: 'label', joinTable: { name: 'book_label' } },
  },
});
TenantScope('orgId')(Book);
const firstLabels = (qb, alias) => qb.leftJoinAndSelect(`${alias}.labels`, 'l', 'l.id < 3');
Scopes({ firstLabels })(Book);
const Album = new EntitySchema({
  name: 'album',
  columns: { id, title },
  relations: {
    label: { type: 'many-to-one', target: 'label' },
    labels: { type: 'many-to-many', target: 'label', joinTable: { name: 'album_label' } },
  },
});
DefaultScopes({
  firstLabels,
  firstLabel: (qb, alias) => qb.leftJoinAndSelect(`${alias}.label`, 'one', 'one.id < 3'),
})(Album);

// Writer 2 is hidden and 3 is deleted. Book 4 has none.
const db = useDatabase([Writer, Label, Book, Album], {
  reset: true,
  async seed(source) {
    await insertRows(source, 'writer', [
      { id: 1 },
      { id: 2, title: 'hidden' },
      { id: 3, deletedAt: '2020-01-01 00:00:00' },
    ]);
    await insertRows(
      source,
      'label',
      [1, 2, 3, 4].map((id) => ({ id })),
    );
    const editor = source.getMetadata(Book).findRelationWithPropertyPath('credits.editor')
      .joinColumns[0].databaseName;
    await insertRows(
      source,
      'book',
      [1, 2, 3, 4].map((id) => ({ id, orgId: 1, writerId: id < 4 ? id : null, [editor]: 2 })),
    );
    await insertRows(source, 'album', [{ id: 1, labelId: 3 }]);
    for (const table of ['book', 'album']) {
      await insertRows(
        source,
        `${table}_label`,
        [1, 2, 3].map((labelId) => ({ [`${table}Id`]: 1, labelId })),
      );
    }
  },
});
const books = () => scopeRepository(db.source, Book);
const inOrg = (name, body) => test(name, () => asOrg(1, body));
const load = (relations = { writer: true }) => books().find({ relations, order: { id: 'ASC' } });
const stored = () => tableRows(db.source, 'book', 'id', 'title', 'writerId');
const writers = async () => (await stored()).map(([, , writer]) => writer);
const each = (write) => async (rows) => {
  for (const row of rows) await write(row);
};

describe.each([
  ['update', each((book) => books().update(book.id, book))],
  ["a manager's update", each((book) => db.source.manager.update(Book, { id: book.id }, book))],
  [
    "a builder's set",
    each((book) => books().createQueryBuilder().update().set(book).whereInIds(book.id).execute()),
  ],
  ['upsert', (rows) => books().upsert(rows, ['id'])],
  [
    'orUpdate',
    (rows) =>
      books()
        .createQueryBuilder()
        .insert()
        .values(rows)
        .orUpdate(['writerId', 'title'], ['id'])
        .execute(),
  ],
  ['save', (rows) => books().save(rows)],
])('%s', (_, write) => {
  inOrg('keeps the links that the load did not show', async () => {
    const rows = await load({ writer: true, credits: { editor: true } });
    expect(rows.map(({ writer }) => writer?.id)).toEqual([1, undefined, undefined, undefined]);
    await write(rows.map((book) => Object.assign(book, { title: 'new' })));
    expect(await stored()).toEqual([
      [1, 'new', 1],
      [2, 'new', 2],
      [3, 'new', 3],
      [4, 'new', null],
    ]);
    const editors = books().scopeRelation('credits.editor', (r) => r.unscoped());
    expect(await editors.countBy({ credits: { editor: { title: 'hidden' } } })).toBe(4);
    expect(rows[1].writer).toBeNull();
  });

  inOrg('clears and sets the links as the caller did', async () => {
    const rows = await load();
    [rows[0].writer, rows[2].writer] = [null, { id: 1 }];
    await write(rows);
    expect(await writers()).toEqual([null, 2, 1, null]);
    rows[2].writer = null;
    await write(rows);
    expect(await writers()).toEqual([null, 2, null, null]);
  });

  inOrg('refuses a copy whose null may stand for a hidden or deleted row', async () => {
    const [first, hidden, deleted, last] = JSON.parse(JSON.stringify(await load()));
    for (const copy of [hidden, deleted])
      await refused(() => write([copy]), 'AMBIGUOUS_NULL', 'book.writer');
    await write([{ ...first, writer: null }, last]);
    expect(await writers()).toEqual([null, 2, 3, null]);
  });
});

inOrg('so is a copy without its key, for the rows that the update reaches', async () => {
  const [, { id, ...rest }] = await load();
  await refused(() => books().update(id, rest), 'AMBIGUOUS_NULL');
  await refused(() => books().update({ title: '' }, rest), 'AMBIGUOUS_NULL');
  await books().update(1, rest);
  expect(await writers()).toEqual([null, 2, 3, null]);
});

inOrg('a null of your own still clears', async () => {
  await books().update(2, { title: 'new', writer: null });
  await books().upsert({ id: 3, writer: null }, ['id']);
  expect(await writers()).toEqual([1, null, null, null]);
});

describe('a copy of an entity whose list was loaded in part', () => {
  const linked = (table) => tableRows(db.source, `${table}_label`, `${table}Id`, 'labelId');
  const labelsOf = async (table, owner = 1) =>
    (await linked(table)).flatMap(([id, label]) => (id === owner ? label : []));
  const trimmed = () => books().scoped('firstLabels').findOneBy({ id: 1 });

  inOrg('keeps the rest, if it holds that list', async () => {
    const book = await trimmed();
    expect(ids(book.labels)).toEqual([1, 2]);
    await db.source.manager.save(Book, { ...book, title: 'new' });
    expect(await labelsOf('book')).toEqual([1, 2, 3]);

    book.labels.splice(0, 2, { id: 4 });
    await books().save({ ...book });
    expect(await labelsOf('book')).toEqual([3, 4]);
    book.labels.pop();
    await books().save({ id: 1, labels: book.labels });
    expect(await labelsOf('book')).toEqual([3]);
  });

  inOrg('or was made by create, merge or preload', async () => {
    for (const copy of [
      (book) => books().create({ ...book, title: 'created' }),
      (book) => books().merge(books().create(), book),
      (book) => books().preload({ ...book, title: 'preloaded' }),
    ]) {
      await books().save(await copy(await trimmed()));
      expect(await labelsOf('book')).toEqual([1, 2, 3]);
    }
    await books().save(Object.assign(books().create(await trimmed()), { labels: [] }));
    expect(await labelsOf('book')).toEqual([3]);
  });

  inOrg('or some of its rows', async () => {
    const book = await trimmed();
    await books().save({
      ...book,
      labels: [...book.labels.filter(({ id }) => id === 2), { id: 4 }],
    });
    expect(await labelsOf('book')).toEqual([2, 3, 4]);
  });

  inOrg('or is saved through the scope that trims it', async () => {
    await books().scoped('firstLabels').save({ id: 1, labels: [] });
    expect(await labelsOf('book')).toEqual([3]);
  });

  inOrg('is not what another entity with that list is', async () => {
    await books().save({ id: 2, labels: [{ id: 3 }] });
    await books().save({ id: 2, labels: (await trimmed()).labels });
    expect(await labelsOf('book', 2)).toEqual([1, 2]);
  });

  test('keeps what a default scope leaves out, whatever it holds', async () => {
    const albums = scopeRepository(db.source, Album);
    const { label, ...copy } = JSON.parse(JSON.stringify(await albums.findOneBy({ id: 1 })));
    await albums.save({ ...copy, labels: [{ id: 2 }] });
    await refused(() => albums.save({ id: 1, label }), 'AMBIGUOUS_NULL');
    await refused(() => albums.update(1, { id: 1, label }), 'AMBIGUOUS_NULL');
    expect([await labelsOf('album'), await tableRows(db.source, 'album', 'labelId')]).toEqual([
      [2, 3],
      [3],
    ]);

    const whole = await albums
      .unscoped()
      .findOne({ where: { id: 1 }, relations: { labels: true } });
    await albums.save(Object.assign(whole, { labels: [] }));
    expect(await labelsOf('album')).toEqual([]);
  });
});
