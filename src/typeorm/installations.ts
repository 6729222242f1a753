import { type DataSource, QueryBuilder } from 'typeorm';
import * as softDelete from 'typeorm/query-builder/SoftDeleteQueryBuilder.js';
import { framesOf, withLongStack } from '../stack-traces.js';

type Escapes = Pick<QueryBuilder<object>, 'escape'>;

/**
 * Where the copy of TypeORM lies that a builder comes from: its folder, or its place in a bundle.
 * Only a stack tells that in ESM, CommonJS and a bundle alike, so one of its methods is made to fail.
 */
function placeOf(builder: Escapes): string {
  try {
    withLongStack(() => builder.escape.call({}, ''));
  } catch (error) {
    const [frame = ''] = framesOf(error as Error);
    const place = /\((.*)\)$/.exec(frame)?.[1] ?? frame.replace(/^\s+at /, '');
    if (place) return place.replace(/(?:[\\/]src)?[\\/]query-builder[\\/]QueryBuilder\..*$/, '');
  }
  return 'an unknown place';
}

/** Of the copy that this package imports. */
export function placeOfOwnCopy(): string {
  return placeOf(QueryBuilder.prototype);
}

export function placeOfCopyOf(dataSource: DataSource): string {
  return placeOf(dataSource.createQueryBuilder());
}

/** Set if `typeorm/...` leads to another copy than `typeorm`, as when a bundler keeps only the latter external. */
export function placeOfStrayFiles(): string | undefined {
  const { SoftDeleteQueryBuilder: deep } = softDelete as Partial<typeof softDelete>;
  return !deep || deep.prototype instanceof QueryBuilder ? undefined : placeOf(deep.prototype);
}
