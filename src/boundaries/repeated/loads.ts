import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { type Choices, stateOf } from '../../scopes/choose/index.js';
import { summarizes } from '../../sql/joins.js';
import { distinctKeys, type Key, keyOf } from '../../sql/keys.js';
import { onRunner } from '../../sql/on-runner.js';
import { workingCopy } from '../../typeorm/builder-copies.js';
import { columnAlias } from '../../typeorm/driver.js';
import { dataSourceOf, escapedColumn, type Select } from '../../typeorm/members.js';
import { sideLoadListsOf } from '../../typeorm/side-loads.js';
import { isScalar } from '../../values.js';
import { choicesOfHeld } from '../tenant/held-rows.js';
import { knownKeyLevels } from '../tenant/key-levels.js';
import { levelsOf } from '../tenant/levels.js';
import { ambiguousKey, levelsSpanned, soleTenants, tenantsByKey } from './ambiguous-keys.js';

// TypeORM makes one entity of the rows with one id, and loads more of an entity by that id.

interface Loaded {
  readonly entities: ObjectLiteral[];
  readonly raw: ObjectLiteral[];
}

async function refuseIds(
  runner: QueryRunner,
  entity: EntityMetadata,
  given: readonly Key[],
  choices: Choices,
): Promise<void> {
  const columns = entity.primaryColumns;
  const keys = distinctKeys(
    columns,
    given.filter((key) => key.every(isScalar)),
  );
  for (const level of levelsSpanned(entity, choices))
    await tenantsByKey(runner, { entity, columns, keys, choices }, level, 'Read');
}

/** For a load of more of these entities. Returns nothing where no id can repeat. */
export function checkOfOwners(
  runner: QueryRunner | undefined,
  entity: EntityMetadata,
  owners: readonly ObjectLiteral[],
  choices: Choices | undefined,
): (() => Promise<void>) | undefined {
  if (knownKeyLevels(entity).length === 0) return undefined;
  const held = choicesOfHeld(entity, owners, choices);
  if (levelsSpanned(entity, held).length === 0) return undefined;
  const keys = owners.map((owner) => keyOf(entity.primaryColumns, owner));
  return () =>
    onRunner(dataSourceOf(entity).createQueryBuilder(runner), (on) =>
      refuseIds(on, entity, keys, held),
    );
}

/** Runs a scoped select of entities, and refuses a result that has mixed the rows of two tenants. */
export function loadUnmixed(
  query: Select,
  runner: QueryRunner,
  load: (query: Select) => Promise<Loaded>,
): Promise<Loaded> {
  const map = query.expressionMap;
  const spanning = map.aliases.flatMap((alias) => {
    if (!alias.hasMetadata || knownKeyLevels(alias.metadata).length === 0) return [];
    const { name, metadata: entity } = alias;
    const choices = stateOf(query)?.applied?.get(name);
    return levelsSpanned(entity, choices).map((level) => ({ name, entity, choices, level }));
  });
  if (spanning.length === 0 || summarizes(query)) return load(query);

  // The join of a relation stays inside its parent's tenant, if the parent has one to compare.
  const isKeptApart = (name: string, scope: string): boolean =>
    map.joinAttributes.some(
      ({ alias, relation }) =>
        alias.name === name &&
        relation &&
        !relation.isManyToMany &&
        levelsOf(relation.entityMetadata).some((level) => level.name === scope && !level.through),
    );
  const grouped = spanning.filter(({ name, level }) => !isKeptApart(name, level.name));
  const labelOf = (index: number): string => `scopekit_tenant_${map.selects.length + index}`;
  const copy = workingCopy(query);
  copy.expressionMap.selects = [
    ...map.selects,
    ...grouped.map(({ name, level }, index) => ({
      selection: escapedColumn(query, name, level.column),
      aliasName: labelOf(index),
    })),
  ];

  return load(copy).then(async (loaded) => {
    const keyIn = (row: ObjectLiteral, name: string, entity: EntityMetadata): Key =>
      entity.primaryColumns.map((column): unknown => row[columnAlias(query, name, column)]);
    for (const [index, { name, entity, level }] of grouped.entries()) {
      const label = labelOf(index);
      const rows = loaded.raw
        .map((row): Key => [...keyIn(row, name, entity), row[label]])
        .filter(([id]) => isScalar(id));
      if (!soleTenants(entity.primaryColumns, level, rows))
        throw ambiguousKey(entity, level, 'Read');
      for (const row of loaded.raw) Reflect.deleteProperty(row, label);
    }
    const sideLoads = sideLoadListsOf(copy.expressionMap).flat();
    for (const { name, entity, choices } of spanning) {
      if (!sideLoads.some((one) => one.parentAlias === name && !one.relation.isWithJoinColumn))
        continue;
      const keys = loaded.raw.map((row) => keyIn(row, name, entity));
      await refuseIds(runner, entity, keys, choicesOfHeld(entity, [], choices));
    }
    return loaded;
  });
}
