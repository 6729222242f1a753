import type { EntityMetadata, QueryRunner } from 'typeorm';
import { ScopekitError } from '../errors.js';
import { stateOf, writeChoices } from '../scopes/choose/index.js';
import { declaresAnything } from '../scopes/declare/index.js';
import { liftsIn, PARAMETER_PREFIX } from '../scopes/filter/index.js';
import { liftedUnder, writeFilter } from '../scopes/write/index.js';
import { atomically } from '../sql/atomically.js';
import { allOf } from '../sql/conditions.js';
import { onRunner } from '../sql/on-runner.js';
import { workingCopy } from '../typeorm/builder-copies.js';
import {
  type Builder,
  type Column,
  resolveProperties,
  tableRootOf,
  whereText,
} from '../typeorm/members.js';
import { runnerStandIn } from '../typeorm/stand-ins.js';
import { finalClauses, orderClauseOf, returningClauseOf, withChanges } from '../typeorm/writes.js';
import { deleterValues, type Direction, isDue, markAssignments, markerIn } from './assignments.js';
import { runCascade } from './cascade/run-cascade.js';
import { isWatched, listingCascadeOf } from './changed-rows.js';
import { callOf } from './criteria.js';
import { emptyCriteria } from './errors.js';
import { type Cascade, cascadeOf } from './graph.js';
import { hasLiveUniques, namingConflicts } from './unique-among-live.js';

/** Whether our rules hold for this soft delete or restore, or it is left to TypeORM as it is. */
export function isManaged(builder: Builder, entity: EntityMetadata): boolean {
  if (!entity.deleteDateColumn) return false;
  return (
    declaresAnything(entity) || writeChoices(builder, entity) !== undefined || isWatched(entity)
  );
}

export function directionOf(builder: Builder): Direction {
  return builder.expressionMap.queryType as Direction;
}

/** The SQL for the builder's own table. It leaves alone the rows that it has nothing to do for. */
export function managedSql(builder: Builder, entity: EntityMetadata, render: () => string): string {
  const map = builder.expressionMap;
  const direction = directionOf(builder);
  const criteria = whereText(builder, map.wheres);
  if (map.wheres.length > 0 && !criteria)
    throw emptyCriteria(entity, callOf(direction), 'empty criteria');
  if (stateOf(builder)?.inCommonTable && cascadeOf(entity)) {
    throw new ScopekitError(
      'UNSUPPORTED_QUERY',
      `A soft delete of ${entity.name} cannot cascade or be restricted in a common table expression. Run it as a statement of its own.`,
    );
  }

  const name = ({ databaseName }: Column): string => builder.escape(databaseName);
  const wheres = finalClauses(allOf([criteria, isDue(entity, direction, name)]));
  const deleters = deleterValues(entity, direction).map(([column, value], index) => {
    const parameter = `${PARAMETER_PREFIX}deleter_${index}`;
    builder.setParameter(parameter, value);
    return `${name(column)} = :${parameter}, `;
  });
  const { column, isDeclared } = markerIn(entity);
  const byTypeorm = `${name(column)} = ${direction === 'restore' ? 'NULL' : 'CURRENT_TIMESTAMP'}`;
  const marks = isDeclared ? markAssignments(entity, direction) : byTypeorm;
  return withChanges(map, { wheres }, render).replace(
    ` SET ${byTypeorm}`,
    () => ` SET ${deleters.join('')}${marks}`,
  );
}

/** Runs a soft delete or a restore with its cascade. */
export function runManaged<T>(
  builder: Builder,
  entity: EntityMetadata,
  execute: (builder: Builder) => Promise<T>,
): Promise<T> {
  const cascade = listingCascadeOf(entity, builder.expressionMap.callListeners);
  const mayCollide = directionOf(builder) === 'restore' && hasLiveUniques(entity);
  if (!cascade && !mayCollide) return execute(builder);

  return onRunner(builder, (runner) => {
    const copy = workingCopy(builder);
    // TypeORM still calls the listeners and updates the entities. Only its statement is replaced.
    const query = (): Promise<unknown> => cascadeFrom(copy, entity, cascade as Cascade, runner);
    copy.setQueryRunner(cascade ? runnerStandIn(runner, { query }) : runner);
    return namingConflicts(entity, () => atomically(runner, () => execute(copy)));
  });
}

function cascadeFrom(
  builder: Builder,
  entity: EntityMetadata,
  cascade: Cascade,
  runner: QueryRunner,
): Promise<unknown> {
  const { wheres, callListeners, limit } = builder.expressionMap;
  const table = tableRootOf(entity);
  const criteria = allOf([
    resolveProperties(builder, whereText(builder, wheres)),
    writeFilter(builder, entity),
  ]);
  return runCascade(runner, {
    cascade,
    direction: directionOf(builder),
    lifted: liftedUnder(builder, entity, writeChoices(builder, entity)),
    callsListeners: callListeners,
    announced: entity,
    returning: returningClauseOf(builder),
    named: [table],
    roots: (sql) => {
      Object.assign(sql.host.expressionMap.parameters, builder.getParameters());
      const where = (): string =>
        allOf([sql.current(criteria), sql.isOfClass(entity, table.tableName)]);
      return [
        {
          table,
          where,
          order: orderClauseOf(builder),
          limit,
          lifts: liftsIn(builder.expressionMap.parameters),
        },
      ];
    },
  });
}
