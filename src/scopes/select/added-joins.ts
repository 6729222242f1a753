import { locksByTable, sparesDerivedTables } from '../../dialects/dialect.js';
import { parentOfJoin } from '../../sql/joins.js';
import { lockOf } from '../../typeorm/locks.js';
import { dataSourceOf, type Join, type Select } from '../../typeorm/members.js';
import { stateOf, updateState } from '../choose/builder-state.js';
import { mentions } from '../filter/alias-names.js';

/** The joins of the scoped copy that the builder did not make, and does not compute with. */
export function addedJoinsOf(query: Select, builder: Select): Join[] {
  const { addedJoins, replacedOrder } = stateOf(builder) ?? {};
  const map = builder.expressionMap;
  const own = map.joinAttributes.filter(({ alias }) => !addedJoins?.has(alias.name));
  const computed = [
    ...map.selects.flatMap(({ selection }) => (selection.includes('(') ? selection : [])),
    ...map.groupBys,
    ...map.selectDistinctOn,
    ...map.havings.map(({ condition }) => condition),
    ...Object.keys(replacedOrder ?? map.orderBys),
    ...own.map(({ parentAlias = '', condition = '' }) => `${parentAlias}. ${condition}`),
  ].join(' ');
  const names = new Set(own.map(({ alias }) => alias.name));
  const { joinAttributes } = query.expressionMap;
  const used = new Set(
    joinAttributes.filter(({ alias: { name } }) => names.has(name) || mentions(computed, name)),
  );
  for (const join of used) used.add(parentOfJoin(query, join) ?? join);
  return joinAttributes.filter((join) => !used.has(join));
}

/**
 * Keeps a lock on all tables to those that the builder had. PostgreSQL cannot lock a left join, and a
 * lock that does not wait would leave out a related row that another transaction holds.
 */
export function keepLock(query: Select, builder: Select): void {
  const map = query.expressionMap;
  const lock = map.lockMode && !map.lockTables ? lockOf(query) : undefined;
  if (!lock) return;
  const added = addedJoinsOf(query, builder);
  if (added.length === 0) return;

  if (locksByTable(dataSourceOf(query))) {
    if (lock.waits && !added.some(({ direction }) => direction === 'LEFT')) return;
    map.lockTables = [
      ...map.aliases.filter(({ type }) => type === 'from'),
      ...map.joinAttributes.filter((join) => !added.includes(join)).map(({ alias }) => alias),
    ].map(({ name }) => query.escape(name));
  } else if (!lock.waits && sparesDerivedTables(dataSourceOf(query))) {
    // After a wait, MySQL would read tables that it does not lock from an outdated snapshot.
    updateState(query, { unlockedJoins: new Set(added.map(({ alias }) => alias.name)) });
  }
}
