import type { DataSource, FindOneOptions, ObjectLiteral } from 'typeorm';
import {
  type Builder,
  type BuilderMembers,
  type Column,
  dataSourceOf,
  type ExpressionMap,
  type Join,
  type Select,
  shallowCopy,
  whereText,
} from './members.js';
import type { FindMembers } from './separate-loads.js';

/**
 * A builder that runs exactly as this one would. Unlike `clone()` it keeps the find options and the
 * parent, and it is shallow: replace a list of its expression map, never change one in place.
 */
export function workingCopy<B extends Builder>(builder: B): B {
  const BuilderClass = builder.constructor as new (dataSource: DataSource) => B;
  const copy = new BuilderClass(dataSourceOf(builder));
  const expressionMap = Object.assign(copy.expressionMap, builder.expressionMap);
  // Not spread: V8 is many times slower at adding keys to an object that was made that way.
  expressionMap.parameters = Object.assign({}, expressionMap.parameters);
  Object.assign(copy, builder, { expressionMap });
  return copy;
}

/** A working copy whose statement begins with `before`, and has a hint for MySQL's optimizer. */
export function withHints(
  builder: Select,
  { before, hint }: Record<'before' | 'hint', string>,
): Select {
  const copy = workingCopy(builder);
  const own = Object.getPrototypeOf(copy) as BuilderMembers;
  return Object.assign(copy, {
    createComment: () => before + own.createComment.call(copy),
    // Only one comment of hints counts, and `maxExecutionTime` makes one too.
    createSelectDistinctExpression: () =>
      own.createSelectDistinctExpression
        .call(copy)
        .replace(/^SELECT (?:\/\*\+(.*?)\*\/ )?/, `SELECT /*+ ${hint}$1 */ `),
  });
}

/** A working copy that selects these after all that the builder does. */
export function withLastColumns(builder: Select, selections: readonly string[]): Select {
  const copy = workingCopy(builder);
  const map = copy.expressionMap;
  const own = map.selects.length > 0 ? map.selects : [{ selection: '*' }];
  map.selects = [...own, ...selections.map((selection) => ({ selection }))];
  return copy;
}

/** A copy of a join that asks `map` whether it is selected. */
export function copyJoin<T extends Join>(join: T, map: ExpressionMap): T {
  return Object.assign(shallowCopy<Join>(join), {
    queryExpressionMap: map,
    isSelectedEvaluated: false,
  });
}

/** A clone with further find options. Their `where` narrows the builder's, and their order replaces it. */
export function withFindOptions(builder: Select, options: FindOneOptions<ObjectLiteral>): Select {
  const before = builder as unknown as FindMembers;
  const copy = Object.assign(builder.clone(), { relationMetadatas: [...before.relationMetadatas] });
  const map = copy.expressionMap;
  const where = whereText(copy, map.wheres);
  map.wheres = where ? [{ type: 'simple', condition: `(${where})` }] : [];
  if (options.order) map.orderBys = {};

  copy.setFindOptions({ loadEagerRelations: false, ...options });
  // Earlier find options may have joined the same relation, under the same alias.
  map.joinAttributes = map.joinAttributes
    .filter(
      ({ alias }, index, all) =>
        all.findIndex((other) => other.alias.name === alias.name) === index,
    )
    .map((join) => copyJoin(join, map));
  return Object.assign(copy, { findOptions: { ...before.findOptions, ...options } });
}

/** The entities of rows that a query has returned, each made without regard to the others. */
export async function entityPerRow(
  query: Select,
  rows: readonly ObjectLiteral[],
): Promise<ObjectLiteral[]> {
  const entities: ObjectLiteral[] = [];
  for (const row of rows) {
    const copy = Object.assign(workingCopy(query), { loadRawResults: () => [row] });
    entities.push(...(await copy.getMany()));
  }
  return entities;
}

/**
 * With a `select` option, 1.x counts the distinct values of those columns, and on MySQL and SQLite skips a row
 * with a NULL, as a hidden related row leaves. Where the key is among them, a working copy counts that alone.
 */
export function countByKey(query: Select): void {
  const { mainAlias, selects } = query.expressionMap;
  if (!mainAlias?.hasMetadata) return;
  const isChosen = ({ propertyPath }: Column): boolean =>
    selects.some(({ selection }) => selection === `${mainAlias.name}.${propertyPath}`);
  if (mainAlias.metadata.primaryColumns.every(isChosen))
    Object.assign(query, { computeSelectedColumnExpressions: () => [] });
}
