import type { DataSource } from 'typeorm';
import { DriverUtils } from 'typeorm/driver/DriverUtils.js';
import { type Builder, type Column, dataSourceOf } from './members.js';

/** The name under which TypeORM selects a column of an alias. Long ones are hashed. */
export function columnAlias(builder: Builder, alias: string, column: Column): string {
  return DriverUtils.buildAlias(
    dataSourceOf(builder).driver,
    undefined,
    alias,
    column.databaseName,
  );
}

/** The SQL with the driver's placeholders, and their values. 0.3 has a third, native kind. */
export function boundQuery(builder: Builder, sql: string, parameters: object): [string, unknown[]] {
  const driver = dataSourceOf(builder).driver as {
    escapeQueryWithParameters(sql: string, parameters: object, native: object): [string, unknown[]];
  };
  const { nativeParameters = {} } = builder.expressionMap as { nativeParameters?: object };
  return driver.escapeQueryWithParameters(sql, parameters, nativeParameters);
}

/** The escaped name of the table in which TypeORM caches results, if it does. */
export function cacheTableOf({ queryResultCache, driver }: DataSource): string[] {
  const { queryResultCacheTable: path } = (queryResultCache ?? {}) as {
    queryResultCacheTable?: string;
  };
  return path
    ? [
        path
          .split('.')
          .map((name) => driver.escape(name))
          .join('.'),
      ]
    : [];
}
