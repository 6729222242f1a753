import type { EntityMetadata } from 'typeorm';
import { type Key, keyText } from '../../sql/keys.js';
import { RowSet } from '../row-set.js';
import type { Statements } from '../statements.js';

/** Some 10 MB. Rows beyond it are looked into again. */
const MOST = 200_000;

/**
 * The rows of a purge's own table that earlier batches found to stay. Where a table refers to
 * itself, each later batch would otherwise follow the same chain to the same live row.
 */
export class KeptRows {
  private readonly texts = new Set<string>();

  constructor(readonly table: EntityMetadata) {}

  async remember(sql: Statements, set: RowSet): Promise<void> {
    for await (const keys of set.batches()) {
      if (this.texts.size >= MOST) return;
      for (const key of keys) this.texts.add(this.textOf(sql, key));
    }
  }

  /** Adds those of a set's rows that are known to stay to `known`, and returns the others. */
  async sortOut(sql: Statements, set: RowSet, known: RowSet): Promise<RowSet> {
    if (set.table !== this.table || this.texts.size === 0) return set;
    const others = new RowSet(sql, set.table);
    const stays = (key: Key): boolean => this.texts.has(this.textOf(sql, key));
    for await (const keys of set.batches()) {
      await known.addKeys(keys.filter(stays));
      await others.addKeys(keys.filter((key) => !stays(key)));
    }
    return others;
  }

  private textOf(sql: Statements, key: Key): string {
    return keyText(sql.tenants.keyOf(this.table), key);
  }
}
