import { type DataSource, InstanceChecker } from 'typeorm';
import { invalidArgument, missingSetup } from '../../errors.js';
import type { Target } from './definitions.js';
import { type EntitySeeder, entitySeeder, type Options } from './for-entity.js';
import { run, type RunOptions } from './run.js';
import type { SeederClass } from './seeder.js';

/** An `undefined` would send the rows to the data source of `useSeeding`. */
function checkedSource(given: unknown): DataSource {
  if (InstanceChecker.isDataSource(given)) return given;
  throw invalidArgument('connection()', 'a DataSource', given);
}

/**
 * `forEntity` as a builder. As on TypeORM's, each method changes it.
 *
 * @example
 * await new EntityBuilder().connection(dataSource).entity(User).persistMany(2);
 */
export class EntityBuilder<Entity extends object = object> {
  private dataSource?: DataSource;
  private target?: Target<Entity>;
  private chosen?: Options<Entity>;

  /** That of `useSeeding` unless given. */
  connection(dataSource: DataSource): this {
    this.dataSource = checkedSource(dataSource);
    return this;
  }

  entity<Other extends object>(entity: Target<Other>): EntityBuilder<Other> {
    const builder = this as unknown as EntityBuilder<Other>;
    builder.target = entity;
    return builder;
  }

  options(options: Options<Entity>): this {
    this.chosen = options;
    return this;
  }

  /** Saves nothing. */
  create(): Entity {
    return this.seeder().create(this.chosen);
  }

  createMany(amount: number): Entity[] {
    return this.seeder().createMany(amount, this.chosen);
  }

  async persist(): Promise<Entity> {
    return this.seeder().persist(this.chosen);
  }

  async persistMany(amount: number): Promise<Entity[]> {
    return this.seeder().persistMany(amount, this.chosen);
  }

  private seeder(): EntitySeeder<Entity> {
    if (this.target) return entitySeeder(this.target, this.dataSource);
    throw missingSetup('The EntityBuilder has no entity. Call entity() with its class first.');
  }
}

/**
 * `forSeeders` as a builder. Where no data source is known, the seeders run outside any transaction.
 *
 * @example
 * await new SeederBuilder().seeders([UserSeeder]).run();
 */
export class SeederBuilder {
  private dataSource?: DataSource;
  private listed?: readonly (SeederClass | string)[];

  /** That of `useSeeding` unless given. */
  connection(dataSource: DataSource): this {
    this.dataSource = checkedSource(dataSource);
    return this;
  }

  /** Classes or globs. */
  seeders(seeders: readonly (SeederClass | string)[]): this {
    this.listed = [seeders].flat();
    return this;
  }

  async run(options: RunOptions = {}): Promise<void> {
    if (!this.listed) throw missingSetup('The SeederBuilder has no seeders. Call seeders() first.');
    await run(this.listed, { ...options, dataSource: options.dataSource ?? this.dataSource }, true);
  }
}
