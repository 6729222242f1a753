// Orders new rows by their keys, for seeding and for typed inserts.

export { insertInOrder } from './insert-in-order.js';
export { knownKey, type NewRows, type Reference } from './references.js';
