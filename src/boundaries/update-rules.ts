import type { EntityMetadata, QueryRunner } from 'typeorm';
import type { RowRule } from '../scopes/choose/index.js';
import { markerOf } from '../scopes/declare/index.js';
import { allOf, isUnmet } from '../sql/conditions.js';
import { keyOf } from '../sql/keys.js';
import { workingCopy } from '../typeorm/builder-copies.js';
import { type Builder, type Column, escapedColumn } from '../typeorm/members.js';
import { isJunction } from '../typeorm/metadata/relations.js';
import { valueSetsOf } from '../typeorm/writes.js';
import { assignedColumns, guardedValues, updateGuards } from './assigned-values.js';
import { refuseInCommonTable } from './before-statement.js';
import { cannotGuard } from './errors.js';
import { type Guards, isGuarded } from './guards.js';
import { refuseForMembers } from './members.js';
import { namedRows } from './named-rows.js';
import { ruleOfChangedRows } from './several/changed-rows.js';
import { rulesOfNewRows } from './several/new-rows.js';
import { namesSeveralTenants } from './tenant/current.js';
import { onlyAdminMay } from './tenant/errors.js';
import { isMember, levelsOf } from './tenant/levels.js';

/** An update of a member's marker would be a soft delete or a restore. */
function ruleOfMembers(
  builder: Builder,
  guards: Guards,
  columns: readonly Column[],
): RowRule | undefined {
  const { entity, choices, currents } = guards;
  const levels = currents.map(({ level }) => level).filter(isMember);
  const marker = markerOf(entity);
  const marks = columns.filter(({ isDeleteDate }) => isDeleteDate);
  if (!marker || marks.length === 0 || levels.length === 0) return undefined;
  const isLive = (value: unknown, index: number): boolean =>
    marks[index]?.databaseName === marker.column.databaseName
      ? marker.meansLive(value ?? null)
      : (value ?? null) === null;
  if (!keyOf(marks, valueSetsOf(builder)[0] ?? {}).every(isLive))
    refuseForMembers(entity, choices, 'delete or restore');
  return {
    condition: (host, alias) => marker.isLive(escapedColumn(host, alias, marker.column)),
    refusal: () => onlyAdminMay('delete or restore', levels),
  };
}

export const mayHaveRules = (entity: EntityMetadata): boolean =>
  levelsOf(entity).some(isMember) ||
  (isJunction(entity) ? isGuarded(entity) : levelsOf(entity).length > 0 && namesSeveralTenants());

/** What each row that an update reaches must meet, given the values that it sets. */
function rulesOfUpdate(builder: Builder, entity: EntityMetadata): RowRule[] {
  if (!mayHaveRules(entity)) return [];
  const guards = updateGuards(builder, entity);
  if (isJunction(entity) && rulesOfNewRows(guards).length > 0) {
    const what = 'its links may be shared, or of several tenants';
    throw cannotGuard(entity, what, 'Delete the link, and insert another.');
  }
  const columns = assignedColumns(builder, guards);
  const written = guardedValues(builder, guards, columns);
  const changed = ruleOfChangedRows(guards, (column) => {
    const value = written.get(column.databaseName);
    if (value === undefined) return undefined;
    return value === null ? null : ({ bind }) => bind(value);
  });
  return [changed, ruleOfMembers(builder, guards, columns)].filter((rule) => rule !== undefined);
}

/** The rules go into the statement too, so that it spares a row which came to match after the check. */
export function updateCondition(builder: Builder, entity: EntityMetadata): string {
  const rules = rulesOfUpdate(builder, entity);
  if (rules.length > 0) refuseInCommonTable(builder, entity);
  return allOf(rules.map(({ condition }) => condition(builder, entity.tableName)));
}

export async function checkRules(
  runner: QueryRunner,
  builder: Builder,
  entity: EntityMetadata,
): Promise<void> {
  for (const rule of rulesOfUpdate(builder, entity)) {
    const copy = workingCopy(builder);
    const fails = isUnmet(rule.condition(copy, entity.tableName));
    const found = await namedRows({ builder: copy, runner }, entity.primaryColumns, 'none', fails);
    if (found.length > 0) throw rule.refusal();
  }
}
