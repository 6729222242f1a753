import { choicesAbout, everyRow } from '../../scopes/choose/index.js';
import type { Link } from '../../scopes/declare/index.js';
import { hasSharedLinks } from '../../scopes/filter/index.js';
import { type Persist, persistChoices } from '../../scopes/write/index.js';
import { type Key, keyOf, keyTextOf } from '../../sql/keys.js';
import { isJunction } from '../../typeorm/metadata/relations.js';
import { groupByEntity, type Subject } from '../../typeorm/subjects.js';
import { assertRowsPass, hasScopeCheck, scopeCheckOf } from '../check/passing-rows.js';
import { cascadesOverBoundary, checkRemovals } from '../database-cascades.js';
import { rowOutOfScope, sharedLinkOutOfScope } from '../errors.js';
import { checkLinks, reportUncheckedLinks } from '../foreign-keys.js';
import { boundaryNames, type Guards, levelsInForce } from '../guards.js';
import { allWithinBoundary, anyBeyondBoundary } from '../look-ups.js';
import { refuseForMembers } from '../members.js';
import { rulesOfNewRows } from '../several/new-rows.js';
import { refuseTakenIds } from '../repeated/taken-ids.js';
import { keepSharedColumns } from '../tenant/composite-keys.js';
import { namesSeveralTenants } from '../tenant/current.js';
import { lacksParent } from '../tenant/errors.js';
import { seesMoreThanItOwns } from '../tenant/levels.js';
import { refuseRepeatedKeys } from '../repeated/saved-keys.js';
import { writtenBy } from './saved-values.js';
import { guardedGroups, keysOf } from './subjects.js';

/** After the listeners and before the first statement, so that a refusal writes nothing. */
export async function checkChanges(persist: Persist, subjects: readonly Subject[]): Promise<void> {
  const newKeys = ({ target, referenced }: Link): Key[] =>
    subjects.flatMap(({ metadata, entity, mustBeInserted }) =>
      entity && mustBeInserted && metadata.tablePath === target.tablePath
        ? [keyOf(referenced, entity)]
        : [],
    );

  await refuseRepeatedKeys(persist, subjects);
  for (const [guards, group] of guardedGroups(persist, subjects)) {
    const { entity, choices } = guards;
    const changed = group.filter((subject) => subject.mustBeInserted || subject.mustBeUpdated);
    const written = changed.flatMap((subject) => writtenBy(guards, subject) ?? []);
    await checkOwnership(persist, guards, group);
    const added = group.flatMap((one) => (one.mustBeInserted && one.entity ? one.entity : []));
    await refuseTakenIds(persist.runner, guards, entity.primaryColumns, added);
    // The statements for a junction table know no scopes.
    if (isJunction(entity) && changed.length > 0) reportUncheckedLinks(entity, choices, () => true);

    // These are children that a parent names by key alone. TypeORM has not looked them up, and
    // its update of one that is not stored changes nothing.
    const adopted = changed.filter((subject) => !subject.entity && !subject.mustBeInserted);
    const names = boundaryNames(entity, choices);
    const keys = keysOf(entity, [...adopted, ...group.filter(hasNewKey)]);
    const rows = { entity, columns: entity.primaryColumns, keys, choices };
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

/** A listener has changed the primary key, so the statement names another row than was looked up. */
function hasNewKey({ metadata: { primaryColumns }, identifier, databaseEntity }: Subject): boolean {
  if (!identifier || !databaseEntity) return false;
  return keyTextOf(primaryColumns, identifier) !== keyTextOf(primaryColumns, databaseEntity);
}

/** TypeORM's look-up has found the rows that the tenant sees. Not all of those are its own to change. */
async function checkOwnership(
  { runner }: Persist,
  { entity, choices, links }: Guards,
  group: readonly Subject[],
): Promise<void> {
  const isSeenOnly = levelsInForce(entity, choices).some(seesMoreThanItOwns);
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
