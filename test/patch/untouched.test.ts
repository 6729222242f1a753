import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  MoreThan,
  OneToMany,
  PrimaryColumn,
  RelationId,
  SelectQueryBuilder,
  UpdateDateColumn,
} from 'typeorm';
import { DefaultScopes, patchSelectQueryBuilder } from 'typeorm-scopekit';
import { expect, test } from 'vitest';
import { emptyTables, useDatabase } from '../support/database.js';

@Entity('owner')
class Owner {
  @PrimaryColumn('int') id;
  @DeleteDateColumn() deletedAt;
  @OneToMany(() => Pet, (pet) => pet.owner, { cascade: true }) pets;
  @RelationId((owner) => owner.pets) petIds;
}

@Entity('pet')
class Pet {
  @PrimaryColumn('int') id;
  @Column('varchar', { default: '' }) name;
  @UpdateDateColumn() updatedAt;
  @ManyToOne(() => Owner, (owner) => owner.pets, { nullable: false }) owner;
  @ManyToMany(() => Owner, { lazy: true }) @JoinTable({ name: 'friend' }) friends;
}

@Entity('other')
class Other {
  @PrimaryColumn('int') id;
}

const db = useDatabase([Owner, Pet, Other]);

async function statementsOfAnApp() {
  const { manager } = db.source;
  await emptyTables(db.owner);
  db.statements.length = 0;
  await manager.save(Owner, { id: 1, pets: [{ id: 1 }, { id: 2 }] });
  await manager.createQueryBuilder().relation(Pet, 'friends').of(1).add(1);
  await manager.find(Pet, { relations: { owner: true }, withDeleted: true, take: 1 });
  await manager.findAndCount(Owner, { where: { pets: MoreThan(1) }, take: 1 });
  await manager.find(Owner, { relations: { pets: true }, relationLoadStrategy: 'query' });
  await (
    await manager.findOneBy(Pet, { id: 1 })
  ).friends;
  await manager
    .createQueryBuilder(Pet, 'p')
    .leftJoinAndSelect('p.owner', 'o', 'o.id = 1 OR o.id = 2')
    .leftJoin('p.friends', 'f')
    .where((qb) => `p.id IN ${qb.subQuery().select('i.id').from(Pet, 'i').getQuery()}`)
    .orWhere('p.id = :id', { id: 2 })
    .getRawMany();
  await manager.exists(Pet, { where: { id: 1 } });
  await manager.save(Pet, { id: 1, name: 'a' });
  await manager.update(Pet, { id: 2 }, { name: 'b' });
  await manager.upsert(Pet, { id: 2, name: 'c', owner: { id: 1 } }, ['id']);
  await manager.softDelete(Owner, 1);
  await manager.restore(Owner, 1);
  await manager.softRemove(Owner, { id: 1 });
  await manager.recover(Owner, { id: 1 });
  await manager.remove(Pet, { id: 1 });
  await manager.delete(Pet, 2);
  return [...db.statements];
}

test("entities that declare nothing get TypeORM's own SQL, byte for byte", async () => {
  expect(SelectQueryBuilder.prototype.scoped).toBeUndefined();
  const unpatched = await statementsOfAnApp();
  DefaultScopes({ none: [] })(Other);
  expect(unpatched.length).toBeGreaterThan(25);
  expect(await statementsOfAnApp()).toEqual(unpatched);
});

test('patching again changes nothing', () => {
  patchSelectQueryBuilder();
  const { getQuery } = SelectQueryBuilder.prototype;
  patchSelectQueryBuilder();
  expect(SelectQueryBuilder.prototype.getQuery).toBe(getQuery);
});
