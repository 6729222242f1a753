import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { type Column, dataSourceOf } from '../typeorm/members.js';
import { runnerStandIn, standIn } from '../typeorm/stand-ins.js';
import { dialectOf } from './dialect.js';

type MapMaker = (
  entity: EntityMetadata,
  result: unknown,
  index: number,
  count: number,
) => ObjectLiteral | undefined;

/** TypeORM's `insert` merges these maps into the entities as the driver gave them, past each transformer. */
export function hydrating(runner: QueryRunner, make?: MapMaker): QueryRunner {
  const dataSource = dataSourceOf(runner);
  const { driver } = dataSource;
  const createGeneratedMap: MapMaker = (entity, ...rest) => {
    const map = make ? make(entity, ...rest) : driver.createGeneratedMap(entity, ...rest);
    if (!map) return undefined;
    for (const column of entity.getInsertionReturningColumns()) {
      const value: unknown = column.getEntityValue(map);
      if (value !== undefined && value !== null)
        column.setEntityValue(map, driver.prepareHydratedValue(value, column));
    }
    return map;
  };
  const changed = standIn(dataSource, { driver: standIn(driver, { createGeneratedMap }) });
  return runnerStandIn(runner, { dataSource: changed, connection: changed });
}

/** By how much the keys of one statement's rows differ. */
export async function keyStepOf(runner: QueryRunner): Promise<number> {
  if (dialectOf(dataSourceOf(runner)) !== 'mysql') return 1;
  const [row] = (await runner.query('SELECT @@auto_increment_increment AS step')) as {
    step: unknown;
  }[];
  return Number(row?.step);
}

/**
 * A runner for one INSERT without RETURNING. TypeORM works out the keys of its rows wrongly: on sql.js all
 * get the last, on MySQL it counts in ones, and it overwrites those that rows brought, for which `step` is left out.
 */
export function countingKeys(
  runner: QueryRunner,
  counter: Column,
  step: number | undefined,
): QueryRunner {
  const dataSource = dataSourceOf(runner);
  const firstKey = (entity: EntityMetadata, result: unknown, count: number): bigint => {
    // A big one comes as text, to which TypeORM would append the row's index.
    if (dialectOf(dataSource) === 'mysql')
      return BigInt(String((result as { insertId: number | string }).insertId));
    // SQLite reports the last.
    const last = dataSource.driver.createGeneratedMap(entity, result, count - 1, count);
    return BigInt(counter.getEntityValue(last as ObjectLiteral) as string) - BigInt(count - 1);
  };
  let first: bigint | undefined;
  return hydrating(runner, (entity, result, index, count) => {
    if (step === undefined) return undefined;
    first ??= firstKey(entity, result, count);
    const key = first + BigInt(index * step);
    return counter.createValueMap(Number.isSafeInteger(Number(key)) ? Number(key) : String(key));
  });
}
