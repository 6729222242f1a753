import type { EntityMetadata } from 'typeorm';
import {
  along,
  hopsOf,
  isMember,
  type Level,
  levelsOf,
  wayOf,
  type Writer,
} from '../../boundaries/tenant/index.js';
import { identifier, literal } from '../../dialects/postgres-text.js';
import { type Link, scopesOf } from '../../scopes/declare/index.js';
import { hasSharedLinks } from '../../scopes/filter/index.js';
import { allOf, keyMatches } from '../../sql/conditions.js';
import {
  type Column,
  dataSourceOf,
  escapedColumn,
  escapedTable,
  tableRootOf,
} from '../../typeorm/members.js';
import { isJunction } from '../../typeorm/metadata/relations.js';
import { type Coverage, rootsOf } from './coverage.js';
import { LIFTED, outermostOf, settingNameOf, settingsOf } from './settings.js';

export type Command = 'select' | 'insert' | 'update' | 'delete';

/** What the conditions for one role are written with. */
export interface Style {
  readonly coverage: Coverage;
  readonly typeOf: (column: Column) => string;
  /** For the role whose settings are lists, and may all be lifted. */
  readonly isPartial: boolean;
}

const anyOf = (conditions: readonly string[]): string =>
  `(${conditions.filter(Boolean).join(' OR ')})`;

function writerFor(entity: EntityMetadata): Writer {
  const bind = (value: unknown): string => [value].flat().map(String).map(literal).join(', ');
  return { host: dataSourceOf(entity).createQueryBuilder(), bind };
}

/** True while all these levels are lifted. Empty where the role never has them so. */
function areLifted({ isPartial }: Style, levels: readonly Level[]): string {
  const isFixed = (level: Level): boolean =>
    !settingsOf(dataSourceOf(level.entity)).areApart ||
    (!isPartial && outermostOf(tableRootOf(level.entity)).includes(level));
  if (levels.some(isFixed)) return '';
  const names = new Set(levels.map(settingNameOf));
  return [...names]
    .map((name) => `strpos(current_setting('${LIFTED}', true), '${name}') > 0`)
    .join(' AND ');
}

/** True where `sql`, of this type, is the level's tenant or one of them, or where that is lifted. */
export function holdsTenant(style: Style, level: Level, sql: string, type: string): string {
  // A setting that was once local reads as an empty text afterwards.
  const setting = `nullif(current_setting('${settingNameOf(level)}', true), '')`;
  const list = `CAST(${setting} AS ${type}[])`;
  // A subquery parses the list once, and not for each row.
  const once =
    grantedBy(style, level.entity).length > 0 ? list : `CAST((SELECT ${list}) AS ${type}[])`;
  const holds = style.isPartial ? `${sql} = ANY (${once})` : `${sql} = CAST(${setting} AS ${type})`;
  return anyOf([holds, areLifted(style, [level])]);
}

/** The levels of the rows, such as users, that get their tenants from the rows of this table. */
function membersOf({ coverage }: Pick<Style, 'coverage'>, table: EntityMetadata): Level[] {
  return rootsOf(dataSourceOf(table))
    .flatMap(levelsOf)
    .filter((level) => isMember(level) && level.hops[0]?.entity.tablePath === table.tablePath)
    .filter(coverage.covers);
}

/** Those of them that its policies can guard. A policy may read its own table only if that for SELECT has no subquery. */
export function grantedBy(style: Pick<Style, 'coverage'>, table: EntityMetadata): Level[] {
  const isPlain =
    !isJunction(table) && levelsOf(tableRootOf(table)).every(({ through }) => !through);
  return isPlain ? membersOf(style, table) : [];
}

/** The parent has a policy too, so it is enough that it shows. */
function throughCondition(
  style: Style,
  levels: readonly Level[],
  alias: string,
  command: Command,
): string {
  const [first] = levels;
  if (!first?.through) return '';
  const lifted = areLifted(style, levels);
  if (isMember(first) && (command === 'insert' || command === 'delete')) return lifted || 'false';

  const shared = command === 'select' ? [] : levels.filter((level) => level.shared);
  const reach = shared.length > 0 ? shared : [{ ...first, hops: hopsOf(first.through) }];
  const way = wayOf(writerFor(first.entity), { alias, levels: reach });
  const tests = shared.map((level, index) =>
    anyOf([`${way.columns[index] ?? ''} IS NOT NULL`, areLifted(style, [level])]),
  );
  return anyOf([lifted, along([way], tests)]);
}

function entityCondition(
  style: Style,
  table: EntityMetadata,
  alias: string,
  command: Command,
): string {
  const { host, bind } = writerFor(table);
  const levels = levelsOf(table).filter(style.coverage.covers);
  const exemptsOf = (level: Level): string => {
    const { exempts } = scopesOf(table).defaults.find(({ scope }) => scope === level.scope) ?? {};
    const column = table.discriminatorColumn;
    if (!exempts || !column) return '';
    return `${escapedColumn(host, alias, column)} ${exempts.test} (${bind(exempts.values)})`;
  };
  const conditions = levels.map((level) => {
    const { through, column, shared } = level;
    const exempts = exemptsOf(level);
    if (through) {
      const together = levels.filter(
        (one) => one.through === through && exemptsOf(one) === exempts,
      );
      return anyOf([exempts, throughCondition(style, together, alias, command)]);
    }
    const sql = escapedColumn(host, alias, column);
    const isShared = shared && command === 'select' ? `${sql} IS NULL` : '';
    return anyOf([exempts, holdsTenant(style, level, sql, style.typeOf(column)), isShared]);
  });
  // In one order, however the decorators stand.
  return [...new Set(conditions)].sort().join(' AND ');
}

function junctionCondition(
  style: Style,
  junction: EntityMetadata,
  alias: string,
  command: Command,
): string {
  const { host } = writerFor(junction);
  const members = membersOf(style, junction);
  // A member's policy reads this table, so this one cannot read the member.
  if (members.length > 0 && (command === 'insert' || command === 'update'))
    return areLifted(style, members) || 'false';
  const ends = style.coverage
    .endsOf(junction)
    .filter(({ target }) => !members.some(({ entity }) => entity.tablePath === target.tablePath));

  const passes = ({ target, columns }: Link, asked: Command): string => {
    const own =
      asked === 'select' ? '' : entityCondition(style, tableRootOf(target), 'scope_end', asked);
    const where = allOf([keyMatches(host, alias, [...columns], 'scope_end'), own]);
    return `EXISTS (SELECT 1 FROM ${escapedTable(host, target)} "scope_end" WHERE ${where})`;
  };
  const visible = ends.map((end) => passes(end, 'select'));
  const isOwn = command !== 'select' && hasSharedLinks(junction);
  return allOf([...visible, isOwn ? anyOf(ends.map((end) => passes(end, 'update'))) : '']);
}

/** What a row of a table must meet for a command. */
export function rowCondition(
  style: Style,
  table: EntityMetadata,
  alias: string,
  command: Command,
): string {
  return (isJunction(table) ? junctionCondition : entityCondition)(style, table, alias, command);
}

/** For a written membership: its user must have one that shows already, or a tenant could take any user. */
export function grantCondition(style: Style, table: EntityMetadata, alias: string): string {
  const { host } = writerFor(table);
  const members = grantedBy(style, table);
  const conditions = members.map(({ entity, hops: [hop] }) => {
    const sides = (hop?.far ?? []).map((column) => ({
      own: escapedColumn(host, alias, column),
      known: escapedColumn(host, 'scope_known', column),
    }));
    const where = sides.map(({ own, known }) => `${known} = ${own}`).join(' AND ');
    return anyOf([
      ...sides.map(({ own }) => `${own} IS NULL`),
      areLifted(
        style,
        members.filter((one) => one.entity === entity),
      ),
      `EXISTS (SELECT 1 FROM ${escapedTable(host, table)} ${identifier('scope_known')} WHERE ${where})`,
    ]);
  });
  return [...new Set(conditions)].sort().join(' AND ');
}
