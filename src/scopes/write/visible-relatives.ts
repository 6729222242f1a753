import {
  type EntityMetadata,
  type ObjectLiteral,
  type QueryRunner,
  SelectQueryBuilder,
} from 'typeorm';
import { type Frame, runInFrame } from '../../context.js';
import { ScopekitError } from '../../errors.js';
import { allOf } from '../../sql/conditions.js';
import { type Key, keyText, keyTextOf } from '../../sql/keys.js';
import { type Column, dataSourceOf, referencedBy, type Relation } from '../../typeorm/members.js';
import { loadedEntities, ownValue } from '../../typeorm/relation-values.js';
import { setRootChoices, stateOf } from '../choose/builder-state.js';
import { type Choices, noChoices, relationChoices } from '../choose/choices.js';
import { scopesOf } from '../declare/entity-scopes.js';
import { queriesFor, visibleKeys } from '../select/keyed-rows.js';
import { scopedSelect } from '../select/scoped-select.js';
import type { Seen } from '../select/seen-relations.js';

/** One relation of an entity that is being written, and the stored rows that it lacks and was not loaded with. */
export interface Lacking {
  readonly ownerKey: Key;
  /** The entity {@link isWholeRow}. */
  readonly isWhole: boolean;
  readonly keys: readonly Key[];
  readonly seen: Seen | undefined;
}

export function relatedKeyColumns(relation: Relation): Column[] {
  return relation.isWithJoinColumn
    ? referencedBy(relation.joinColumns)
    : relation.inverseEntityMetadata.primaryColumns;
}

/** With fewer columns beside the key, an object that has them all is as likely to be written by hand. */
const COLUMNS_OF_A_COPY = 2;

/** Whether an object has each column that a load gives beside the key, as a copy of a loaded entity does. */
export function isWholeRow(entity: EntityMetadata, row: ObjectLiteral): boolean {
  const loaded = entity.columns.filter(
    ({ isSelect, isVirtual, isPrimary }) => isSelect && !isVirtual && !isPrimary,
  );
  return (
    loaded.length >= COLUMNS_OF_A_COPY &&
    loaded.every((column) => ownValue(column, row) !== undefined)
  );
}

/** Who judges: the frame of a load, nobody, or the writing handle, which may also see deleted rows. */
type Judge = Frame | undefined | 'handle' | 'handle with deleted';

/**
 * Tells whether the holder of an entity could see a row that it lacks. If it was not loaded, that is
 * what a load through the writing handle shows now.
 */
export async function shownRelatives(
  runner: QueryRunner,
  relation: Relation,
  all: readonly Lacking[],
  choices: Choices | undefined,
): Promise<(lacking: Lacking, key: Key) => boolean> {
  const entity = relation.inverseEntityMetadata;
  const columns = relatedKeyColumns(relation);
  const judgeOf = ({ isWhole, seen }: Lacking): Judge => {
    if (seen) return seen.frame;
    // To clear a key that points to a deleted row is as in TypeORM, unless the null came with a copy.
    return relation.isWithJoinColumn && !isWhole ? 'handle with deleted' : 'handle';
  };
  const judges = new Map(all.map((one) => [one, judgeOf(one)]));

  const visible = new Map<Judge, Set<string>>();
  for (const judge of new Set(judges.values())) {
    if (!judge) continue;
    const keys = all.flatMap((one) => (judges.get(one) === judge ? one.keys : []));
    const chosen = relationChoices(choices, relation);
    const ask = (asked: Choices | undefined): Promise<Key[]> =>
      visibleKeys(runner, { entity, columns, keys, choices: asked });
    const found = await (typeof judge === 'object'
      ? runInFrame(judge, () => ask(undefined))
      : ask(judge === 'handle' ? chosen : { ...(chosen ?? noChoices(entity)), deleted: 'with' }));
    visible.set(judge, new Set(found.map((key) => keyText(columns, key))));
  }

  const unloaded = all.flatMap(({ ownerKey, seen }) => (seen ? [] : [ownerKey]));
  const trimmed = await trimmedLoads(runner, relation, unloaded, choices);
  return (lacking, key) => {
    const text = keyText(columns, key);
    if (!visible.get(judges.get(lacking))?.has(text)) return false;
    if (lacking.seen || trimmed.size === 0) return true;
    return (
      trimmed.get(keyText(relation.entityMetadata.primaryColumns, lacking.ownerKey))?.has(text) ??
      true
    );
  };
}

/** What the owners' own scopes load of a relation, by the text of each owner's key, if they may trim it. */
async function trimmedLoads(
  runner: QueryRunner,
  relation: Relation,
  keys: readonly Key[],
  given: Choices | undefined,
): Promise<Map<string, Set<string>>> {
  const { entityMetadata: entity } = relation;
  const shown = new Map<string, Set<string>>();
  if (!scopesOf(entity).mayLoad) return shown;

  const columns = entity.primaryColumns;
  const choices: Choices = { ...(given ?? noChoices(entity)), deleted: 'with' };
  for (const { query: keyed, condition } of queriesFor(runner, {
    entity,
    columns,
    keys,
    choices,
  })) {
    const query = new SelectQueryBuilder<ObjectLiteral>(dataSourceOf(entity), runner)
      .from(entity.target, keyed.alias)
      .select(columns.map(({ propertyPath }) => `${keyed.alias}.${propertyPath}`))
      .where(allOf([condition]), keyed.expressionMap.parameters)
      .callListeners(false)
      .cache(false);
    setRootChoices(query, choices);
    const scoped = unlessUndefined(() => scopedSelect(query, 'entities', 'run'));
    if (!scoped || !stateOf(scoped)?.trimmed?.has(relation)) break;

    for (const owner of await scoped.take().skip().limit().offset().getMany()) {
      const related = loadedEntities(relation, owner);
      const texts = related.map((row) => keyTextOf(relatedKeyColumns(relation), row));
      shown.set(keyTextOf(columns, owner), new Set(texts));
    }
  }
  return shown;
}

/** An ordinary scope that lacks a value here loads nothing here, and does not hinder a write by key. */
function unlessUndefined<T>(run: () => T): T | undefined {
  try {
    return run();
  } catch (error) {
    if (error instanceof ScopekitError && error.code === 'UNDEFINED_IN_SCOPE') return undefined;
    throw error;
  }
}
