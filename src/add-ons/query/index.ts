export { applyQuery } from './apply-query.js';
export {
  applyQueryFields,
  applyQueryFilters,
  applyQueryPagination,
  applyQueryRelations,
  applyQuerySort,
} from './extension.js';
export type { QueryInput } from './input.js';
export { openApiParameters } from './open-api.js';
export { paginateQuery, type QueryPage } from './paginate-query.js';
export type { QueryRules } from './rules.js';
