import type {
  EntityManager,
  EntityMetadata,
  EntityTarget,
  ObjectLiteral,
  QueryRunner,
} from 'typeorm';
import { guardsOf } from '../../boundaries/index.js';
import { needsStamp, reportingOnce, stamp } from '../../boundaries/tenant/index.js';
import { countingKeys, hydrating, keyStepOf } from '../../dialects/generated-keys.js';
import { ScopekitError } from '../../errors.js';
import { patchSelectQueryBuilder } from '../../patch/index.js';
import { updateState } from '../../scopes/choose/index.js';
import { atomically } from '../../sql/atomically.js';
import { onRunner } from '../../sql/on-runner.js';
import { dataSourceOf, referencedBy } from '../../typeorm/members.js';
import { subclassesInTable } from '../../typeorm/metadata/inheritance.js';
import { junctionOf } from '../../typeorm/metadata/relations.js';
import {
  loadedEntities,
  ownValue,
  pendingValue,
  replaceValue,
} from '../../typeorm/relation-values.js';
import { insertInOrder, knownKey, type NewRows } from '../insertion/index.js';
import { checkedRows, entityOfRow } from './owners.js';

type Given = readonly object[] | ReadonlyMap<EntityTarget<ObjectLiteral>, readonly object[]>;

function rowsIn(manager: EntityManager, given: Given): NewRows {
  const call = 'insertAll()';
  const entityOf = (row: ObjectLiteral): EntityMetadata =>
    entityOfRow(
      call,
      manager,
      row,
      'Make it with manager.create(), or pass a Map from entities to rows.',
    );
  if (!(given instanceof Map))
    return new Map(checkedRows(call, given).map((row) => [row, entityOf(row)]));
  const dataSource = dataSourceOf(manager);
  const classOf = (entity: EntityMetadata, row: ObjectLiteral): EntityMetadata =>
    subclassesInTable(entity).find(({ target }) => target === row.constructor) ?? entity;
  return new Map(
    [...(given as Map<EntityTarget<ObjectLiteral>, unknown>)].flatMap(([target, rows]) =>
      checkedRows(call, rows).map(
        (row) => [row, classOf(dataSource.getMetadata(target), row)] as const,
      ),
    ),
  );
}

/** Returns what takes the keys of a failed insert out of the rows again, so that they can be inserted anew. */
function keyRemover(rows: NewRows): () => void {
  const unset = [...rows].flatMap(([row, { columns }]) =>
    columns
      .filter(
        ({ isGenerated, isVirtual, referencedColumn }) =>
          (isGenerated || referencedColumn) && !isVirtual,
      )
      .filter((column) => ownValue(column, row) === undefined)
      .map((column) => ({ column, row })),
  );
  return () => {
    for (const { column, row } of unset) column.setEntityValue(row, undefined);
  };
}

/** Before the order is worked out, since the tenant may be a part of a key that is passed on. */
function stampAll(rows: NewRows): void {
  const tenants = new Map(
    [...new Set(rows.values())].map((entity) => [
      entity,
      guardsOf(entity, undefined, 'insert').tenants,
    ]),
  );
  const unstamped = [...rows].flatMap(([row, entity]) =>
    (tenants.get(entity) ?? []).flatMap((tenant) =>
      needsStamp(tenant, row) ? { tenant, row } : [],
    ),
  );
  for (const { tenant, row } of unstamped) stamp(tenant, row);
}

/** An INSERT would leave out, without a word, a related row that it is not given. */
function assertComplete(rows: NewRows): void {
  for (const [row, entity] of rows) {
    for (const relation of entity.relations) {
      const others = loadedEntities(relation, row).filter((related) => !rows.has(related));
      if (others.length === 0) continue;
      const keys = relation.isManyToMany ? junctionOf(relation).toRelated : relation.joinColumns;
      if (
        keys.length > 0 &&
        others.every((related) => knownKey(referencedBy(keys), related) !== undefined)
      )
        continue;
      const names = referencedBy(keys)
        .map(({ propertyPath }) => propertyPath)
        .join(', ');
      const ifStored = names ? `give it its ${names}` : 'take it out, as no stored row is changed';
      throw new ScopekitError(
        'INVALID_ARGUMENT',
        `insertAll() got a ${entity.name} whose "${relation.propertyPath}" holds a ${relation.inverseEntityMetadata.name} that is not among the entities. If it is new, list it too; manager.create() puts a copy in its place. If it is stored, ${ifStored}.`,
      );
    }
  }
}

function writerOn(
  runner: QueryRunner,
): (entity: EntityMetadata, rows: ObjectLiteral[]) => Promise<void> {
  const { manager } = runner;
  const getsKeysBack = dataSourceOf(runner).driver.isReturningSqlSupported('insert');
  let step: number | undefined;
  const insert = (
    entity: EntityMetadata,
    rows: ObjectLiteral[],
    on = hydrating(runner),
  ): Promise<unknown> => {
    const builder = manager
      .createQueryBuilder()
      .insert()
      .into<ObjectLiteral>(entity.target)
      .values(rows);
    updateState(builder, { readsBackByKey: true });
    return builder.setQueryRunner(on).execute();
  };

  const write = async (entity: EntityMetadata, rows: ObjectLiteral[]): Promise<unknown> => {
    // Only `save` keeps a tree's paths.
    if (entity.treeType) return manager.save(entity.target, rows);
    const counter = entity.columns.find(
      ({ generationStrategy, isGenerated }) => isGenerated && generationStrategy === 'increment',
    );
    if (getsKeysBack || !counter) return insert(entity, rows);

    const hasKey = (row: ObjectLiteral): boolean => knownKey([counter], row) !== undefined;
    const unkeyed = rows.filter((row) => !hasKey(row));
    await insert(entity, rows.filter(hasKey), countingKeys(runner, counter, undefined));
    return insert(
      entity,
      unkeyed,
      countingKeys(runner, counter, (step ??= await keyStepOf(runner))),
    );
  };
  return async (entity, rows) => {
    // TypeORM reads each foreign key from its relation, which would load a lazy one that is not set.
    const lazy = entity.relationsWithJoinColumns.filter(({ isLazy }) => isLazy);
    const undo = rows.flatMap((row) =>
      lazy.flatMap((relation) =>
        relation.getEntityValue(row) === undefined ? replaceValue(relation, row, null) : [],
      ),
    );
    await write(entity, rows).finally(() => {
      for (const step of undo) step();
    });
  };
}

/**
 * Inserts entities of any classes, given in any order: sorted by their foreign keys, in multi-row
 * statements, all or nothing. The entities get their generated keys.
 *
 * @example
 * await insertAll(manager, [comment, post, author]);
 */
export async function insertAll(manager: EntityManager, entities: Given): Promise<void> {
  patchSelectQueryBuilder();
  const rows = rowsIn(manager, entities);
  if (rows.size > 0) await reportingOnce(() => insertRows(manager, rows));
}

async function insertRows(manager: EntityManager, rows: NewRows): Promise<void> {
  await Promise.all(
    [...rows].flatMap(([row, { lazyRelations }]) =>
      lazyRelations.flatMap((relation) => pendingValue(relation, row) ?? []),
    ),
  );
  stampAll(rows);
  assertComplete(rows);
  const removeKeys = keyRemover(rows);
  try {
    await onRunner(manager.createQueryBuilder(), (runner) =>
      atomically(runner, () =>
        insertInOrder(runner.manager, { rows, write: writerOn(runner), writesLinks: false }),
      ),
    );
  } catch (error) {
    removeKeys();
    throw error;
  }
}
