// Pages after or before a cursor, and walks over all rows.

export { type Connection, type CursorPage, toConnection } from './connection.js';
export { cursorKeysOf } from './cursor-order.js';
export { cursorPage, cursorPaginate, type CursorPaginateOptions } from './cursor-paginate.js';
export { iterate, type IterateOptions } from './iterate.js';
