export * from '../sql/joins.js';
