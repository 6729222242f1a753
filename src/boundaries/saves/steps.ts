import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { choicesAbout, everyRow } from '../../scopes/choose/index.js';
import type { Link } from '../../scopes/declare/index.js';
import { hasSharedLinks, junctionChoices } from '../../scopes/filter/index.js';
import { type Persist, persistChoices } from '../../scopes/write/index.js';
import { type Key, keyOf } from '../../sql/keys.js';
import { isJunction } from '../../typeorm/metadata/relations.js';
import { loadedEntities } from '../../typeorm/relation-values.js';
import { groupByEntity, type Subject } from '../../typeorm/subjects.js';
import { isScalar } from '../../values.js';
import { assertRowsPass, hasScopeCheck, scopeCheckOf } from '../check/passing-rows.js';
import { cascadesOverBoundary, checkRemovals } from '../database-cascades.js';
import { rowOutOfScope, sharedLinkOutOfScope } from '../errors.js';
import { checkLinks, reportUncheckedLinks } from '../foreign-keys.js';
import { boundaryNames, type Guards, guardsOf, isGuarded } from '../guards.js';
import { allWithinBoundary, anyBeyondBoundary } from '../look-ups.js';
import { refuseForMembers } from '../members.js';
import { keyColumnsOf, tenantsLeftOut } from '../related-keys.js';
import { writtenBy } from './saved-values.js';
import { rulesOfNewRows } from '../several/new-rows.js';
import { keepSharedColumns, sharersOfTenant } from '../tenant/composite-keys.js';
import { namesSeveralTenants, type Tenant } from '../tenant/current.js';
import { lacksParent, namesNoneOfSeveral } from '../tenant/errors.js';
import { seesMoreThanItOwns } from '../tenant/levels.js';
import { assertOwnKeys, needsStamp, stamp } from '../tenant/stamps.js';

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
  for (const [{ entity, choices, currents, tenants }, group] of guardedGroups(persist, subjects)) {
    for (const tenant of tenants) for (const subject of group) completeKey(tenant, subject);
    for (const { level, several } of currents) {
      const isInKey = several && !level.through && level.column.isPrimary;
      if (isInKey && group.some(({ identifier, canBeInserted }) => !identifier && !canBeInserted))
        throw namesNoneOfSeveral(level);
    }
    const names = boundaryNames(entity, choices);
    if (names.length > 0 && !keysOf(entity, group).every((key) => key.every(isScalar))) {
      throw rowOutOfScope(entity, names);
    }
  }
}

function completeKey(tenant: Tenant, subject: Subject): void {
  const { entity: row, metadata } = subject;
  if (!row) return;
  assertOwnKeys(tenant, row);
  for (const { related, referenced } of sharersOfTenant(metadata, tenant.column, row)) {
    if (referenced.getEntityValue(related) === undefined)
      referenced.setEntityValue(related, tenant.value);
  }
  if (!tenant.column.isPrimary || tenant.column.isGenerated) return;
  if (needsStamp(tenant, row)) stamp(tenant, row);
  subject.recompute();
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
        for (const tenant of tenantsLeftOut(columns, related, choices)) stamp(tenant, related);
      }
    }
  }
}

/** After the look-up: refuses keys that it missed for a boundary, and stamps the new rows. */
export async function checkKeysAndStamp(
  persist: Persist,
  subjects: readonly Subject[],
): Promise<void> {
  const stamps: [Tenant, ObjectLiteral][] = [];
  for (const [{ entity, choices, tenants }, group] of guardedGroups(persist, subjects)) {
    const missed = group.filter(({ databaseEntity }) => !databaseEntity);
    const names = boundaryNames(entity, choices);
    const rows = { entity, columns: entity.primaryColumns, keys: keysOf(entity, missed), choices };
    if (names.length > 0 && (await anyBeyondBoundary(persist.runner, rows))) {
      throw rowOutOfScope(entity, names);
    }
    if (missed.some(({ mustBeInserted }) => !mustBeInserted)) persist.unfound.add(entity.tablePath);
    for (const tenant of tenants.filter(({ column }) => !column.isGenerated)) {
      for (const { entity: row, mustBeInserted } of missed)
        if (row && mustBeInserted && needsStamp(tenant, row)) stamps.push([tenant, row]);
    }
  }
  for (const [tenant, row] of stamps) stamp(tenant, row);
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
    const written = changed.flatMap((subject) => writtenBy(guards, subject) ?? []);
    await checkOwnership(persist, guards, group);
    // The statements for a junction table know no scopes.
    if (isJunction(entity) && changed.length > 0) reportUncheckedLinks(entity, choices, () => true);

    // These are children that a parent names by key alone. TypeORM has not looked them up, and
    // its update of one that is not stored changes nothing.
    const adopted = changed.filter((subject) => !subject.entity && !subject.mustBeInserted);
    const names = boundaryNames(entity, choices);
    const rows = { entity, columns: entity.primaryColumns, keys: keysOf(entity, adopted), choices };
    if (names.length > 0 && !(await allWithinBoundary(persist.runner, rows))) {
      if (await anyBeyondBoundary(persist.runner, rows)) throw rowOutOfScope(entity, names);
      persist.unfound.add(entity.tablePath);
    }
    persist.afterwards.push(...(await checkLinks(persist.runner, guards, written, newKeys)));
  }
  for (const [entity, group] of groupByEntity(
    subjects.filter(({ mustBeRemoved }) => mustBeRemoved),
  )) {
    if (!cascadesOverBoundary(entity)) continue;
    const [keys, choices] = [keysOf(entity, group), choicesAbout(persist.choices, entity)];
    const doomed = { entity, columns: entity.primaryColumns, keys, choices };
    await checkRemovals(persist.runner, doomed, (table) =>
      keysOf(
        table,
        subjects.filter(
          ({ metadata, mustBeRemoved }) => mustBeRemoved && metadata.tablePath === table.tablePath,
        ),
      ),
    );
  }
}

/** TypeORM's look-up has found the rows that the tenant sees. Not all of those are its own to change. */
async function checkOwnership(
  { runner }: Persist,
  { entity, choices, currents, links }: Guards,
  group: readonly Subject[],
): Promise<void> {
  const isSeenOnly = currents.some(({ level }) => seesMoreThanItOwns(level));
  if (!isSeenOnly && !hasSharedLinks(entity)) return;
  const isDeleted = (subject: Subject): unknown =>
    subject.mustBeRemoved ||
    subject.mustBeSoftRemoved ||
    subject.mustBeRecovered ||
    (!subject.mustBeInserted && subject.changeMaps.some(({ column }) => column?.isDeleteDate));
  if (group.some(({ mustBeInserted }) => mustBeInserted))
    refuseForMembers(entity, choices, 'create');
  if (group.some(isDeleted)) refuseForMembers(entity, choices, 'delete or restore');

  const keys = keysOf(
    entity,
    group.filter((subject) => subject.mustBeUpdated || isDeleted(subject)),
  );
  if (!(await anyBeyondBoundary(runner, { entity, columns: entity.primaryColumns, keys, choices })))
    return;
  if (isSeenOnly) throw rowOutOfScope(entity, boundaryNames(entity, choices));
  const names = links.flatMap((link) => boundaryNames(link.target, link.choices));
  throw sharedLinkOutOfScope(entity, [...new Set(names)]);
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
  const several = namesSeveralTenants();
  const inserted = subjects.filter(
    ({ insertedValueSet, metadata }) =>
      insertedValueSet &&
      (several || persist.unfound.has(metadata.tablePath) || hasSharedLinks(metadata)),
  );
  for (const [guards, group] of guardedGroups(persist, inserted)) {
    const { entity, choices, links } = guards;
    const rows = { entity, columns: entity.primaryColumns, keys: keysOf(entity, group), choices };
    const rules = rulesOfNewRows(guards);
    if (rules.length > 0)
      persist.written.push({ ...rows, choices: everyRow(entity), areGiven: true, rules });
    // There, an update that was to give a new row its parent has kept to the rows that have one.
    const parent =
      persist.unfound.has(entity.tablePath) && links.find(({ inherits }) => inherits.length > 0);
    if (parent && !(await allWithinBoundary(persist.runner, rows)))
      throw lacksParent(entity, parent.path, parent.inherits);
  }
  await assertRowsPass(persist.runner, persist.written.splice(0));
  for (const step of persist.afterwards.splice(0)) await step();
}
