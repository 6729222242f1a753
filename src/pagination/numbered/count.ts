import type { EntityMetadata, QueryRunner } from 'typeorm';
import { levelsSpanned } from '../../boundaries/index.js';
import { stateOf } from '../../scopes/choose/index.js';
import { summarizes } from '../../sql/joins.js';
import { selectsEntity } from '../../sql/selections.js';
import { workingCopy } from '../../typeorm/builder-copies.js';
import { lockOf } from '../../typeorm/locks.js';
import type { Select } from '../../typeorm/members.js';
import { mainEntityOf } from '../../typeorm/writes.js';
import { entityRows } from '../key-queries.js';
import { pagedEntities } from '../source.js';
import { exactTotal } from './totals.js';

/** With joins TypeORM counts distinct ids, which tenants may share. */
function countsRepeatedIds(query: Select, entity: EntityMetadata): boolean {
  return (
    query.expressionMap.joinAttributes.length > 0 &&
    levelsSpanned(entity, stateOf(query)?.applied?.get(query.alias)).length > 0 &&
    !summarizes(query)
  );
}

/**
 * Counts the entities of a query that scopes or a request have shaped, if TypeORM cannot: it drops the
 * groups, but keeps their HAVING, a DISTINCT ON and a lock.
 */
export function countEntities(shaped: Select, runner: QueryRunner): Promise<number> | undefined {
  const main = mainEntityOf(shaped);
  if (main && countsRepeatedIds(shaped, main)) {
    const query = workingCopy(shaped).setQueryRunner(runner).limit().offset().take().skip();
    return exactTotal(entityRows(query, main.primaryColumns));
  }
  if (!stateOf(shaped)?.takesShaped || !main) return undefined;
  if (!(summarizes(shaped) ? selectsEntity(shaped) : lockOf(shaped))) return undefined;
  const { query, entity } = pagedEntities(shaped, {});
  return exactTotal(entityRows(query.setQueryRunner(runner), entity.primaryColumns));
}
