import {
  BeforeInsert,
  Column,
  Entity,
  EntitySchema,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
  Tree,
  TreeChildren,
  TreeParent,
} from 'typeorm';
import { DefaultScopes } from 'typeorm-scopekit';
import { define, factory, useSeeding } from 'typeorm-scopekit/seeding';
import { expect, test } from 'vitest';
import { database, ids, refused, tableRows, useDatabase } from '../../support/database.js';
import { rowCounts } from '../../support/schemas/school.js';

@DefaultScopes({ visible: { role: 'member' } })
@Entity('owner')
class Owner {
  @PrimaryGeneratedColumn() id;
  @Column('varchar', { unique: true }) name;
  @Column('varchar') role;
  @OneToMany(() => Pet, (pet) => pet.owner) pets;
  @ManyToOne(() => Pet) favourite;

  @BeforeInsert() shout() {
    this.name = this.name.toUpperCase();
  }
}

@Entity('pet')
class Pet {
  @PrimaryGeneratedColumn('uuid') id;
  @Column('varchar') name;
  @ManyToOne(() => Owner, (owner) => owner.pets, { nullable: false }) owner;
  @ManyToOne(() => Owner, { lazy: true }) sitter;
}

@Tree('materialized-path')
@Entity('folder')
class Folder {
  @PrimaryGeneratedColumn() id;
  @Column('int') depth;
  @TreeParent() parent;
  @TreeChildren() children;
}

const id = { type: 'int', primary: true, generated: true };
const Box = new EntitySchema({ name: 'box', columns: { id } });
const Toy = new EntitySchema({
  name: 'toy',
  columns: { id },
  relations: { box: { type: 'many-to-one', target: 'box' } },
});

let count = 0;
define(Owner, (_, { role = 'member' } = {}) => ({ name: `o${++count}`, role }));
define(Pet, async (faker) =>
  Object.assign(new Pet(), {
    name: Promise.resolve(faker.animal.petName()),
    owner: factory(Owner)(),
  }),
);
define(Folder, (_, depth) => ({
  depth,
  children: depth > 0 ? [factory(Folder)(depth - 1), factory(Folder)(depth - 1)] : [],
}));
define(Box, () => ({}));
define(Toy, () => ({ box: factory(Box)() }));

const db = useDatabase([Owner, Pet, Folder, Box, Toy], {
  reset: true,
  before: (dataSource) => useSeeding({ dataSource }),
});
const counts = () => rowCounts(db.source, 'owner', 'pet');

test('make builds nested factories and saves nothing', async () => {
  const [one, other] = await factory(Pet)().makeMany(2, { name: 'Rex' });
  expect([one.name, one.owner.constructor, one.owner.id]).toEqual(['Rex', Owner, undefined]);
  expect(one.owner).not.toBe(other.owner);
  expect(db.statements).toEqual([]);
});

test('create saves them too, with the context, the listeners, and rows that a scope hides', async () => {
  const pets = await factory(Pet)().createMany(2, {
    owner: factory(Owner)({ role: 'hidden' }),
    sitter: factory(Owner)(),
  });
  expect(await tableRows(db.source, 'pet', 'ownerId', 'sitterId')).toEqual(
    await Promise.all(pets.map(async (pet) => [pet.owner.id, (await pet.sitter).id])),
  );
  expect(pets[0].owner).toMatchObject({ role: 'hidden', name: expect.stringMatching(/^O/) });
  expect(await counts()).toEqual([4, 2]);
});

test('an override takes the place of a nested factory, which then makes nothing', async () => {
  const owner = await factory(Owner)().create();
  await factory(Pet)().createMany(3, { owner });
  expect(await tableRows(db.source, 'pet', 'ownerId')).toEqual([owner.id, owner.id, owner.id]);
  expect(await counts()).toEqual([1, 3]);
});

test('a list of factories belongs to its entity, and makes no second one', async () => {
  const owners = await factory(Owner)().createMany(2, { pets: [factory(Pet)(), factory(Pet)()] });
  expect(await tableRows(db.source, 'pet', 'ownerId')).toEqual(
    owners.flatMap(({ id }) => [id, id]),
  );
  expect([owners[0].pets.length, await counts()]).toEqual([2, [2, 4]]);
});

test('a map sees stored parents, may write, and gives way to overrides', async () => {
  const mapped = factory(Pet)()
    .map((pet) => void (pet.name = `of ${pet.owner.id}`))
    .map(async (pet) => ({ ...pet, sitter: await factory(Owner)().create() }));
  const pet = await mapped.create();
  expect(await tableRows(db.source, 'pet', 'name', 'sitterId')).toEqual([
    [`of ${pet.owner.id}`, pet.owner.id + 1],
  ]);
  expect((await mapped.create({ name: 'Fixed' })).name).toBe('Fixed');
  expect(
    (
      await factory(Pet)()
        .map(() => ({ name: 'Made' }))
        .make()
    ).name,
  ).toBe('Made');
  await refused(
    () =>
      factory(Pet)()
        .map(() => ({ owner: factory(Owner)() }))
        .create(),
    'INVALID_ARGUMENT',
    'to a factory',
  );
});

test('save options reach save', async () => {
  expect((await factory(Owner)().create({ name: 'quiet' }, { listeners: false })).name).toBe(
    'quiet',
  );
  await factory(Pet)().create({}, { reload: false });
  expect(await counts()).toEqual([2, 1]);
});

test('a failure leaves nothing, also of what maps wrote', async () => {
  const writing = factory(Owner)().map(() =>
    factory(Pet)()
      .create()
      .then(() => undefined),
  );
  await expect(writing.createMany(2, { name: 'twice' })).rejects.toThrow(/unique|duplicate/i);
  expect(await counts()).toEqual([0, 0]);
});

test('concurrent calls do not undo each other', async () => {
  const results = await Promise.allSettled([
    factory(Pet)().createMany(3),
    factory(Owner)().createMany(2, { name: 'twice' }),
    factory(Pet)().create(),
  ]);
  expect(results.map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'fulfilled']);
  expect(await counts()).toEqual([4, 4]);
});

test('a tree and an EntitySchema are saved whole', async () => {
  const root = await factory(Folder)(2).create();
  expect(ids(await db.source.getTreeRepository(Folder).findDescendants(root.children[0]))).toEqual(
    ids([root.children[0], ...root.children[0].children]),
  );
  const toy = await factory(Toy)().create();
  expect(await tableRows(db.source, 'toy', 'boxId')).toEqual([toy.box.id]);
});

test('factories that make each other without end are named', async () => {
  define(Folder, () => ({ depth: 0, parent: factory(Folder)() }));
  await refused(
    () => factory(Folder)().make(),
    'CIRCULAR_DEPENDENCY',
    'Folder.parent → Folder.parent',
  );
});

test('many rows take few statements, and each gets its own keys', async () => {
  const pets = await factory(Pet)().createMany(1200);
  if (database === 'postgres') expect(db.statements.length).toBeLessThan(12);
  expect(await tableRows(db.source, 'pet', 'ownerId', 'id')).toEqual(
    pets.map(({ id, owner }) => [owner.id, id]),
  );
});
