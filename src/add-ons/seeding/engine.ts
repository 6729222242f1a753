import type { DataSource, ObjectLiteral, SaveOptions } from 'typeorm';
import { invalidArgument } from '../../errors.js';
import { nameOf } from '../../typeorm/metadata/registry.js';
import { insertInOrder, type NewRows, type Reference } from '../insertion/index.js';
import { buildMany, type Recipe } from './build.js';
import { isAmount, MAX_ROWS } from './definitions.js';
import { Graph, metadataOf } from './graph.js';
import { currentDataSource, inOneTransaction, opened, session } from './session.js';
import { runWaiting, type Steps } from './sync-or-async.js';

export function making(
  recipe: Recipe,
  amount: unknown,
  graph = new Graph(),
): Steps<ObjectLiteral[]> {
  if (isAmount(amount)) return buildMany(recipe, amount, graph);
  throw invalidArgument(
    `The factory of ${nameOf(recipe.entity)}`,
    `an amount from 0 to ${MAX_ROWS}`,
    amount,
  );
}

/** A definition may have returned an instance of a subclass. */
function rowsOf(dataSource: DataSource, graph: Graph): NewRows {
  return new Map(
    [...graph.rows].map(([row, entity]) => [
      row,
      metadataOf(
        dataSource,
        row.constructor !== Object && dataSource.hasMetadata(row.constructor)
          ? row.constructor
          : entity,
      ),
    ]),
  );
}

/** Makes entities and saves them in batches, through `save`, so that listeners, cascades and trees work. */
export async function creating(
  recipe: Recipe,
  amount: unknown,
  options: SaveOptions = {},
  given?: DataSource,
): Promise<ObjectLiteral[]> {
  const dataSource = await (given === undefined ? currentDataSource() : opened(given));
  return inOneTransaction(dataSource, async ({ manager }) => {
    const graph = new Graph(dataSource);
    const made = await runWaiting(making(recipe, amount, graph));
    const rows = rowsOf(dataSource, graph);
    const references = graph.backLinks.flatMap(({ row, property, target }): Reference[] => {
      const relation = rows.get(row)?.findRelationWithPropertyPath(property);
      return relation ? [{ row, relation, target, isHeld: false }] : [];
    });
    // Related rows need each other's generated keys.
    const reload = rows.size > made.length || options.reload;

    await insertInOrder(manager, {
      rows,
      references,
      writesLinks: true,
      prepare: (row) => graph.finishes.get(row)?.(),
      async write(entity, batch) {
        await manager.save(entity.target, batch, { ...options, reload });
        session.saved += batch.length;
      },
    });
    return made;
  });
}
