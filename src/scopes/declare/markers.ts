import type { EntityMetadata } from 'typeorm';
import { type Column, tableRootOf } from '../../typeorm/members.js';
import { invalidDeclaration, perEntity } from '../../typeorm/metadata/registry.js';
import { declaredMarker, type Marker, type MarkerOptions, nullWhileLive } from './marker-kinds.js';
import { columnsAt, declarationsOn } from './soft-declarations.js';

function ownMarkers(entity: EntityMetadata): { path: string; options: MarkerOptions }[] {
  return declarationsOn(entity).flatMap(({ declaration, prefix }) =>
    declaration.kind === 'marker'
      ? { path: prefix + declaration.property, options: declaration.options }
      : [],
  );
}

/**
 * TypeORM is told to take a declared marker for the entity's delete date. It then allows its soft
 * deletes and reads the column back after them, and only its SQL for that column has to be replaced.
 */
export const markerOf = perEntity((entity): Marker | undefined => {
  const found = ownMarkers(entity);
  const declared = found.at(-1);
  if (!declared) {
    const column = entity.deleteDateColumn;
    return column && nullWhileLive({ column }, false);
  }

  const { path, options } = declared;
  const refuse = (problem: string): Error =>
    invalidDeclaration(entity.name, `@DeleteMarker on "${path}" ${problem}`);
  if (found.some((other) => other.path !== path))
    throw refuse('is not the only one. An entity has one marker.');
  if (ownMarkers(tableRootOf(entity)).length < found.length)
    throw refuse(`must be on ${tableRootOf(entity).name}, which stands for all rows of the table.`);

  const column = columnsAt(entity, path, '@DeleteMarker')[0] as Column;
  const date = entity.columns.find(
    ({ isDeleteDate, databaseName }) => isDeleteDate && databaseName !== column.databaseName,
  );
  const marker = declaredMarker(options, { column, date }, refuse);
  column.isDeleteDate = true;
  entity.deleteDateColumn = column;
  return marker;
});

/** The columns that a soft delete writes for it. */
export function markedColumns({ column, time }: Marker): Column[] {
  return time && time.column !== column ? [column, time.column] : [column];
}
