import { isList, type Join, type Select, whereText } from '../typeorm/members.js';

/** The words of some SQL that are not qualified, and so may be an alias or the column of any table. */
function bareWords(sql: string): Set<string> {
  const tokens = sql
    .toLowerCase()
    .matchAll(/'(?:[^']|'')*'|([.:]?)(?:"([^"]+)"|`([^`]+)`|([\p{L}\p{N}_$]+))/gu);
  return new Set(
    [...tokens].flatMap(([, before, ...words]) => (before ? [] : words.filter(Boolean))),
  );
}

function isUsed(join: Join, words: ReadonlySet<string>): boolean {
  const { metadata, relation, alias } = join;
  if (words.size === 0) return false;
  if (!metadata || alias.subQuery) return true;
  const junction = relation?.isManyToMany ? relation.junctionEntityMetadata : undefined;
  const columns = [...metadata.columns, ...(junction?.columns ?? [])].map(
    ({ databaseName }) => databaseName,
  );
  return [alias.name, ...(junction ? [join.junctionAlias] : []), ...columns].some((name) =>
    words.has(name.toLowerCase()),
  );
}

/** The joins that some SQL may refer to. In doubt a join counts. */
export function joinsUsedBy(query: Select, sql: string): Join[] {
  const { joinAttributes } = query.expressionMap;
  if (joinAttributes.length === 0) return [];
  const words = bareWords(sql);
  // A window function sees the rows of every join.
  if (words.has('over')) return joinAttributes;
  return joinAttributes.filter((join) => isUsed(join, words));
}

export function parentOfJoin(query: Select, { relation, parentAlias }: Join): Join | undefined {
  return (
    relation && query.expressionMap.joinAttributes.find(({ alias }) => alias.name === parentAlias)
  );
}

/** Whether a join may give an entity several rows. Only a to-one relation surely does not. */
export function multiplies(query: Select, join: Join): boolean {
  const { relation } = join;
  if (!relation || isList(relation)) return true;
  const parent = parentOfJoin(query, join);
  return parent ? multiplies(query, parent) : join.parentAlias !== query.alias;
}

export function hasSeveralRoots(query: Select): boolean {
  return query.expressionMap.aliases.filter(({ type }) => type === 'from').length > 1;
}

export function repeatsEntities(
  query: Select,
  joins: readonly Join[] = query.expressionMap.joinAttributes,
): boolean {
  return hasSeveralRoots(query) || joins.some((join) => multiplies(query, join));
}

/** An inner join along a foreign key that cannot be null or dangle finds a row for every entity. */
function alwaysMatches(query: Select, join: Join): boolean {
  const { relation, condition } = join;
  if (condition || !relation?.isWithJoinColumn || !relation.createForeignKeyConstraints)
    return false;
  if (relation.joinColumns.some(({ isNullable }) => isNullable)) return false;
  const parent = parentOfJoin(query, join);
  return !parent || alwaysMatches(query, parent);
}

/** The joins that decide which entities match, and those that `more` refers to. */
export function neededJoins(query: Select, more = ''): Join[] {
  const { joinAttributes, wheres } = query.expressionMap;
  if (joinAttributes.length === 0) return [];
  const needed = new Set([
    ...joinAttributes.filter((join) => join.direction !== 'LEFT' && !alwaysMatches(query, join)),
    ...joinsUsedBy(query, `${whereText(query, wheres)} ${more}`),
  ]);
  for (const join of needed) {
    const parent = parentOfJoin(query, join);
    if (parent) needed.add(parent);
    for (const other of joinsUsedBy(query, `${join.condition ?? ''} ${join.alias.subQuery ?? ''}`))
      needed.add(other);
  }
  return joinAttributes.filter((join) => needed.has(join));
}

/** Whether the rows of a query are not simply those of its joins. */
export function summarizes({ expressionMap: map }: Select): boolean {
  return map.groupBys.length > 0 || map.havings.length > 0 || map.selectDistinctOn.length > 0;
}
