import { InstanceChecker, type ObjectLiteral } from 'typeorm';
import { keyOf } from '../../sql/keys.js';
import { type Change, type Subject, valuesOfChanges } from '../../typeorm/subjects.js';
import { assertHasParent, type Written, writtenTo } from '../foreign-keys.js';
import { type Guards, isColumnOf, isGuardedColumn, tenantAt } from '../guards.js';
import { compositeKeyOf } from '../tenant/composite-keys.js';

const NOTHING: Written = new Map();

/** What a `save` is about to put into the guarded columns of a row. It refuses one without its parent. */
export function writtenBy(guards: Guards, subject: Subject): Written | undefined {
  const isNew = subject.mustBeInserted;
  const written = guardedChanges(guards, subject) ?? (isNew ? NOTHING : undefined);
  const parent = guards.links.find(({ inherits }) => inherits.length > 0);
  // A parent that the same call inserts may have no key yet.
  const awaitsParent = ({ relation, value }: Change): boolean =>
    relation?.propertyPath === parent?.path &&
    InstanceChecker.isSubject(value) &&
    value.mustBeInserted;
  if (written && parent && !subject.changeMaps.some(awaitsParent))
    assertHasParent(guards, written, isNew);
  return written;
}

function guardedChanges(guards: Guards, subject: Subject): Written | undefined {
  const columnsOf = ({ column, relation, value }: Change): readonly Change['column'][] => {
    if (column) return [column];
    return (value === null && compositeKeyOf(relation)?.cleared) || (relation?.joinColumns ?? []);
  };
  const changes = subject.changeMaps.filter((change) => {
    // The stamp alone is the common case, and needs no closer look.
    if (
      guards.tenants.some(({ column, value }) => change.column === column && change.value === value)
    )
      return false;
    return columnsOf(change).some((column) => column && isGuardedColumn(guards, column));
  });
  if (changes.length === 0) return undefined;

  const values = valuesOfChanges(subject, changes);
  const read = (row: ObjectLiteral | undefined, column: NonNullable<Change['column']>): unknown =>
    row && column.getEntityValue(row);
  const touched = changes
    .filter(
      ({ relation }) =>
        !relation || relation.getEntityValue(values) !== undefined || relation.isLazy,
    )
    .flatMap(columnsOf)
    .filter((column) => column !== undefined)
    // A new row without a tenant gets the stamp from its statement.
    .filter(
      (column) =>
        !subject.mustBeInserted ||
        !guards.currents.some((current) => isColumnOf(current, column)) ||
        (read(values, column) ?? null) !== null,
    );
  const written = new Map(writtenTo(guards, touched, values));

  // The columns of a composite key that did not change keep what is stored.
  for (const { columns } of guards.links) {
    const own = columns.filter((column) => !tenantAt(guards.tenants, column));
    if (!own.some((column) => written.has(column.databaseName))) continue;
    for (const column of columns) {
      if (written.has(column.databaseName)) continue;
      const [stored] = keyOf([column], subject.databaseEntity ?? {});
      written.set(column.databaseName, subject.mustBeInserted ? null : stored);
    }
  }
  return written;
}
