import type { EntityMetadata } from 'typeorm';
import { type Builder, escapedColumn, escapedTable, tableRootOf } from '../../typeorm/members.js';
import { classesOf } from '../../typeorm/metadata/inheritance.js';
import { PARAMETER_PREFIX } from '../../scopes/filter/index.js';
import { binderOn } from '../../sql/binders.js';
import { type GuardedLink, levelsInForce } from '../guards.js';
import {
  along,
  holdSame,
  holdsCurrent,
  type Way,
  wayOf,
  type Writer,
} from '../tenant/conditions.js';
import type { Current } from '../tenant/current.js';
import type { Level } from '../tenant/levels.js';

// Inside one tenant, all that a query sees belongs together. Among several it need not, so each
// write gets a test that its rows and what they link to have a tenant in common.

/** A level of a row, and the level of a linked row that is about the same tenants. */
export interface Pair {
  readonly current: Current;
  readonly theirs: Level;
}

export const LINKED = 'scope_linked';

export function writerOn(host: Builder, name: string): Writer {
  return { host, bind: binderOn(host, `${PARAMETER_PREFIX}${name}_`) };
}

/** Nothing unless the context has several tenants at one of these levels. */
export function pairsOf(currents: readonly Current[], { target, choices }: GuardedLink): Pair[] {
  if (!currents.some(({ several }) => several)) return [];
  const pairs = levelsInForce(tableRootOf(target), choices).flatMap((theirs) =>
    currents
      .filter(({ level }) => level.contextKey === theirs.contextKey)
      .map((current) => ({ current, theirs })),
  );
  return pairs.some(({ current }) => current.several) ? pairs : [];
}

/** The row that a link names. `key` gives the SQL for each column of the link. */
export function linkedRow(
  { host }: Writer,
  { target, referenced }: Pick<GuardedLink, 'target' | 'referenced'>,
  key: readonly string[],
  alias = LINKED,
): Way {
  return {
    from: `${escapedTable(host, target)} ${host.escape(alias)}`,
    where: referenced.map(
      (column, index) => `${escapedColumn(host, alias, column)} = ${key[index]}`,
    ),
    columns: [],
  };
}

/**
 * True if the row under `alias` and the one under {@link LINKED} have one of the context's tenants in
 * common, or one of them is shared. `rows` brings in those that the query lacks.
 */
export function haveOneTenant(
  writer: Writer,
  alias: string,
  pairs: readonly Pair[],
  rows: readonly Way[],
): string {
  const own = wayOf(
    writer,
    { alias, levels: pairs.map(({ current }) => current.level) },
    'scope_own',
  );
  const other = wayOf(
    writer,
    { alias: LINKED, levels: pairs.map(({ theirs }) => theirs) },
    'scope_other',
  );
  const tests = pairs.map(({ current, theirs }, index) => {
    const [mine = '', its = ''] = [own.columns[index], other.columns[index]];
    const cases = [
      `${holdsCurrent(writer, current, mine)} AND ${holdSame(current.level, mine, theirs, its)}`,
      ...(current.level.shared ? [`${mine} IS NULL`] : []),
      ...(theirs.shared ? [`${its} IS NULL`] : []),
    ];
    return `(${cases.join(' OR ')})`;
  });
  // With the offset, PostgreSQL looks up the keys of each row. By old statistics it would list all pairs of a tenant's rows.
  return along([...rows, own, other], tests, ' LIMIT 1 OFFSET 0');
}

/** Lets the rows of the other classes in a table pass a rule that is about the levels of one. */
export function forClassOf(
  { host, bind }: Writer,
  entity: EntityMetadata,
  alias: string,
  { level }: Current,
  condition: string,
): string {
  const { discriminatorColumn } = entity;
  const classes = level.entity === entity ? undefined : classesOf(level.entity);
  if (!classes || !discriminatorColumn) return condition;
  return `${escapedColumn(host, alias, discriminatorColumn)} NOT IN (${bind(classes, '...')}) OR (${condition})`;
}
