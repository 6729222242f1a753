import type { EntityMetadata, QueryRunner } from 'typeorm';
import { type BuilderState, writeChoices } from '../scopes/builder-state.js';
import { byKey, type Choices, relationChoices } from '../scopes/choices.js';
import { isRecord } from '../scopes/definitions.js';
import { scopesOf } from '../scopes/entity-scopes.js';
import { junctionOf } from '../scopes/joins.js';
import { isBoundedJunction, junctionChoices } from '../scopes/junction-filter.js';
import { allWithinBoundary, isScalar, type KeyedRows, keyOf, storedValue } from '../scopes/keys.js';
import { type Builder, type Column, type Relation, referencedBy } from '../typeorm/members.js';
import { onRunner } from './checked-run.js';
import { linkOutOfScope, rowOutOfScope } from './errors.js';
import { boundaryNames } from './guards.js';

/** The columns that a bare key stands for, on each side of the relation. */
function keyColumnsOf(relation: Relation): { owner: Column[]; related: Column[] } {
  if (relation.isManyToMany) {
    const { toOwner, toRelated } = junctionOf(relation);
    return { owner: referencedBy(toOwner), related: referencedBy(toRelated) };
  }
  return relation.isWithJoinColumn
    ? { owner: relation.entityMetadata.primaryColumns, related: referencedBy(relation.joinColumns) }
    : {
        owner: referencedBy(relation.inverseRelation?.joinColumns ?? []),
        related: relation.inverseEntityMetadata.primaryColumns,
      };
}

function rowsOf(
  entity: EntityMetadata,
  columns: Column[],
  given: unknown,
  choices: Choices | undefined,
): KeyedRows {
  const keys = [given]
    .flat()
    .filter((item) => item !== null && item !== undefined)
    .map((item) =>
      isRecord(item) && !isScalar(item)
        ? keyOf(columns, item)
        : columns.map((column) => storedValue(column, item)),
    );
  return { entity, columns, keys, choices };
}

async function isWithin(runner: QueryRunner, rows: KeyedRows): Promise<boolean> {
  return boundaryNames(rows.entity, rows.choices).length === 0 || allWithinBoundary(runner, rows);
}

/** Whether the rows that `of()` names pass their required scopes, before their relation is loaded. */
export function ownersAreWithin(builder: Builder): Promise<boolean> {
  const { entityMetadata: entity } = builder.expressionMap.relationMetadata;
  const of: unknown = builder.expressionMap.of;
  const owners = rowsOf(entity, entity.primaryColumns, of, writeChoices(builder, entity));
  return onRunner(builder, (runner) => isWithin(runner, owners));
}

/** Refuses an edit by the relation builder whose owners or added rows are beyond a boundary. */
export function checkRelationEdit(builder: Builder, added: unknown): Promise<void> {
  const relation = builder.expressionMap.relationMetadata;
  const { entityMetadata: entity, inverseEntityMetadata: target } = relation;
  const columns = keyColumnsOf(relation);
  const choices = writeChoices(builder, entity);
  const owners = rowsOf(entity, columns.owner, builder.expressionMap.of, choices);
  const related = rowsOf(target, columns.related, added, relationChoices(choices, relation));

  return onRunner(builder, async (runner) => {
    if (!(await isWithin(runner, owners)))
      throw rowOutOfScope(entity, boundaryNames(entity, choices));
    if (await isWithin(runner, related)) return;
    const name = `${entity.name}.${relation.propertyPath}`;
    throw linkOutOfScope(name, target, boundaryNames(target, related.choices));
  });
}

/** For the statements of such an edit. They address rows by key, so only boundaries count. */
export function relationEditState(builder: Builder): BuilderState {
  const relation = builder.expressionMap.relationMetadata;
  const owner = writeChoices(builder, relation.entityMetadata);
  const related = relationChoices(owner, relation);
  return {
    linksChecked: true,
    chooseFor: (entity) => {
      if (isBoundedJunction(entity)) {
        return junctionChoices(entity, ({ path }) =>
          (path === 'owner') === relation.isOwning ? owner : related,
        );
      }
      if (!scopesOf(entity).declared) return undefined;
      return byKey(entity, relation.isWithJoinColumn ? owner : related);
    },
  };
}
