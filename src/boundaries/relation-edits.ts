import type { EntityMetadata, QueryRunner } from 'typeorm';
import {
  type BuilderState,
  byKey,
  type Choices,
  forAccess,
  relationChoices,
  updateState,
  writeChoices,
} from '../scopes/choose/index.js';
import { scopesOf } from '../scopes/declare/index.js';
import { isBoundedJunction, junctionChoices } from '../scopes/filter/index.js';
import type { KeyedRows } from '../scopes/select/index.js';
import { atomically } from '../sql/atomically.js';
import { keyOf, storedValue } from '../sql/keys.js';
import { onRunner } from '../sql/on-runner.js';
import { workingCopy } from '../typeorm/builder-copies.js';
import type { Builder, Column, Relation } from '../typeorm/members.js';
import { junctionOf } from '../typeorm/metadata/relations.js';
import { isRecord, isScalar } from '../values.js';
import { assertRowsPass, scopeCheckOf } from './check/passing-rows.js';
import { linkOutOfScope, rowOutOfScope } from './errors.js';
import type { Afterwards } from './foreign-keys.js';
import { boundaryNames, type GuardedLink, guardsOf, reportExcused } from './guards.js';
import { allWithinBoundary } from './look-ups.js';
import { keyColumnsOf, withTenant } from './related-keys.js';
import { watchGrants } from './several/grants.js';

/** A copy of a relation builder, and the rows that it was given, with the tenant in each composite key. */
export function withWholeKeys(builder: Builder, rows?: unknown): [Builder, unknown] {
  const relation = builder.expressionMap.relationMetadata;
  const { owner, related } = keyColumnsOf(relation);
  const choices = writeChoices(builder, relation.entityMetadata);
  const copy = workingCopy(builder);
  copy.expressionMap.of = withTenant(owner, builder.expressionMap.of, choices);
  return [copy, withTenant(related, rows, relationChoices(choices, relation))];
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
  if (rows.keys.length > 0) reportExcused(rows.entity, rows.choices);
  return boundaryNames(rows.entity, rows.choices).length === 0 || allWithinBoundary(runner, rows);
}

/** Whether the rows that `of()` names pass their required scopes, before their relation is loaded. */
export function ownersAreWithin(builder: Builder): Promise<boolean> {
  const { entityMetadata: entity } = builder.expressionMap.relationMetadata;
  const of: unknown = builder.expressionMap.of;
  const owners = rowsOf(entity, entity.primaryColumns, of, writeChoices(builder, entity));
  return onRunner(builder, (runner) => isWithin(runner, owners));
}

interface End {
  readonly choices: Choices | undefined;
  /** The foreign key that points to this end, if it is to be checked. */
  readonly link?: GuardedLink | undefined;
}

/** How the owners and the added rows are looked up. An edit writes the rows that hold the key, and links to the others. */
function endsOf(relation: Relation, owner: Choices | undefined): [End, End] {
  const { entityMetadata: entity, inverseEntityMetadata: target, inverseRelation } = relation;
  const related = relationChoices(owner, relation);
  const linkedBy = (holder: EntityMetadata, choices: Choices, path: string): End => {
    const link = guardsOf(holder, choices, 'update').links.find((one) => one.path === path);
    return { choices: link?.choices ?? choices.relations.get(path), link };
  };
  if (relation.isManyToMany) {
    const junction = junctionOf(relation).entity;
    const [near, far] = relation.isOwning ? ['owner', 'inverse'] : ['inverse', 'owner'];
    const choices = junctionChoices(junction, ({ path }) => (path === near ? owner : related));
    return [linkedBy(junction, choices, near), linkedBy(junction, choices, far)];
  }
  if (relation.isWithJoinColumn) {
    const choices = forAccess(entity, owner, 'update');
    return [{ choices }, linkedBy(entity, choices, relation.propertyPath)];
  }
  const choices = forAccess(target, related, 'update');
  const path = inverseRelation?.propertyPath ?? '';
  const relations = new Map([[path, byKey(entity, owner)]]);
  return [linkedBy(target, { ...choices, relations }, path), { choices }];
}

/**
 * Runs an edit by the relation builder, unless its owners or added rows are beyond a boundary. It is checked
 * as a whole, since its first statement may take away the link by which the owner passes its scope.
 */
export function guardedRelationEdit(
  builder: Builder,
  { added, inTwoSteps }: { added: unknown; inTwoSteps: boolean },
  edit: (checked: Builder) => Promise<void>,
): Promise<void> {
  const relation = builder.expressionMap.relationMetadata;
  const { entityMetadata: entity, inverseEntityMetadata: target } = relation;
  const columns = keyColumnsOf(relation);
  const choices = writeChoices(builder, entity);
  const [ownerEnd, relatedEnd] = endsOf(relation, choices);
  const owners = rowsOf(entity, columns.owner, builder.expressionMap.of, ownerEnd.choices);
  const related = rowsOf(target, columns.related, added, relatedEnd.choices);
  // An update of the owner's own row has its own check.
  const check = relation.isWithJoinColumn ? undefined : scopeCheckOf(entity, choices);

  return onRunner(builder, async (runner) => {
    if (!(await isWithin(runner, owners)))
      throw rowOutOfScope(entity, boundaryNames(entity, choices));
    if (!(await isWithin(runner, related))) {
      const name = `${entity.name}.${relation.propertyPath}`;
      const scopes = boundaryNames(target, related.choices);
      throw linkOutOfScope(name, target, scopes, Boolean(relation.deferrable), related.choices);
    }
    const checked = workingCopy(builder).setQueryRunner(runner);
    updateState(checked, { linksChecked: true });
    const afterwards: Afterwards[] = [];
    for (const [{ link }, { keys }] of [
      [ownerEnd, owners],
      [relatedEnd, related],
    ] as const) {
      const watch = link?.grants && (await watchGrants(runner, link, keys));
      if (watch) afterwards.push(watch);
    }
    if (!check && !inTwoSteps && afterwards.length === 0) return edit(checked);
    return atomically(runner, async () => {
      await edit(checked);
      if (check) await assertRowsPass(runner, [{ ...owners, ...check, areGiven: false }]);
      for (const step of afterwards) await step();
    });
  });
}

/** For the statements of such an edit. They address rows by key, so only boundaries count. */
export function relationEditState(builder: Builder): BuilderState {
  const relation = builder.expressionMap.relationMetadata;
  const owner = writeChoices(builder, relation.entityMetadata);
  const related = relationChoices(owner, relation);
  return {
    linksChecked: true,
    editsRelation: true,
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
