import { keyKindOf } from '../../dialects/values/column-kinds.js';
import { asText, comparesExactly, holdsKey } from '../../dialects/values/column-limits.js';
import { type Access, type ConditionUse, markerOf } from '../../scopes/declare/index.js';
import type { Bind } from '../../sql/binders.js';
import { anyOf, isOfClass } from '../../sql/conditions.js';
import { type Builder, escapedColumn, escapedTable } from '../../typeorm/members.js';
import { classesOf } from '../../typeorm/metadata/inheritance.js';
import { type Current, currentAt, tenantsOf } from './current.js';
import { type Hop, isMember, type Level, levelsTestedWith } from './levels.js';

/** What SQL about tenants is written with. */
export interface Writer {
  readonly host: Builder;
  readonly bind: Bind;
}

/** A row under an alias, and the levels that are of interest. */
export interface Row {
  readonly alias: string;
  readonly levels: readonly Level[];
}

/** The tables that lie between a row and its tenants. */
export interface Way {
  /** Empty if the row holds the tenants itself. */
  readonly from: string;
  /** Ties those tables to each other and to the row. */
  readonly where: readonly string[];
  /** The SQL of each level's column. */
  readonly columns: readonly string[];
}

export function hopConditions(
  { host, bind }: Writer,
  { entity, near, far, liveOnly }: Hop,
  nearAlias: string,
  alias: string,
): string[] {
  const conditions = near.map(
    (column, index) =>
      `${escapedColumn(host, alias, far[index] ?? column)} = ${escapedColumn(host, nearAlias, column)}`,
  );
  const [ofClass, marker] = [isOfClass(host, bind, entity, alias), markerOf(entity)];
  if (ofClass) conditions.push(ofClass);
  if (liveOnly && marker) conditions.push(marker.isLive(escapedColumn(host, alias, marker.column)));
  return conditions;
}

/** All levels go one way together, so that one and the same membership has to pass them all. */
export function wayOf(writer: Writer, { alias, levels }: Row, prefix = 'scope_via'): Way {
  const { host } = writer;
  const hops = levels.reduce<readonly Hop[]>(
    (longest, level) => (level.hops.length > longest.length ? level.hops : longest),
    [],
  );
  const aliasAt = (depth: number): string => (depth === 0 ? alias : `${prefix}_${depth}`);
  return {
    from: hops
      .map(
        ({ entity }, depth) => `${escapedTable(host, entity)} ${host.escape(aliasAt(depth + 1))}`,
      )
      .join(', '),
    where: hops.flatMap((hop, depth) =>
      hopConditions(writer, hop, aliasAt(depth), aliasAt(depth + 1)),
    ),
    columns: levels.map(({ hops, column }) => escapedColumn(host, aliasAt(hops.length), column)),
  };
}

/** True if the ways lead to columns that meet all the tests. */
export function along(ways: readonly Way[], tests: readonly string[], end = ''): string {
  let [from, where] = ['', ''];
  for (const way of ways) {
    if (way.from) from += from ? `, ${way.from}` : way.from;
    for (const condition of way.where) where += where ? ` AND ${condition}` : condition;
  }
  for (const test of tests) where += where ? ` AND ${test}` : test;
  return from ? `EXISTS (SELECT 1 FROM ${from} WHERE ${where}${end})` : where;
}

/** True where a level's column holds the context's tenant, or one of them. */
export function holdsCurrent({ bind }: Writer, current: Current, sql: string): string {
  const { column } = current.level;
  if (current.one) return holdsKey(column, sql, bind(current.one.stored));
  const keys = tenantsOf(current).map(({ stored }) => stored);
  if (keys.length === 0) return '0 = 1';
  const among = `${sql} IN (${bind(keys, '...')})`;
  if (comparesExactly(column)) return among;
  return `${among} AND (${anyOf(keys.map((key) => holdsKey(column, sql, bind(key))))})`;
}

/** For each level at the end of a way: it holds the context's tenant or, for a read, none if rows are shared. */
export function testsAt(
  writer: Writer,
  way: Way,
  currents: readonly Current[],
  access: Access,
): string[] {
  return currents.map((current, index) => {
    const column = way.columns[index] as string;
    const holds = holdsCurrent(writer, current, column);
    return current.level.shared && access === 'read' ? `(${holds} OR ${column} IS NULL)` : holds;
  });
}

/** True where the columns of two levels hold one tenant. */
export function holdSame(one: Level, sql: string, other: Level, otherSql: string): string {
  if (keyKindOf(one.column) === keyKindOf(other.column)) return holdsKey(one.column, sql, otherSql);
  return `${asText(one.column, sql)} = ${asText(other.column, otherSql)}`;
}

/** By the levels that are tested together: their way from the alias that was last used. */
const keptWays = new WeakMap<readonly Level[], { alias: string; way: Way }>();

/** Escaping its names is most of a condition's cost. A way that binds a value cannot be kept. */
function keptWay(writer: Writer, alias: string, levels: readonly Level[]): Way {
  const kept = keptWays.get(levels);
  if (kept?.alias === alias) return kept.way;
  const way = wayOf(writer, { alias, levels });
  const bindsClasses = levels.some(({ hops }) => hops.some(({ entity }) => classesOf(entity)));
  if (!bindsClasses) keptWays.set(levels, { alias, way });
  return way;
}

/** The condition of one `@TenantScope`. The first level of a `through` speaks for the others. */
export function tenantCondition(use: ConditionUse): string {
  const { scope, entity, alias, access, isLifted, contextFor } = use;
  const together = levelsTestedWith(entity).get(scope) as Level[];
  const levels = together.length > 1 ? together.filter((one) => !isLifted(one.scope)) : together;
  const [own] = levels;
  if (own?.scope !== scope) return '';

  const currents = levels
    .map((level) => currentAt(level, contextFor(level.scope)))
    .filter((current) => current !== undefined);
  if (currents.length === 0) return '';
  if (access === 'delete' && isMember(own)) return '0 = 1';

  const way =
    currents.length === together.length
      ? keptWay(use, alias, together)
      : wayOf(use, { alias, levels: currents.map(({ level }) => level) });
  return along([way], testsAt(use, way, currents, access));
}
