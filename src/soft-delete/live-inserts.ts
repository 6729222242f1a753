import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { markerOf } from '../scopes/declare/index.js';
import { scopedSelect } from '../scopes/select/index.js';
import { withLastColumns } from '../typeorm/builder-copies.js';
import type { Builder, Column } from '../typeorm/members.js';
import { standIn } from '../typeorm/stand-ins.js';
import { insertedColumns, insertedSelectOf, withChanges } from '../typeorm/writes.js';
import { datedUpsert } from './flag-dates.js';

/** The SQL of an insert in which a row that leaves the marker out is live, whatever default its column has. */
export function liveInsertSql(
  builder: Builder,
  entity: EntityMetadata,
  render: (builder: Builder) => string,
): string {
  const marker = markerOf(entity);
  if (!marker?.isDeclared) return render(builder);
  const { column, liveValue } = marker;
  const given = insertedColumns(builder);
  const isGiven = given.includes(column);

  const filled = standIn<Column>(column, {
    getEntityValue(row: ObjectLiteral): unknown {
      const value: unknown = isGiven ? column.getEntityValue(row) : undefined;
      return value === undefined ? (): string => liveValue : value;
    },
  });
  const columns = isGiven
    ? given.map((one) => (one === column ? filled : one))
    : [...given, filled];
  const run = (): string =>
    withChanges(builder.expressionMap, datedUpsert(builder, entity), () =>
      render(standIn(builder, { getInsertedColumns: () => columns })),
    );

  const select = insertedSelectOf(builder);
  if (!select || isGiven) return run();
  const wider = withLastColumns(scopedSelect(select, 'rows', 'paste'), [liveValue]);
  return withChanges(builder.expressionMap, { insertFromSelect: wider }, run);
}
