import type { EntityMetadata } from 'typeorm';
import { allOf } from '../../sql/conditions.js';
import { reversed } from '../graph.js';
import { failOnNewerRows } from '../newer-rows.js';
import { RowSet, RowSets } from '../row-set.js';
import type { Sql, Statements } from '../statements.js';
import { across, copyOf, referringTo, walk } from '../walk.js';
import { assertSeesReferrers } from './checks.js';
import type { KeptRows } from './kept-rows.js';
import { isReferredAcross, isReferredTo, type References, REFERRER } from './referrers.js';
import { removeRows } from './removal.js';

export interface Batch {
  readonly sql: Statements;
  readonly references: References;
  /** True for a row of the table that was deleted long enough ago, inside the boundaries. */
  readonly isOld: (table: EntityMetadata) => string;
  /** In a dry run, the rows that earlier batches would have removed. Otherwise empty. */
  readonly gone: RowSets;
  /** Set if the table's rows may refer to each other. */
  readonly keptBefore: KeptRows | undefined;
}

export interface BatchResult {
  readonly purged: Map<EntityMetadata, number>;
  readonly skipped: RowSet;
  readonly referrers: Set<string>;
}

/** Removes the roots with all that refers to them. A root that cannot go keeps its whole tree. */
export async function purgeBatch(batch: Batch, roots: RowSet): Promise<BatchResult> {
  const { sql, references, gone, keptBefore } = batch;
  const sight = await assertSeesReferrers(sql, references);
  const start = new RowSets(sql).set(roots.table, roots);
  const known = new RowSets(sql);
  const onwards =
    keptBefore && ((set: RowSet) => keptBefore.sortOut(sql, set, known.of(roots.table)));
  let doomed = await withOldReferrers(batch, start, new RowSets(sql), onwards);
  const { kept, referrers } = await stillReferredTo(batch, doomed, known);
  await keptBefore?.remember(sql, kept.of(roots.table));

  const skipped = new RowSet(sql, roots.table);
  if (kept.filled().length > 0) {
    const stay = kept.of(roots.table);
    const free = new RowSets(sql);
    const order = ` ORDER BY ${skipped.keyColumns().join(', ')}`;
    await skipped.add(() => allOf([roots.has(), stay.has()]), { order });
    await free.of(roots.table).add(() => allOf([roots.has(), stay.lacks()]));
    doomed = await withOldReferrers(batch, free, kept);
  }
  // The database's own count may lack rows: those of an ON DELETE CASCADE, and on Spider all.
  const purged = new Map<EntityMetadata, number>();
  for (const set of doomed.filled().reverse()) purged.set(set.table, await set.count());
  if (sql.task.onlyReads) {
    for (const set of doomed.filled()) await gone.of(set.table).absorb(set);
  } else {
    // A foreign key looks past the snapshot by itself.
    const unenforced = { edges: references.unenforced, reach: referringTo };
    if (sight.hasSnapshot) await failOnNewerRows(sql, unenforced, doomed, sight);
    await removeRows(sql, references, doomed);
  }
  return { purged, skipped, referrers };
}

async function withOldReferrers(
  { sql, references, isOld, gone }: Batch,
  start: RowSets,
  except: RowSets,
  onwards?: (set: RowSet) => Promise<RowSet>,
): Promise<RowSets> {
  const found = await copyOf(sql, start);
  const edges = references.belonging;
  await walk(sql, { edges, start, found, lock: 'update', onwards }, (edge, near) => () => {
    const { table } = edge.to;
    return allOf([
      sql.condition(across(sql, edge, near)),
      isOld(table),
      except.of(table).lacks(),
      gone.of(table).lacks(),
    ]);
  });
  return found;
}

/** The candidates that a row outside them refers to, directly or through other candidates, and the `known` ones. */
async function stillReferredTo(
  { sql, references, gone }: Batch,
  candidates: RowSets,
  known: RowSets,
): Promise<{ kept: RowSets; referrers: Set<string> }> {
  const direct = await copyOf(sql, known);
  const referrers = new Set<string>();
  const keep = async (name: string, table: EntityMetadata, where: Sql): Promise<void> => {
    const found = new RowSet(sql, table);
    await found.add(() => allOf([where(), known.of(table).lacks()]));
    if (found.size > 0) referrers.add(name);
    await direct.of(table).absorb(found);
  };

  for (const edge of references.rows) {
    const [near, far] = [candidates.of(edge.from.table), candidates.of(edge.to.table)];
    if (near.size === 0) continue;
    const outside = new RowSet(sql, far.table);
    if (far === near) await outside.absorb(far);
    const others = far === near ? outside : far;
    await keep(edge.name, near.table, () =>
      allOf([
        near.has(),
        isReferredAcross(
          sql,
          edge,
          allOf([others.lacks(REFERRER), gone.of(far.table).lacks(REFERRER)]),
        ),
      ]),
    );
  }
  for (const key of references.unmapped) {
    const near = candidates.of(key.target);
    if (near.size > 0)
      await keep(key.name, near.table, () =>
        allOf([
          near.has(),
          isReferredTo(sql, key, key.holder && gone.of(key.holder).lacks(REFERRER)),
        ]),
      );
  }

  const kept = await copyOf(sql, direct);
  const edges = references.rows.map(reversed).filter(({ to }) => candidates.of(to.table).size > 0);
  await walk(
    sql,
    { edges, start: direct, found: kept },
    (edge, near) => () =>
      allOf([sql.condition(across(sql, edge, near)), candidates.of(edge.to.table).has()]),
  );
  return { kept, referrers };
}
