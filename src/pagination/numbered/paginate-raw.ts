import type { ObjectLiteral } from 'typeorm';
import type { Ordering } from '../../dialects/ordering.js';
import { selectsSummary } from '../../sql/selections.js';
import { workingCopy } from '../../typeorm/builder-copies.js';
import type { Select } from '../../typeorm/members.js';
import { multiplies, summarizes } from '../../sql/joins.js';
import { stripped } from '../key-queries.js';
import {
  completed,
  primaryKeysOf,
  setOrder,
  type SortKey,
  sortKeyOf,
  sortKeysOf,
} from '../sort-keys.js';
import { pagedRows, type PageSource } from '../source.js';
import { type CountMode, numberedPage, type Page, type PageOptions } from './numbered-page.js';
import type { Countable } from './totals.js';

/**
 * Loads one numbered page of raw rows, also of a grouped or distinct query.
 *
 * @example
 * await paginateRaw(qb.select('p.status', 'status').addSelect('COUNT(*)', 'n').groupBy('p.status'));
 */
export function paginateRaw<Row = ObjectLiteral, Count extends CountMode = 'exact'>(
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- the rows have their own type
  source: PageSource<any>,
  options: PageOptions<Count> = {},
): Promise<Page<Row, Count>> {
  return pageOfRows(source, options, []);
}

/** `lastKeys` name selections that break the ties which no primary key does. */
export async function pageOfRows<Row, Count extends CountMode>(
  source: unknown,
  options: PageOptions<Count>,
  lastKeys: readonly string[],
): Promise<Page<Row, Count>> {
  const { query, window } = pagedRows(source);
  const keys = completed(sortKeysOf(query), (ordering) => [
    ...rowIdentity(query, ordering),
    ...lastKeys.map((name) => sortKeyOf(query, name, ordering)),
  ]);

  const load = async (
    start: number,
    size: number,
    loaded: number,
  ): Promise<{ items: Row[]; found: number }> => {
    const copy = workingCopy(query)
      .offset(start || undefined)
      .limit(size);
    setOrder(copy, keys);
    const rows = await copy.getRawMany<Row>();
    return { items: rows.slice(0, loaded), found: rows.length };
  };
  const countable = (): Countable => ({
    rows: stripped(query),
    isPlain:
      !summarizes(query) && !query.expressionMap.selectDistinct && !hasComputedSelection(query),
  });
  return await numberedPage({ window, load, countable }, options);
}

/** A function in the selection may make one row of many, or many of one. */
function hasComputedSelection({ expressionMap: { selects } }: Select): boolean {
  return selects.some(({ selection }) => /\(|^\s*distinct\b/i.test(selection));
}

/** What tells the rows of a query apart, as far as that is known and may be sorted by. */
function rowIdentity(query: Select, ordering: Ordering): SortKey[] {
  const { selects, selectDistinct, selectDistinctOn, groupBys, aliases, joinAttributes } =
    query.expressionMap;
  const keyOf = (name: string): SortKey => sortKeyOf(query, name, ordering);
  const keysOfAlias = (name: string): SortKey[] => {
    const alias = aliases.find((candidate) => candidate.name === name);
    return alias?.hasMetadata && !alias.subQuery
      ? primaryKeysOf(query, name, alias.metadata, ordering)
      : [];
  };

  if (selectDistinctOn.length > 0) return selectDistinctOn.map(keyOf);
  // A subtotal has no expression to be sorted by, so there too the selections serve.
  const hasSubtotals = groupBys.some((sql) => /\b(?:rollup|cube|grouping)\b/i.test(sql));
  if (hasSubtotals || selectDistinct || /^\s*distinct\b/i.test(selects[0]?.selection ?? '')) {
    return selects.flatMap(({ selection, aliasName }) => {
      if (aliases.some(({ name }) => name === selection)) return keysOfAlias(selection);
      const key = keyOf(aliasName ?? selection.replace(/^\s*distinct\b/i, ''));
      return aliasName !== undefined || key.source ? [key] : [];
    });
  }
  if (groupBys.length > 0) return groupBys.map(keyOf);
  if (selectsSummary(query)) return [];

  const roots = aliases.filter(({ type }) => type === 'from');
  const repeating = joinAttributes
    .filter((join) => multiplies(query, join))
    .map(({ alias }) => alias);
  return [...roots, ...repeating].flatMap(({ name }) => keysOfAlias(name));
}
