import type { ObjectLiteral } from 'typeorm';
import type { Column, Relation } from '../members.js';
import { loadedEntities, ownValue } from '../relation-values.js';

/**
 * Mends how TypeORM reads a column that has a property and is part of a composite foreign key. It
 * ignores the property beside a related object that lacks the value. And it puts the whole related key
 * into the row's own, so that `save` takes a row with another parent for another row.
 * Where several relations share the column, 0.3.20 reads it from the last one only.
 */
export function readByOwnProperty(column: Column, sharers: readonly Relation[]): void {
  const read = column.getEntityValue.bind(column);
  column.getEntityValue = (row: ObjectLiteral | undefined, transform?: boolean): unknown => {
    const value: unknown = read(row as ObjectLiteral, transform);
    if (value !== undefined) return value;
    const related = row && sharers.flatMap((relation) => loadedEntities(relation, row));
    const own = [
      ...(related ?? []).map((key): unknown => column.referencedColumn?.getEntityValue(key)),
      ownValue(column, row),
    ].find((one) => one !== undefined);
    return own === undefined ? own : read(column.createValueMap(own), transform);
  };
  column.getEntityValueMap = (row) => {
    const value: unknown = column.getEntityValue(row);
    return value === undefined ? undefined : column.createValueMap(value);
  };
}
