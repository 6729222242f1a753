import type { EntityMetadata, QueryRunner } from 'typeorm';
import { type KeyPart, type StoredKeys, storedKeys } from '../../dialects/catalog/stored-keys.js';
import { dialectOf } from '../../dialects/dialect.js';
import { noteKeyTenants } from '../../scopes/filter/index.js';
import { shared } from '../../shared-state.js';
import { dataSourceOf, escapedTable, tableRootOf } from '../../typeorm/members.js';
import { perEntity } from '../../typeorm/metadata/registry.js';
import { type Level, levelsOf, outermostLevel } from './levels.js';

/** A level whose column the table's key has, and the entity's lacks. So each of its tenants may have a row with the same id. */
export interface KeyLevel {
  readonly level: Level;
  readonly isNullable: boolean;
}

/** A migration may change a key while the app runs. */
export const TRUSTED_FOR_MS = 60_000;

const known = shared(
  'keyLevels',
  () => new WeakMap<EntityMetadata, { until: number; levels: readonly KeyLevel[] }>(),
);

/** The levels that could be in the table's key without being in the entity's. */
export const levelsBesideKey = perEntity((entity): readonly Level[] => {
  const table = tableRootOf(entity);
  const keys = table.primaryColumns.map(({ databaseName }) => databaseName);
  return levelsOf(table).filter(
    ({ through, column }) =>
      !through && table.tableType !== 'view' && !keys.includes(column.databaseName),
  );
});

/** An entry for each table, or none on a database whose catalog is not known. */
export async function storedKeysOf(
  runner: QueryRunner,
  tables: readonly EntityMetadata[],
): Promise<StoredKeys[]> {
  const dataSource = dataSourceOf(runner);
  const dialect = dialectOf(dataSource);
  const host = dataSource.createQueryBuilder();
  const places = tables.map((entity) => ({ entity, escapedTable: escapedTable(host, entity) }));
  return dialect ? storedKeys(runner, dialect, places) : [];
}

function levelsIn(table: EntityMetadata, { unique, splitBy }: StoredKeys): KeyLevel[] {
  const candidates = levelsBesideKey(table);
  const levelAt = ({ name }: KeyPart): Level | undefined =>
    candidates.find(({ column }) => column.databaseName === name);
  const isOwn = ({ name }: KeyPart): boolean =>
    table.primaryColumns.some(({ databaseName }) => databaseName === name);
  const [narrowest] = unique
    .map((parts) => parts.filter((part) => !isOwn(part)))
    .filter((further) => further.every(levelAt))
    .sort((a, b) => a.length - b.length);
  const split = splitBy.filter(levelAt);
  const outermost = split.filter((part) => levelAt(part) === outermostLevel(table));
  return (narrowest ?? (outermost.length > 0 ? outermost : split)).map((part) => ({
    level: levelAt(part) as Level,
    isNullable: part.isNullable,
  }));
}

export function noteKeyLevels(
  table: EntityMetadata,
  stored: StoredKeys | undefined,
  trustedFor = TRUSTED_FOR_MS,
): readonly KeyLevel[] {
  const levels = stored ? levelsIn(table, stored) : [];
  known.set(table, { until: performance.now() + trustedFor, levels });
  noteKeyTenants(
    table,
    levels.map(({ level: { name, column }, isNullable }) => ({ name, column, isNullable })),
  );
  return levels;
}

/** As last read. */
export function knownKeyLevels(entity: EntityMetadata): readonly KeyLevel[] {
  return known.get(tableRootOf(entity))?.levels ?? [];
}

export async function keyLevelsOf(
  runner: QueryRunner,
  entity: EntityMetadata,
): Promise<readonly KeyLevel[]> {
  const table = tableRootOf(entity);
  if (levelsBesideKey(table).length === 0) return [];
  const kept = known.get(table);
  if (kept && kept.until > performance.now()) return kept.levels;
  const [stored] = await storedKeysOf(runner, [table]);
  return noteKeyLevels(table, stored);
}
