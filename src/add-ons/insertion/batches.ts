import type { EntityMetadata } from 'typeorm';

/** Under SQLite's limit of 32,766. */
const PARAMETERS_PER_STATEMENT = 30_000;

/** Parts of `save` take time by the square of its rows, and SQLite reads rows back by an OR at most 1,000 deep. */
const ROWS_PER_STATEMENT = 500;

/** As many rows as one INSERT should take. */
export function* batchesOf<Row>(entity: EntityMetadata, rows: readonly Row[]): Generator<Row[]> {
  const size = Math.min(
    Math.floor(PARAMETERS_PER_STATEMENT / entity.columns.length),
    ROWS_PER_STATEMENT,
  );
  for (let start = 0; start < rows.length; start += size) yield rows.slice(start, start + size);
}
