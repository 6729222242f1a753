import type { RowRule } from '../../scopes/choose/index.js';
import { allOf } from '../../sql/conditions.js';
import { holdsKey } from '../../dialects/values/column-limits.js';
import { type Column, escapedColumn } from '../../typeorm/members.js';
import type { GuardedLink, Guards } from '../guards.js';
import type { Writer } from '../tenant/conditions.js';
import { crossesTenants } from '../tenant/errors.js';
import {
  forClassOf,
  haveOneTenant,
  LINKED,
  linkedRow,
  type Pair,
  pairsOf,
  writerOn,
} from './same-tenant.js';

/** The SQL of what a write puts into a column, or null if it clears that. Nothing if it leaves it alone. */
type Incoming = (column: Column) => ((writer: Writer) => string) | null | undefined;

interface Options {
  readonly isTested?: (link: GuardedLink) => boolean;
  /** Whether the incoming values can stand inside a subquery. */
  readonly mayNest?: boolean;
}

/**
 * What a stored row must meet before an update or an upsert may give it these values: it has the tenant
 * already that they name, or that of the rows which they link to.
 */
export function ruleOfChangedRows(
  { entity, currents, links }: Guards,
  incoming: Incoming,
  { isTested = () => true, mayNest = true }: Options = {},
): RowRule | undefined {
  const named = currents.filter(
    ({ level, several }) => several && !level.through && incoming(level.column),
  );
  const linked = links.flatMap((link) => {
    const pairs = pairsOf(currents, link);
    const values = link.columns.map(incoming);
    const isSet = values.some(Boolean) && !values.includes(null);
    return pairs.length > 0 && isSet && isTested(link) ? { link, pairs } : [];
  });
  if (named.length === 0 && linked.length === 0) return undefined;

  const condition: RowRule['condition'] = (builder, alias) => {
    const writer = writerOn(builder, 'changed_row');
    const stored = (column: Column): string => escapedColumn(builder, alias, column);
    const given = (column: Column): string => incoming(column)?.(writer) ?? stored(column);
    // A `save` may insert a row before its parent. It is tested as a new row, at the end.
    const lacksParent = links
      .flatMap(({ inherits, columns }) => (inherits.length > 0 ? columns : []))
      .map((column) => `${stored(column)} IS NULL`);
    const isOfSameTenant = (link: GuardedLink, pairs: readonly Pair[]): string => {
      const key = link.columns.map(given);
      if (mayNest) return haveOneTenant(writer, alias, pairs, [linkedRow(writer, link, key)]);
      const list = link.referenced.map((column) => escapedColumn(builder, LINKED, column));
      const { from } = linkedRow(writer, link, key);
      // To MariaDB, a bracket before VALUES begins a table.
      const values = key.map((value) => `COALESCE(${value})`);
      return `(${values.join(', ')}) IN (SELECT ${list.join(', ')} FROM ${from} WHERE ${haveOneTenant(writer, alias, pairs, [])})`;
    };
    return allOf([
      ...named.map((current) => {
        const { column } = current.level;
        return forClassOf(
          writer,
          entity,
          alias,
          current,
          holdsKey(column, stored(column), given(column)),
        );
      }),
      ...linked.map(({ link, pairs }) => {
        const isOwn = [...lacksParent, isOfSameTenant(link, pairs)].join(' OR ');
        return forClassOf(writer, entity, alias, (pairs[0] as Pair).current, isOwn);
      }),
    ]);
  };
  const levels = currents.flatMap(({ level, several }) => (several ? level : []));
  return { condition, refusal: () => crossesTenants(entity, levels) };
}
