import type { ObjectLiteral } from 'typeorm';
import type { Loaded } from './mapping.js';

interface Entry extends Loaded {
  readonly row: ObjectLiteral;
}

interface Candidates {
  /** The keys of the query in order, whoever has locked their rows. */
  readonly find: (offset: number, limit: number) => Promise<ObjectLiteral[]>;
  /** Locks and loads. An entity is missing if another transaction holds it, or has changed it not to match. */
  readonly load: (rows: readonly ObjectLiteral[]) => Promise<Entry[]>;
  readonly keyOf: (row: ObjectLiteral) => string;
}

/** Past this many held rows for each wanted one, saving statements counts for more than locking no row too many. */
const MISSES_PER_TRY = 100;

/**
 * Fills a page under a pessimistic lock. The query for keys cannot lock, as it may be distinct or grouped,
 * so its keys are tried in turn until enough of them load.
 */
export async function lockedEntries(
  { find, load, keyOf }: Candidates,
  { start, size, loaded }: Record<'start' | 'size' | 'loaded', number>,
  skipsLocked: boolean,
): Promise<{ entries: Entry[]; found: number; skipped: number }> {
  // As in SQL, an offset counts only the rows that could be locked, and so locks them.
  const [offset, passed] = skipsLocked ? [0, start] : [start, 0];
  const wanted = passed + Math.min(loaded, size);
  const tried = new Set<string>();
  const entries: Entry[] = [];

  for (let limit = passed + size; ; limit = Math.min(limit * 4, Number.MAX_SAFE_INTEGER)) {
    // Always from the start: rows come and go, and an order may be random.
    const rows = await find(offset, limit);
    const untried = rows.filter((row) => !tried.has(keyOf(row)));
    while (entries.length < wanted && untried.length > 0) {
      const misses = tried.size - entries.length;
      const batch = untried.splice(0, Math.max(wanted - entries.length, misses / MISSES_PER_TRY));
      for (const row of batch) tried.add(keyOf(row));
      for (const entry of await load(batch)) if (entry.entity) entries.push(entry);
    }
    const found = Math.min(Math.max(entries.length + untried.length - passed, 0), size);
    if (found === size || rows.length < limit)
      return {
        entries: entries.slice(passed, wanted),
        found,
        skipped: skipsLocked ? tried.size - entries.length : 0,
      };
  }
}
