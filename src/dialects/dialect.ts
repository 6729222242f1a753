import type { DataSource } from 'typeorm';
import { DriverUtils } from 'typeorm/driver/DriverUtils.js';
import { ScopekitError } from '../errors.js';

export type Dialect = 'postgres' | 'mysql' | 'sqlite';

/** Nothing for any other database, which gets portable SQL or a refusal. */
export function dialectOf({ driver, options: { type } }: DataSource): Dialect | undefined {
  if (type === 'postgres' || type === 'aurora-postgres') return 'postgres';
  if (type === 'mysql' || type === 'mariadb' || type === 'aurora-mysql') return 'mysql';
  return DriverUtils.isSQLiteFamily(driver) ? 'sqlite' : undefined;
}

export function requireDialect(dataSource: DataSource, feature: string): Dialect {
  const dialect = dialectOf(dataSource);
  if (dialect) return dialect;
  throw new ScopekitError(
    'UNSUPPORTED_DATABASE',
    `${feature} works on PostgreSQL, MySQL/MariaDB and SQLite, and not on ${dataSource.options.type}.`,
  );
}

/** MySQL refuses a write whose subquery reads the written table, unless that is a derived table. */
export function readsWrittenTable(dataSource: DataSource): boolean {
  return dialectOf(dataSource) !== 'mysql' || dataSource.options.type === 'mariadb';
}

/** Only PostgreSQL gives the table of an INSERT the builder's alias. */
export function aliasesInsertedTable(dataSource: DataSource): boolean {
  return dialectOf(dataSource) === 'postgres';
}

/** TypeORM writes `FOR UPDATE OF` for PostgreSQL alone. */
export function locksByTable(dataSource: DataSource): boolean {
  return dialectOf(dataSource) === 'postgres';
}

/** MySQL locks rows as it reads them, before it sorts. */
export function locksInOrder(dataSource: DataSource): boolean {
  return dialectOf(dataSource) !== 'mysql';
}

/** MySQL's lock does not reach into a derived table, though the server merges that into the query. */
export function sparesDerivedTables(dataSource: DataSource): boolean {
  return dialectOf(dataSource) === 'mysql';
}

/** MySQL tries all orders of a statement's joins, however many they are. */
export function plansEachJoinOrder(dataSource: DataSource): boolean {
  return dialectOf(dataSource) === 'mysql';
}

/** TypeORM has a manager of its own for MongoDB, whose queries pass no builder. */
export function usesBuilders({ options: { type } }: DataSource): boolean {
  return type !== 'mongodb';
}
