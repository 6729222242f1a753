import type { DataSource } from 'typeorm';
import {
  type Builder,
  dataSourceOf,
  type ExpressionMap,
  type Join,
  shallowCopy,
} from './members.js';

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

/** A copy of a join that asks `map` whether it is selected. */
export function copyJoin<T extends Join>(join: T, map: ExpressionMap): T {
  return Object.assign(shallowCopy<Join>(join), {
    queryExpressionMap: map,
    isSelectedEvaluated: false,
  });
}
