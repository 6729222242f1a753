import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
} from 'typeorm';
import {
  CascadeSoftDelete,
  DefaultScopes,
  DeletedByColumn,
  Scopes,
  TenantScope,
  UniqueAmongLive,
  withoutScopes,
} from 'typeorm-scopekit';

// Every name has two words, so that a naming strategy changes it.

@TenantScope('orgId')
@DefaultScopes({ listed: { isListed: true } })
@Scopes({ late: (qb, alias) => qb.andWhere(`${alias}.sortRank > :rank`, { rank: 1 }) })
@UniqueAmongLive(['orgId', 'shortName'])
@Entity()
export class ShopShelf {
  @PrimaryColumn('int') id;
  @Column('int') orgId;
  @Column('varchar') shortName;
  @Column('int', { default: 0 }) sortRank;
  @Column('boolean', { default: true }) isListed;
  @DeleteDateColumn() deletedAt;
  @DeletedByColumn({ from: 'userId' }) deletedBy;
  @CascadeSoftDelete() @OneToMany(() => ShopItem, (item) => item.homeShelf) shelfItems;
  @ManyToMany(() => ShopItem) @JoinTable() featuredItems;
}

@TenantScope('orgId')
@DefaultScopes({ stocked: { inStock: true } })
@Entity()
export class ShopItem {
  @PrimaryColumn('int') id;
  @Column('int') orgId;
  @Column('boolean', { default: true }) inStock;
  @DeleteDateColumn() deletedAt;
  @ManyToOne(() => ShopShelf, (shelf) => shelf.shelfItems) homeShelf;
}

export const shop = [ShopShelf, ShopItem];

export const asAdmin = (body) => withoutScopes(['tenant', 'listed', 'stocked'], body);

/** Tenant 1 sees shelves 1 to 3, with items 1 and 2 on the first. Tenant 2 has shelf 5 and item 5. */
export function seedShop({ manager }) {
  return asAdmin(async () => {
    const shelves = [1, 2, 3, 4, 5].map((id) => ({
      id,
      orgId: id < 5 ? 1 : 2,
      shortName: `s${id}`,
      sortRank: id,
      isListed: id !== 4,
    }));
    await manager.insert(ShopShelf, shelves);
    await manager.insert(ShopItem, [
      ...[1, 2, 3].map((id) => ({ id, orgId: 1, inStock: id !== 3, homeShelf: { id: 1 } })),
      // A link that crosses tenants, as old data may have.
      { id: 4, orgId: 2, inStock: true, homeShelf: { id: 2 } },
      { id: 5, orgId: 2, inStock: true, homeShelf: { id: 5 } },
    ]);
  });
}
