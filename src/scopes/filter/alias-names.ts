import { type Select, whereText } from '../../typeorm/members.js';
import type { CountClause, NotedJoin } from './builder-notes.js';
import type { Rename } from './parameters.js';

function pattern(alias: string): string {
  return alias.replace(/[^\w]/g, '\\$&');
}

/** Matches a string literal, which is to be skipped, or `alias.` with or without quotes. */
function references(alias: string): RegExp {
  return new RegExp(`'(?:[^']|'')*'|(?<![\\w.:"\`])(["\`]?)${pattern(alias)}\\1\\.`, 'g');
}

export function mentions(sql: string, alias: string): boolean {
  if (!sql.includes(alias)) return false;
  return [...sql.matchAll(references(alias))].some(([match]) => !match.startsWith("'"));
}

/** Whether a subquery in `sql` may give one of its own tables this alias, and so hide ours. */
export function mayRedeclare(sql: string, alias: string): boolean {
  if (!/\bselect\b/i.test(sql)) return false;
  return new RegExp(`\\s(["\`]?)${pattern(alias)}\\1(?![\\w."\`])`, 'i').test(sql);
}

/** The parts of a query that can refer to an alias. A selected alias is written as `alias.`. */
export function referringText(builder: Select): string {
  const map = builder.expressionMap;
  return [
    whereText(builder, map.wheres),
    ...map.selects.map(({ selection }) => `${selection}.`),
    ...Object.keys(map.orderBys),
    ...map.groupBys,
    ...map.selectDistinctOn,
    ...map.havings.map(({ condition }) => condition),
    ...map.joinAttributes.map(({ condition }) => condition),
  ].join(' ');
}

/** Rewrites all the SQL that a scope's builder holds. */
export function rewriteSql(builder: Select, rewrite: Rename): void {
  const map = builder.expressionMap;
  map.wheres = map.wheres.map((clause) => ({
    ...clause,
    condition: rewrite(
      whereText(builder, [{ type: 'simple', condition: clause.condition }]) || '1=1',
    ),
  }));
  map.selects = map.selects.map((select) => ({ ...select, selection: rewrite(select.selection) }));
  map.orderBys = Object.fromEntries(
    Object.entries(map.orderBys).map(([key, direction]) => [rewrite(key), direction]),
  );
  map.groupBys = map.groupBys.map(rewrite);
  map.havings = map.havings.map((having) => ({ ...having, condition: rewrite(having.condition) }));
  for (const join of map.joinAttributes as NotedJoin[]) {
    join.condition &&= rewrite(join.condition);
    join.scopekitCondition &&= rewrite(join.scopekitCondition);
    join.alias.subQuery &&= rewrite(join.alias.subQuery);
  }
}

/** Gives new names to the joins of a scope whose aliases the query around it has taken. */
export function avoidAliases(builder: Select, taken: readonly string[]): void {
  const { joinAttributes, aliases } = builder.expressionMap;
  for (const { alias } of joinAttributes) {
    if (!taken.includes(alias.name)) continue;
    const used = new Set([...taken, ...aliases.map(({ name }) => name)]);
    let number = 1;
    while (used.has(`scope_join_${number}`)) number++;
    renameAlias(builder, alias.name, `scope_join_${number}`);
  }
}

export function renameAlias(builder: Select, from: string, to: string): void {
  const map = builder.expressionMap;
  const rewrite: Rename = (sql) =>
    sql === from
      ? to
      : sql.replace(references(from), (match, quote?: string) =>
          quote === undefined ? match : `${quote}${to}${quote}.`,
        );
  // The alias of a junction table is derived from the aliases on both of its sides.
  const junctions = map.joinAttributes
    .filter((join) => join.relation?.isManyToMany)
    .map((join) => ({ join, alias: map.findAliasByName(join.junctionAlias) }));

  rewriteSql(builder, rewrite);
  for (const join of map.joinAttributes) {
    if (join.relation) join.entityOrProperty = rewrite(join.entityOrProperty as string);
    join.mapToProperty &&= rewrite(join.mapToProperty);
  }
  for (const alias of map.aliases) if (alias.name === from) alias.name = to;
  for (const { join, alias } of junctions) alias.name = join.junctionAlias;
  for (const clause of map.wheres as CountClause[]) {
    if (clause.scopekitCount?.alias === from) {
      clause.scopekitCount = { ...clause.scopekitCount, alias: to };
    }
  }
}
