import {
  type EntityMetadata,
  type ObjectLiteral,
  type QueryRunner,
  SelectQueryBuilder,
} from 'typeorm';
import { keyKindOf } from '../../dialects/values/column-kinds.js';
import { hasKeyAmong } from '../../sql/conditions.js';
import { batchesOf, type Key, PARAMETERS_PER_QUERY, storedValue } from '../../sql/keys.js';
import { type Column, dataSourceOf, escapedColumn, type Select } from '../../typeorm/members.js';
import { isScalar } from '../../values.js';
import { setRootChoices, updateState } from '../choose/builder-state.js';
import type { Choices } from '../choose/choices.js';
import { liftPolicies } from '../filter/lift-notes.js';

/** Rows of an entity, named by the values of unique columns. */
export interface KeyedRows {
  readonly entity: EntityMetadata;
  readonly columns: readonly Column[];
  readonly keys: readonly Key[];
  readonly choices: Choices | undefined;
}

/** The keys of those rows that a read with these choices finds, or what they hold in other columns. */
export async function visibleKeys(
  runner: QueryRunner,
  rows: KeyedRows,
  selected = rows.columns,
): Promise<Key[]> {
  const { driver } = dataSourceOf(rows.entity);
  const found: Key[] = [];
  for (const { query, condition } of queriesFor(runner, rows, selected)) {
    if (rows.choices) setRootChoices(query, rows.choices);
    updateState(query, { filterOnly: true });
    for (const row of await query.where(condition).distinct().getRawMany<ObjectLiteral>()) {
      found.push(
        selected.map((column, index) =>
          storedValue(column, driver.prepareHydratedValue(row[`key${index}`], column)),
        ),
      );
    }
  }
  return found;
}

/** Selects some columns as `key0` and so on. */
export function keyQuery(
  runner: QueryRunner,
  entity: EntityMetadata,
  columns: readonly Column[],
): Select {
  const query = new SelectQueryBuilder(dataSourceOf(entity), runner)
    .from<ObjectLiteral>(entity.target, 'keyed')
    .setOption('disable-global-order')
    .cache(false);
  liftPolicies(query);
  columns.forEach((column, index) => {
    query.addSelect(escapedColumn(query, query.alias, column), `key${index}`);
  });
  return query;
}

export function* queriesFor(
  runner: QueryRunner,
  { entity, columns, keys }: KeyedRows,
  selected = columns,
): Generator<{ query: Select; condition: string }> {
  const size = Math.floor(PARAMETERS_PER_QUERY / columns.length);
  // MySQL compares a text column with a number as numbers, so 0 would match nearly every row.
  const asText = columns.map((column) => ['text', 'uuid'].includes(keyKindOf(column)));
  const bound = (value: unknown, index: number): unknown =>
    asText[index] && isScalar(value) && typeof value !== 'object' ? String(value) : value;

  for (const batch of batchesOf(keys, size)) {
    const query = keyQuery(runner, entity, selected);
    const chunk = batch.map((key) => key.map(bound));
    yield { query, condition: hasKeyAmong(query, query.alias, { columns, keys: chunk }, 'key') };
  }
}
