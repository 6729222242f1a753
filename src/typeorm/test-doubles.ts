import { DataSource, SelectQueryBuilder } from 'typeorm';
import * as ownFile from 'typeorm/data-source/DataSource.js';
import { isRecord } from '../values.js';
import { dataSourceOf } from './members.js';

// What an app's unit tests put in the place of TypeORM's classes and objects.

/** One of Jest, Vitest, `node:test` or Sinon. */
export function isMockFunction(value: unknown): value is (...args: unknown[]) => unknown {
  return (
    typeof value === 'function' && (isRecord(Reflect.get(value, 'mock')) || 'isSinonProxy' in value)
  );
}

function isReal(Class: unknown, method: string): boolean {
  if (typeof Class !== 'function' || isMockFunction(Class)) return false;
  return isRecord(Class.prototype) && method in Class.prototype;
}

/** A test may have replaced it among the exports of `typeorm`. If it has replaced its file, no data source can be made. */
export const RealDataSource = [DataSource, (ownFile as Partial<typeof ownFile>).DataSource].find(
  (Class) => isReal(Class, 'createQueryRunner'),
);

/** Then there is nothing to patch. A data source of the real TypeORM is refused, as is one of any other copy. */
export const isTypeormMocked = !isReal(SelectQueryBuilder, 'getRawMany');

/** Whether a repository's manager belongs to no real data source. */
export function isStubbed({ manager }: { readonly manager?: unknown }): boolean {
  const dataSource: unknown = Object(manager) === manager && dataSourceOf(manager as object);
  return !isRecord(dataSource) || dataSource['@instanceof'] !== Symbol.for('DataSource');
}
