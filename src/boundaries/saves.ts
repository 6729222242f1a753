import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { choicesAbout } from '../scopes/choose/index.js';
import type { Link } from '../scopes/declare/index.js';
import { junctionChoices } from '../scopes/filter/index.js';
import { type Persist, persistChoices } from '../scopes/write/index.js';
import { type Key, keyOf } from '../sql/keys.js';
import { isJunction } from '../typeorm/metadata/relations.js';
import { loadedEntities } from '../typeorm/relation-values.js';
import { type Change, groupByEntity, type Subject, valuesOfChanges } from '../typeorm/subjects.js';
import { isScalar } from '../values.js';
import { assertRowsPass, hasScopeCheck, scopeCheckOf } from './check/passing-rows.js';
import { cascadesOverBoundary, checkRemovals } from './database-cascades.js';
import { rowOutOfScope } from './errors.js';
import { checkLinks, type Written, writtenTo } from './foreign-keys.js';
import {
  boundaryNames,
  type Guards,
  guardsOf,
  isGuarded,
  isGuardedColumn,
  isTenantColumn,
} from './guards.js';
import { allWithinBoundary, anyBeyondBoundary } from './look-ups.js';
import { keyColumnsOf, tenantLeftOut } from './related-keys.js';
import { compositeKeyOf, keepSharedColumns, sharersOfTenant } from './tenant/composite-keys.js';
import { assertOwnKeys, needsStamp, stamp } from './tenant/tenant.js';

function* guardedGroups(
  persist: Persist,
  subjects: readonly Subject[],
): Generator<[Guards, Subject[]]> {
  for (const [entity, group] of groupByEntity(subjects)) {
    if (!isGuarded(entity)) continue;
    const choices = isJunction(entity)
      ? junctionChoices(entity, ({ target }) => choicesAbout(persist.choices, target))
      : persistChoices(persist, entity);
    yield [guardsOf(entity, choices, 'insert'), group];
  }
}

/** Before the look-up, which needs real keys, and the tenant if that is a part of them. */
export function prepareKeys(persist: Persist, subjects: readonly Subject[]): void {
  for (const [entity, group] of groupByEntity(subjects))
    completeRelatedKeys(persist, entity, group);
  for (const [{ entity, choices, tenant }, group] of guardedGroups(persist, subjects)) {
    for (const subject of group) {
      const row = subject.entity;
      if (!tenant || !row) continue;
      assertOwnKeys(tenant, row);
      for (const { related, referenced } of sharersOfTenant(entity, row)) {
        if (referenced.getEntityValue(related) === undefined)
          referenced.setEntityValue(related, tenant.value);
      }
      if (!tenant.column.isPrimary || tenant.column.isGenerated) continue;
      if (needsStamp(tenant, row)) stamp(tenant, row);
      subject.recompute();
    }
    const names = boundaryNames(entity, choices);
    if (names.length > 0 && !keysOf(entity, group).every((key) => key.every(isScalar))) {
      throw rowOutOfScope(entity, names);
    }
  }
}

/** A related object may leave the tenant out of its composite key, as a saved one may. */
function completeRelatedKeys(
  persist: Persist,
  entity: EntityMetadata,
  group: readonly Subject[],
): void {
  for (const relation of entity.relations) {
    const columns = keyColumnsOf(relation).related;
    if (columns.length < 2) continue;
    const choices = choicesAbout(persist.choices, relation.inverseEntityMetadata);
    for (const { entity: row } of group) {
      for (const related of row ? loadedEntities(relation, row) : []) {
        const tenant = tenantLeftOut(columns, related, choices);
        if (tenant) stamp(tenant, related);
      }
    }
  }
}

/** After the look-up: refuses keys that it missed for a boundary, and stamps the new rows. */
export async function checkKeysAndStamp(
  persist: Persist,
  subjects: readonly Subject[],
): Promise<void> {
  const stamps: (() => void)[] = [];
  for (const [{ entity, choices, tenant }, group] of guardedGroups(persist, subjects)) {
    const missed = group.filter(({ databaseEntity }) => !databaseEntity);
    const names = boundaryNames(entity, choices);
    const rows = { entity, columns: entity.primaryColumns, keys: keysOf(entity, missed), choices };
    if (names.length > 0 && (await anyBeyondBoundary(persist.runner, rows))) {
      throw rowOutOfScope(entity, names);
    }
    if (missed.some(({ mustBeInserted }) => !mustBeInserted)) persist.unfound.add(entity.tablePath);
    if (!tenant || tenant.column.isGenerated) continue;
    for (const { entity: row, mustBeInserted } of missed) {
      if (row && mustBeInserted && needsStamp(tenant, row))
        stamps.push(() => {
          stamp(tenant, row);
        });
    }
  }
  for (const apply of stamps) apply();
}

function keysOf(entity: EntityMetadata, subjects: readonly Subject[]): Key[] {
  return subjects
    .flatMap(({ identifier }) => (identifier ? [keyOf(entity.primaryColumns, identifier)] : []))
    .filter((key) => !key.includes(null));
}

/** After the listeners and before the first statement, so that a refusal writes nothing. */
export async function checkChanges(persist: Persist, subjects: readonly Subject[]): Promise<void> {
  const newKeys = ({ target, referenced }: Link): Key[] =>
    subjects.flatMap(({ metadata, entity, mustBeInserted }) =>
      entity && mustBeInserted && metadata.tablePath === target.tablePath
        ? [keyOf(referenced, entity)]
        : [],
    );

  for (const [guards, group] of guardedGroups(persist, subjects)) {
    const { entity, choices } = guards;
    const changed = group.filter((subject) => subject.mustBeInserted || subject.mustBeUpdated);
    const written = changed.flatMap((subject) => guardedChanges(guards, subject) ?? []);

    // These are children that a parent names by key alone. TypeORM has not looked them up, and
    // its update of one that is not stored changes nothing.
    const adopted = changed.filter((subject) => !subject.entity && !subject.mustBeInserted);
    const names = boundaryNames(entity, choices);
    const rows = { entity, columns: entity.primaryColumns, keys: keysOf(entity, adopted), choices };
    if (names.length > 0 && !(await allWithinBoundary(persist.runner, rows))) {
      if (await anyBeyondBoundary(persist.runner, rows)) throw rowOutOfScope(entity, names);
      persist.unfound.add(entity.tablePath);
    }
    await checkLinks(persist.runner, guards, written, newKeys);
  }
  for (const [entity, group] of groupByEntity(
    subjects.filter(({ mustBeRemoved }) => mustBeRemoved),
  )) {
    if (!cascadesOverBoundary(entity)) continue;
    const [keys, choices] = [keysOf(entity, group), choicesAbout(persist.choices, entity)];
    await checkRemovals(persist.runner, { entity, columns: entity.primaryColumns, keys, choices });
  }
}

/** After the last statement. A saved row may pass its scope, or cease to, by the rows that are saved with it. */
export async function finishSave(persist: Persist, subjects: readonly Subject[]): Promise<void> {
  for (const [entity, group] of groupByEntity(subjects)) {
    const check = hasScopeCheck(entity) && scopeCheckOf(entity, persistChoices(persist, entity));
    if (check) {
      const stored = group.filter(
        ({ canBeUpdated, databaseEntity }) => canBeUpdated && databaseEntity,
      );
      const keys = keysOf(entity, stored);
      persist.written.push({ ...check, columns: entity.primaryColumns, keys, areGiven: false });
    }
    keepSharedColumns(entity, group);
  }
  await assertRowsPass(persist.runner, persist.written.splice(0));
}

function guardedChanges(guards: Guards, subject: Subject): Written | undefined {
  const columnsOf = ({ column, relation, value }: Change): readonly Change['column'][] => {
    if (column) return [column];
    return (value === null && compositeKeyOf(relation)?.cleared) || (relation?.joinColumns ?? []);
  };
  const changes = subject.changeMaps.filter((change) => {
    // The stamp alone is the common case, and needs no closer look.
    if (change.column === guards.tenant?.column && change.value === guards.tenant?.value)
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
        !isTenantColumn(guards.tenant, column) ||
        (read(values, column) ?? null) !== null,
    );
  const written = new Map(writtenTo(guards, touched, values));

  // The columns of a composite key that did not change keep what is stored.
  for (const { columns } of guards.links) {
    const own = columns.filter((column) => !isTenantColumn(guards.tenant, column));
    if (!own.some((column) => written.has(column.databaseName))) continue;
    for (const column of columns) {
      if (written.has(column.databaseName)) continue;
      const [stored] = keyOf([column], subject.databaseEntity ?? {});
      written.set(column.databaseName, subject.mustBeInserted ? null : stored);
    }
  }
  return written;
}
