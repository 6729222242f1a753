export { insertAll } from './insert-all.js';
export { loadRelations } from './load-relations.js';
export { type Projection, projection } from './projection.js';
export { typedQuery } from './query.js';
export type { TypedQuery } from './query-types.js';
