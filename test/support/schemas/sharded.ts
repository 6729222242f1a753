import { EntitySchema, In } from 'typeorm';
import {
  CascadeSoftDelete,
  runWithContext,
  scopeRepository,
  Scopes,
  TenantScope,
} from 'typeorm-scopekit';
import { paginateQuery } from 'typeorm-scopekit/query';
import { expect } from 'vitest';
import { ids, refused } from '../database.js';

// Tables whose key is (org, id), in which each tenant has the same ids. The entities say so, or know only `id`.

/** So many that a cascade lists them in a temporary table. */
export const MANY = 1100;

export const TABLES = {
  board: '',
  card: 'board_id int,',
  remark: 'card_id int,',
};

/** The columns and the key of a table, for any database. */
export const columnsOf = (table, { moment = 'timestamp(6)', key = true } = {}) =>
  `org int NOT NULL, id int NOT NULL, ${TABLES[table]} name varchar(20) DEFAULT 'new', version int DEFAULT 1, deleted_at ${moment} NULL${key ? ', PRIMARY KEY (org, id)' : ''}`;

export function shardedEntities(hasWholeKey) {
  const entity = (name, parent, children) => {
    const joinColumn = [
      ...(hasWholeKey ? [{ name: 'org', referencedColumnName: 'org' }] : []),
      { name: `${parent}_id`, referencedColumnName: 'id' },
    ];
    const schema = new EntitySchema({
      name,
      synchronize: false,
      columns: {
        org: { type: 'int', primary: hasWholeKey },
        id: { type: 'int', primary: true },
        ...(parent && { [`${parent}_id`]: { type: 'int', nullable: true } }),
        name: { type: 'varchar', default: 'new' },
        version: { type: 'int', version: true },
        deleted_at: { type: Date, precision: 6, deleteDate: true, nullable: true },
      },
      relations: {
        ...(parent && {
          [parent]: { type: 'many-to-one', target: parent, joinColumn, inverseSide: `${name}s` },
        }),
        ...(children && {
          [`${children}s`]: { type: 'one-to-many', target: children, inverseSide: name },
        }),
      },
    });
    TenantScope('org')(schema);
    if (children) CascadeSoftDelete()(schema, `${children}s`);
    return schema;
  };
  const board = entity('board', undefined, 'card');
  Scopes({
    withCard: (qb, alias, { name }) =>
      qb.innerJoin(`${alias}.cards`, 'c', 'c.name = :name', { name }),
  })(board);
  return [board, entity('card', 'board', 'remark'), entity('remark', 'card')];
}

/** Board 1 has card 1 and board 2 the others in tenant 1, and the other way round in tenant 2. */
export async function seedSharded(source, orgs = [1, 2]) {
  for (const org of orgs) {
    const rows = (count, more) =>
      Array.from(
        { length: count },
        (_, index) => `(${org}, ${index + 1}, '${org}-${index + 1}'${more(index + 1)})`,
      );
    const boardOf = (id) => ((id === 1) === (org === 1) ? 1 : 2);
    await source.query(`INSERT INTO board (org, id, name) VALUES ${rows(2, () => '')}`);
    await source.query(
      `INSERT INTO card (org, id, name, board_id) VALUES ${rows(MANY + 1, (id) => `, ${boardOf(id)}`)}`,
    );
    await source.query(
      `INSERT INTO remark (org, id, name, card_id) VALUES ${rows(MANY + 1, (id) => `, ${id}`)}`,
    );
  }
}

export async function rowsOfTenant(source, org) {
  const tables = [];
  for (const table of Object.keys(TABLES))
    tables.push(await source.query(`SELECT * FROM ${table} WHERE org = ${org} ORDER BY id`));
  return tables;
}

const names = (rows) => rows.map(({ name }) => name);

/** Reads, pages, saves, deletes, restores and purges as tenant 1. */
export const workAsTenant = (source) =>
  runWithContext({ org: 1 }, async () => {
    const [boards, cards, remarks] = Object.keys(TABLES).map((name) =>
      scopeRepository(source, name),
    );
    const counts = (handle = (one) => one) =>
      Promise.all([boards, cards, remarks].map((one) => handle(one).count()));

    for (const relationLoadStrategy of ['join', 'query']) {
      const card = await cards.findOne({
        where: { id: 1 },
        relations: { board: true, remarks: true },
        relationLoadStrategy,
      });
      expect(names([card, card.board, ...card.remarks])).toEqual(['1-1', '1-1', '1-1']);
    }
    expect(
      names(await source.createQueryBuilder().relation('board', 'cards').of({ id: 1 }).loadMany()),
    ).toEqual(['1-1']);
    expect(ids(await boards.scoped('withCard', { name: '1-1' }).find())).toEqual([1]);
    const filtered = await paginateQuery(
      boards,
      { 'filter[cards.name]': '1-2' },
      { filters: ['cards.name'] },
    );
    expect(ids(filtered.items)).toEqual([2]);
    const page = await cards.paginate({
      page: 2,
      limit: 2,
      order: { id: 'ASC' },
      relations: { remarks: true },
    });
    expect([page.meta.totalItems, names(page.items)]).toEqual([MANY + 1, ['1-3', '1-4']]);
    const { pageInfo } = await cards.cursorPaginate({ first: 2 });
    expect(
      names((await cards.cursorPaginate({ first: 1, after: pageInfo.endCursor })).items),
    ).toEqual(['1-3']);

    expect(await boards.save({ id: 1, name: 'saved' })).toMatchObject({ version: 2 });
    expect(await cards.save({ id: 5000, board: { id: 1 } })).toMatchObject({ org: 1, name: 'new' });
    await refused(() => cards.save({ id: 5000, board: { id: 3 } }), 'OUT_OF_SCOPE');
    await boards.save({ id: 1, cards: [{ id: 1 }] });
    expect(await cards.findOneBy({ id: 5000 })).toMatchObject({ board_id: null });
    await cards.remove(await cards.findOneBy({ id: 5000 }));
    expect(
      (await boards.scoped('withCard', { name: '1-1' }).update({ id: In([1, 2]) }, { name: 'x' }))
        .affected,
    ).toBe(1);

    await boards.softDelete({ id: 2 });
    expect(await counts()).toEqual([1, 1, 1]);
    await boards.restore({ id: 2 });
    const [first] = await boards.softRemove([await boards.findOneBy({ id: 1 })]);
    expect([first.deleted_at, await counts()]).toEqual([expect.any(Date), [1, MANY, MANY]]);
    await boards.recover(first);
    await boards.softDelete({ id: 2 });
    expect(await boards.purge({ deletedBefore: '2999-01-01' })).toMatchObject({
      purged: { board: 1, card: MANY, remark: MANY },
      skipped: 0,
    });
    await remarks.delete({ id: 1 });
    expect(await counts((one) => one.withDeleted())).toEqual([1, 1, 0]);
  });
