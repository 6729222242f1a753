import { Column, Entity, ManyToOne, PrimaryColumn } from 'typeorm';
import { DefaultScopes } from 'typeorm-scopekit';
import { applyQuery, applyQueryFields, paginateQuery } from 'typeorm-scopekit/query';
import { projection } from 'typeorm-scopekit/typed';
import { expect, test } from 'vitest';
import { insertRows, refused, tableRows, useDatabase } from '../../support/database.js';

class Place {
  @Column('varchar', { name: 'city' }) city = 'nowhere';
  @Column('varchar', { name: 'street' }) street = 'none';
}

@DefaultScopes({ listed: (qb, alias) => qb.where(`${alias}.id <> 2`) })
@Entity('desk')
class Desk {
  @PrimaryColumn('int') id;
  @Column('varchar') state = 'closed';
}

@DefaultScopes({ listed: (qb, alias) => qb.where(`${alias}.id <> 2`) })
@Entity('story')
class Story {
  @PrimaryColumn('int') id;
  @Column('varchar') title;
  @Column('varchar') status = 'draft';
  @Column('varchar') token = String(Math.random());
  @Column('varchar', { select: false }) memo = '';
  @Column(() => Place, { prefix: false }) place;
  @ManyToOne(() => Desk) desk;
}

const db = useDatabase([Desk, Story], {
  async seed(source) {
    await insertRows(
      source,
      'desk',
      [1, 2].map((id) => ({ id, state: 'open' })),
    );
    const row = { title: 'a', status: 'live', token: 't', memo: 'm', city: 'Oslo', street: 'Main' };
    await insertRows(
      source,
      'story',
      [1, 2].map((id) => ({ id, deskId: id, ...row })),
    );
  },
});
const stories = () => db.source.getRepository(Story);
const plain = (value) => JSON.parse(JSON.stringify(value));

test('a column that the fields of a request leave out does not show its initializer', async () => {
  const rules = {
    fields: ['title', 'status', 'place.city', 'desk.id'],
    include: ['desk'],
    sort: ['status'],
  };
  const input = 'fields=title,place.city&include=desk&sort=status';
  const expected = [{ id: 1, title: 'a', place: { city: 'Oslo' }, desk: { id: 1 } }];
  expect(plain((await paginateQuery(stories(), input, rules)).items)).toEqual(expected);
  const loaded = await applyQuery(stories().createQueryBuilder('s'), input, rules).getMany();
  expect(plain(loaded)).toEqual(expected);

  await stories().save(loaded);
  expect((await tableRows(db.source, 'story', 'id', 'status'))[0]).toEqual([1, 'live']);

  const builder = stories().createQueryBuilder('s');
  applyQueryFields(builder, 'title', { defaultAlias: 's', allowed: ['title'] });
  expect(plain(await builder.addSelect('s.token').getMany())).toEqual([
    { id: 1, title: 'a', token: 't' },
  ]);
  expect(await stories().find({ select: { id: true } })).toMatchObject([{ status: 'draft' }]);
});

test('a projection does not take an initializer for a value of the row', async () => {
  const { manager } = db.source;
  const card = projection(Story, { status: true, token: true, memo: true });
  const stored = { status: 'live', token: 't', memo: 'm' };
  const [part] = await stories().find({ select: { id: true, title: true } });
  const whole = await stories().findOneBy({ id: 1 });
  expect(await card.getMany(manager, [stories().create({ id: 1 }), part, whole])).toEqual([
    stored,
    stored,
    stored,
  ]);
  await refused(() => card.getOne(manager, stories().create({ id: 2 })), 'OUT_OF_SCOPE');

  const withDesk = projection(Story, { desk: { state: true } });
  const held = [1, 2].map((id) =>
    Object.assign(new Story(), whole, { desk: manager.create(Desk, { id }) }),
  );
  expect(await withDesk.getMany(manager, held)).toEqual([
    { desk: { state: 'open' } },
    { desk: null },
  ]);
  const state = projection(Story, { desk: (desk) => desk.state });
  expect(await state.getOne(manager, held[0])).toEqual({ desk: 'open' });
});

test('a projection keeps what was set, also where that equals the initializer', async () => {
  const card = projection(Story, { status: true });
  const edited = Object.assign(await stories().findOneBy({ id: 1 }), { status: 'draft' });
  const others = [{ id: 1, status: 'draft' }, stories().create({ id: 1, status: 'new' })];
  expect(await card.getMany(db.source.manager, [edited, ...others])).toEqual(
    ['draft', 'draft', 'new'].map((status) => ({ status })),
  );
});
