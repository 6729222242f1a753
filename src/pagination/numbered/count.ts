import type { QueryRunner } from 'typeorm';
import { stateOf } from '../../scopes/choose/index.js';
import { summarizes } from '../../sql/joins.js';
import { selectsEntity } from '../../sql/selections.js';
import { lockOf } from '../../typeorm/locks.js';
import type { Select } from '../../typeorm/members.js';
import { mainEntityOf } from '../../typeorm/writes.js';
import { entityRows } from '../key-queries.js';
import { pagedEntities } from '../source.js';
import { exactTotal } from './totals.js';

/**
 * Counts the entities of a query that scopes or a request have shaped, if TypeORM cannot: it drops the
 * groups, but keeps their HAVING, a DISTINCT ON and a lock.
 */
export function countEntities(shaped: Select, runner: QueryRunner): Promise<number> | undefined {
  if (!stateOf(shaped)?.takesShaped || !mainEntityOf(shaped)) return undefined;
  if (!(summarizes(shaped) ? selectsEntity(shaped) : lockOf(shaped))) return undefined;
  const { query, entity } = pagedEntities(shaped, {});
  return exactTotal(entityRows(query.setQueryRunner(runner), entity.primaryColumns));
}
