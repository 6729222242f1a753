import type { ObjectLiteral } from 'typeorm';
import { holdKeyOf } from '../sql/column-references.js';
import { allOf } from '../sql/conditions.js';
import { workingCopy } from '../typeorm/builder-copies.js';
import { columnAlias } from '../typeorm/driver.js';
import { type Select, whereText } from '../typeorm/members.js';
import { gatherSideLoads } from '../typeorm/side-loads.js';
import { cannotPage } from './errors.js';

export interface Condition {
  readonly sql: string;
  readonly parameters: ObjectLiteral;
}

/** A copy that TypeORM may run, with a further condition on its entity. */
export function narrowed(query: Select, condition: Condition | undefined): Select {
  const copy = workingCopy(query);
  const map = copy.expressionMap;
  gatherSideLoads(map, [map]);
  if (!condition) return copy;

  Object.assign(map.parameters, condition.parameters);
  const { groupBys, mainAlias, havings } = map;
  if (groupBys.length === 0 || (mainAlias && holdKeyOf(query, groupBys, mainAlias))) {
    const sql = allOf([whereText(query, map.wheres), condition.sql]);
    map.wheres = [{ type: 'simple', condition: sql }];
  } else {
    // A group may hold other entities too, which its aggregates must still count.
    map.havings = [
      { type: 'simple', condition: allOf([whereText(query, havings), condition.sql]) },
    ];
  }
  return copy;
}

const WINDOW = /\bover\s*(?:\(\s*partition\s+by\s(.*?)(?:\border\s+by\b|\)))?/gis;

/** A window function that reaches over several entities would see only those of one page. */
export function assertNarrowable(query: Select, showsRows = false): void {
  const { selects, aliases, mainAlias } = query.expressionMap;
  for (const { selection, aliasName } of selects) {
    if (
      !aliasName ||
      !mainAlias ||
      !/\)\s*over\b/i.test(selection) ||
      /\bselect\b/i.test(selection)
    )
      continue;
    const isLoaded = aliases.some(
      (alias) =>
        alias.hasMetadata &&
        alias.metadata.columns.some(
          (column) => columnAlias(query, alias.name, column) === aliasName,
        ),
    );
    const spansEntities = [...selection.matchAll(WINDOW)].some(
      ([, keys = '']) => !holdKeyOf(query, [keys], mainAlias),
    );
    if ((isLoaded || showsRows) && spansEntities)
      throw cannotPage(
        mainAlias.metadata.name,
        `this way while it loads "${aliasName}" from a window over several entities. Compute that in a subquery, and join it.`,
      );
  }
}
