export { EntityBuilder, SeederBuilder } from './builders.js';
export { define, Seed } from './definitions.js';
export { type EntityFactory, type Factory, factory } from './factory.js';
export type { SeedingOptions } from './files.js';
export { forEntity } from './for-entity.js';
export { forSeeders, runSeeder } from './run.js';
export { type BaseSeeder, Seeder } from './seeder.js';
export { tearDownDatabase, useRefreshDatabase, useSeeding } from './setup.js';
