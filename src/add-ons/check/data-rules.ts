import type { EntityMetadata } from 'typeorm';
import {
  along,
  holdSame,
  type Hop,
  hopConditions,
  hopsOf,
  isMember,
  type Level,
  levelsOf,
  sameColumns,
  type Way,
  wayOf,
  type Writer,
} from '../../boundaries/tenant/index.js';
import { keyKindOf } from '../../dialects/values/column-kinds.js';
import { type Link, linksOf, markerOf, softDeletionOf } from '../../scopes/declare/index.js';
import { allOf } from '../../sql/conditions.js';
import { escapedColumn, escapedTable, tableRootOf } from '../../typeorm/members.js';
import { familyOf } from '../../typeorm/metadata/inheritance.js';
import { isJunction } from '../../typeorm/metadata/relations.js';
import type { Finding } from './findings.js';

export const ROW = 'scope_row';

/** What no stored row of an entity should be. */
export interface DataRule extends Pick<Finding, 'code' | 'severity'> {
  readonly entity: EntityMetadata;
  /** The entity that the finding is listed under, if that is another. */
  readonly listedAs?: EntityMetadata | undefined;
  /** The column or the relation that it is about. */
  readonly subject: string;
  /** True for a row under {@link ROW} that breaks it. */
  readonly isBroken: (writer: Writer) => string;
  /** Goes on from "3 rows of Task". */
  readonly problem: string;
  readonly remedy: string;
}

/** The rows that a hop leads to from {@link ROW}. */
function across(writer: Writer, hop: Hop, alias: string): Way {
  const from = `${escapedTable(writer.host, hop.entity)} ${writer.host.escape(alias)}`;
  return { from, where: hopConditions(writer, hop, ROW, alias), columns: [] };
}

const hopOf = ({ target, columns, referenced }: Link): Hop => ({
  entity: target,
  near: columns,
  far: referenced,
  liveOnly: false,
});

const ownLevels = (entity: EntityMetadata): Level[] =>
  levelsOf(entity).filter((level) => level.entity === entity);

function withoutTenant(entity: EntityMetadata): DataRule[] {
  const rule = { code: 'ROW_WITHOUT_TENANT', severity: 'error', entity } as const;
  return ownLevels(entity).flatMap((level): DataRule[] => {
    const { through, column, property, name, hops, shared } = level;
    // A member may be between two tenants.
    if (isMember(level) || (shared && !through)) return [];
    if (through && hops[0]) {
      const [hop, subject] = [hops[0], through.propertyPath];
      const isBroken = (writer: Writer): string =>
        `NOT ${along([across(writer, hop, 'scope_parent')], [])}`;
      const problem = `without a parent in "${subject}", and so out of every tenant's reach`;
      return [
        {
          ...rule,
          subject,
          isBroken,
          problem,
          remedy: 'In admin code, give each a parent or delete it.',
        },
      ];
    }
    const isBroken = (writer: Writer): string => {
      const sql = escapedColumn(writer.host, ROW, column);
      const home = entity.relationsWithJoinColumns.find(({ joinColumns }) =>
        sameColumns(joinColumns, [column]),
      );
      const [hop] = home ? hopsOf(home) : [];
      if (hop) return `NOT ${along([across(writer, hop, 'scope_parent')], [])}`;
      const isText = keyKindOf(column) === 'text' && !column.enum;
      return isText ? `${sql} IS NULL OR TRIM(${sql}) = ''` : `${sql} IS NULL`;
    };
    const problem = `without a ${name} in "${property}", and so out of every tenant's reach`;
    const remedy =
      'In admin code, set it. If they are meant for all, give @TenantScope { shared: true }.';
    return [{ ...rule, subject: property, isBroken, problem, remedy }];
  });
}

interface End {
  readonly alias: string;
  readonly levels: readonly Level[];
  /** Brings the row into a subquery, unless it is {@link ROW} itself. */
  readonly hop?: Hop;
}

/** True if two linked rows have no tenant in common. `isMutual` lets the first be shared, as the second may. */
function apart(writer: Writer, ends: readonly [End, End], isMutual: boolean): string {
  const ways = ends.map((end) => wayOf(writer, end, `${end.alias}_via`));
  const rows = ends.flatMap(({ hop, alias }) => (hop ? across(writer, hop, alias) : []));
  const at = (side: 0 | 1, index: number): { sql: string; level: Level } => ({
    sql: ways[side]?.columns[index] ?? '',
    level: ends[side].levels[index] as Level,
  });
  const pairs = ends[0].levels.map((_, index) => [at(0, index), at(1, index)] as const);
  // A row without a tenant has a finding of its own, unless it is a member, who may have left them all.
  const isSingle = (_: unknown, side: number): boolean =>
    !ends[side]?.levels.some(({ byMembers }) => byMembers);
  const known = pairs
    .flatMap((pair) => pair.filter(isSingle))
    .flatMap(({ sql, level }) => (level.shared ? [] : `${sql} IS NOT NULL`));
  const together = pairs.map(([one, other]) => {
    const cases = [
      holdSame(one.level, one.sql, other.level, other.sql),
      ...(isMutual && one.level.shared ? [`${one.sql} IS NULL`] : []),
      ...(other.level.shared ? [`${other.sql} IS NULL`] : []),
    ];
    return `(${cases.join(' OR ')})`;
  });
  return `${along([...rows, ...ways.filter(isSingle)], known)} AND NOT ${along([...rows, ...ways], together)}`;
}

/** The levels of two entities that are about the same tenants, in the same order. */
function paired(one: EntityMetadata, other: EntityMetadata): [Level[], Level[]] {
  const partner = ({ contextKey }: Level): Level | undefined =>
    ownLevels(other).find((level) => level.contextKey === contextKey);
  const own = ownLevels(one).filter(partner);
  return [own, own.flatMap((level) => partner(level) ?? [])];
}

function crossingRule(
  entity: EntityMetadata,
  subject: string,
  target: EntityMetadata,
  ends: [End, End],
): DataRule[] {
  if (ends[0].levels.length === 0) return [];
  // A member may have left the tenant since it was linked to.
  const mayHaveLeft = ends.some(({ levels }) => levels.some(({ byMembers }) => byMembers));
  return [
    {
      code: 'CROSS_TENANT_LINK',
      severity: mayHaveLeft ? 'warning' : 'error',
      entity,
      listedAs: ends[0].hop?.entity,
      subject,
      isBroken: (writer) => apart(writer, ends, isJunction(entity)),
      problem: `linked by "${subject}" to a row of ${target.name} that belongs to another tenant`,
      remedy: 'In admin code, correct or remove each link.',
    },
  ];
}

function crossingLinks(entity: EntityMetadata): DataRule[] {
  const links = linksOf(entity);
  const [first, second] = links;
  if (isJunction(entity)) {
    if (!first || !second || entity.tableType !== 'junction') return [];
    const [own, theirs] = paired(first.target, second.target);
    const relation = first.target.ownerManyToManyRelations.find(
      (one) => one.junctionEntityMetadata === entity,
    );
    return crossingRule(entity, relation?.propertyPath ?? entity.name, second.target, [
      { alias: 'scope_first', levels: own, hop: hopOf(first) },
      { alias: 'scope_second', levels: theirs, hop: hopOf(second) },
    ]);
  }
  return links.flatMap((link) => {
    const [own, theirs] = paired(entity, link.target);
    // By such a link, one of the two rows has the tenant of the other.
    const isSource = own.every(
      ({ through }, index) =>
        through?.propertyPath === link.path ||
        (theirs[index]?.hops[0]?.entity === entity &&
          sameColumns(theirs[index].hops[0].far, link.columns)),
    );
    if (isSource) return [];
    return crossingRule(entity, link.path, link.target, [
      { alias: ROW, levels: own },
      { alias: 'scope_linked', levels: theirs, hop: hopOf(link) },
    ]);
  });
}

function liveUnderDeleted(parent: EntityMetadata): DataRule[] {
  const { cascades, restrictions } = softDeletionOf(parent);
  return [...cascades, ...restrictions].flatMap((relation): DataRule[] => {
    const [down] = hopsOf(relation);
    const [own, theirs] = [down && markerOf(down.entity), markerOf(parent)];
    if (!down || !theirs) return [];
    const up = { entity: parent, near: down.far, far: down.near, liveOnly: false };
    const subject = `${parent.tablePath}.${relation.propertyPath}`;
    return [
      {
        code: 'LIVE_UNDER_DELETED',
        severity: 'warning',
        entity: down.entity,
        subject,
        isBroken: (writer) => {
          const isDeleted = theirs.isDeleted(
            escapedColumn(writer.host, 'scope_parent', theirs.column),
          );
          // Another tenant may have a parent with the same id.
          const isSame = levelsOf(parent).flatMap(({ name, through, column }) => {
            const level = levelsOf(down.entity).find((one) => one.name === name && !one.through);
            if (through || !level) return [];
            const held = escapedColumn(writer.host, 'scope_parent', column);
            return `(${held} IS NULL OR ${held} = ${escapedColumn(writer.host, ROW, level.column)})`;
          });
          return allOf([
            own?.isLive(escapedColumn(writer.host, ROW, own.column)),
            along([across(writer, up, 'scope_parent')], [isDeleted, ...isSame]),
          ]);
        },
        problem: `live under a deleted ${parent.name}, though ${parent.name}.${relation.propertyPath} ${cascades.includes(relation) ? 'cascades' : 'restricts'}`,
        remedy: `${own ? 'Soft-delete' : 'Remove'} them, or restore their ${parent.name}.`,
      },
    ];
  });
}

/** One for each rule and relation. What a subclass inherits is tested once, on the class above it. */
export function dataRules(entities: readonly EntityMetadata[]): DataRule[] {
  const rules = new Map<string, DataRule>();
  const fromTheTop = [...entities].sort((a, b) => familyOf(b).length - familyOf(a).length);
  for (const entity of fromTheTop) {
    for (const rule of [withoutTenant, crossingLinks, liveUnderDeleted].flatMap((of) =>
      of(entity),
    )) {
      const identity = (one: EntityMetadata): string =>
        `${rule.code} ${one.name} ${one.tablePath} ${rule.subject}`;
      const above = familyOf(tableRootOf(rule.entity)).filter((one) =>
        familyOf(one).includes(rule.entity),
      );
      if (!above.some((one) => rules.has(identity(one)))) rules.set(identity(rule.entity), rule);
    }
  }
  return [...rules.values()];
}
