import type { ObjectLiteral } from 'typeorm';
import type { Column } from '../members.js';
import { ownValue } from '../relation-values.js';

/**
 * Mends how TypeORM reads a column that has a property and is part of a composite foreign key. It
 * ignores the property beside a related object that lacks the value. And it puts the whole related key
 * into the row's own, so that `save` takes a row with another parent for another row.
 */
export function readByOwnProperty(column: Column): void {
  const read = column.getEntityValue.bind(column);
  column.getEntityValue = (row: ObjectLiteral | undefined, transform?: boolean): unknown => {
    const value: unknown = read(row as ObjectLiteral, transform);
    if (value !== undefined) return value;
    const own = ownValue(column, row);
    return own === undefined ? own : read(column.createValueMap(own), transform);
  };
  column.getEntityValueMap = (row) => {
    const value: unknown = column.getEntityValue(row);
    return value === undefined ? undefined : column.createValueMap(value);
  };
}
