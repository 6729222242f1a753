import type { FindOneOptions, ObjectLiteral, Repository } from 'typeorm';
import { ScopekitError } from '../errors.js';
import { scopedSelect } from '../scopes/scoped-select.js';
import { maxLimitOf, type PaginationDefaults } from './defaults.js';
import { type PageNumber, pageNumber, pageSize } from './page-numbers.js';

export interface PaginateOptions<Entity> extends FindOneOptions<Entity>, PaginationDefaults {
  /** Counted from 1. */
  page?: PageNumber;
  /** How many items a page has; 20 unless given. */
  limit?: PageNumber;
}

export interface Page<Item> {
  items: Item[];
  meta: {
    totalItems: number;
    itemCount: number;
    itemsPerPage: number;
    totalPages: number;
    currentPage: number;
    hasNextPage: boolean;
    hasPreviousPage: boolean;
  };
}

export async function paginate<Entity extends ObjectLiteral>(
  repository: Repository<Entity>,
  options: PaginateOptions<Entity> = {},
): Promise<Page<Entity>> {
  const limit = pageSize('limit', options.limit, maxLimitOf(options));
  const page = pageNumber('page', options.page, limit);
  const builder = repository.createQueryBuilder().setFindOptions(options);
  const query = scopedSelect(builder.skip((page - 1) * limit).take(limit), 'entities', 'run');

  const map = query.expressionMap;
  const order = { ...map.allOrderBys };
  if (
    map.joinAttributes.some((join) => join.isMany) &&
    Object.keys(order).some((key) => !key.startsWith(`${query.alias}.`))
  ) {
    throw new ScopekitError(
      'UNSUPPORTED_QUERY',
      `${repository.metadata.name} cannot be paged by a joined column while a to-many relation is joined. Order by its own columns.`,
    );
  }
  const last = Object.values(order).at(-1) ?? 'ASC';
  for (const key of repository.metadata.primaryColumns) {
    order[`${query.alias}.${key.propertyPath}`] ??= typeof last === 'string' ? last : last.order;
  }
  const [items, totalItems] = await query.orderBy(order).getManyAndCount();
  const totalPages = Math.ceil(totalItems / limit);
  return {
    items: items as Entity[],
    meta: {
      totalItems,
      itemCount: items.length,
      itemsPerPage: limit,
      totalPages,
      currentPage: page,
      hasNextPage: page < totalPages,
      hasPreviousPage: page > 1,
    },
  };
}
