import type { DataSource, EntityMetadata } from 'typeorm';
import { identifier, literal } from '../../dialects/postgres-text.js';
import { allOf } from '../../sql/conditions.js';
import { auditedTables, tenantKeyOf } from '../audit/internal.js';
import { isOurs, PREFIX, type Relation, type StoredPolicy } from './catalog.js';
import {
  type Command,
  grantCondition,
  holdsTenant,
  rowCondition,
  type Style,
} from './conditions.js';
import type { Roles } from './roles.js';
import { digest, settingsOf } from './settings.js';

export interface Policy {
  readonly name: string;
  /** What follows the table's name in its CREATE POLICY. */
  readonly definition: string;
}

/** The conditions for the rows that a command reaches, and for those that it leaves. */
type Rules = (
  style: Style,
  alias: string,
  command: Command,
) => { using: string; check: string } | undefined;

const COMMANDS = ['select', 'insert', 'update', 'delete'] as const;

export function rulesOfTable(entities: readonly EntityMetadata[]): Rules {
  return (style, alias, command) => {
    const using = allOf(
      entities.map((entity) => rowCondition(style, entity, alias, command)).sort(),
    );
    const writes = command === 'insert' || command === 'update';
    const grants = writes ? entities.map((entity) => grantCondition(style, entity, alias)) : [];
    return { using, check: grants.some(Boolean) ? allOf([using, ...grants.sort()]) : using };
  };
}

/** The audit trail is read only. A change that a recorded tenant does not stand for shows to admin code alone. */
export function rulesOfChanges(dataSource: DataSource): Rules {
  return (style, _, command) => {
    if (command !== 'select') return undefined;
    const owned = settingsOf(dataSource).all.flatMap(({ levels }) =>
      levels.flatMap((level) => {
        const holds = holdsTenant(style, level, 'tenant', 'text');
        if (!level.column.transformer)
          return `tenant_key = ${literal(level.contextKey)} AND ${holds}`;
        const table = auditedTables(dataSource).find(({ tenant }) => tenant === level);
        if (!table) return [];
        return `tenant_key = ${literal(tenantKeyOf(table) ?? '')} AND table_name = ${literal(table.entity.tablePath)} AND ${holds}`;
      }),
    );
    const using = `NOT guarded AND (${['tenant_key IS NULL', ...new Set(owned.sort())].join(' OR ')})`;
    return { using, check: using };
  };
}

function policiesFor(style: Style, rules: Rules, alias: string, role: string): Policy[] {
  const [name, to] = [PREFIX + (style.isPartial ? 'partial' : 'tenant'), `TO ${identifier(role)}`];
  const all = COMMANDS.map((command) => ({ command, rule: rules(style, alias, command) }));
  const using = all[0]?.rule?.using;
  if (all.every(({ rule }) => rule?.using === using && rule?.check === using))
    return [{ name, definition: `${to} USING (${using ?? ''})` }];
  return all.flatMap(({ command, rule }) => {
    if (!rule) return [];
    const clauses = [
      command === 'insert' ? '' : ` USING (${rule.using})`,
      command === 'insert' || command === 'update' ? ` WITH CHECK (${rule.check})` : '',
    ];
    return { name: `${name}_${command}`, definition: `FOR ${command} ${to}${clauses.join('')}` };
  });
}

export function policiesOf(
  style: Omit<Style, 'isPartial'>,
  rules: Rules,
  { name }: Relation,
  roles: Roles,
): Policy[] {
  return [
    ...policiesFor({ ...style, isPartial: false }, rules, name, roles.app),
    ...policiesFor({ ...style, isPartial: true }, rules, name, roles.partial),
    // An OR for admin code in the policies above would cost them their index.
    { name: `${PREFIX}admin`, definition: `TO ${identifier(roles.admin)} USING (true)` },
  ];
}

/**
 * A policy's comment tells what it was made from and what the server made of that, so a change to either
 * shows. The server prints a schema only where the search path needs it.
 */
export function sealOf(
  { definition }: Policy,
  { text, roles, isPermissive }: StoredPolicy,
): string {
  const printed = text.replace(/('(?:[^']|'')*')|(?:\w+|"[^"]*")\.|\s/g, '$1');
  return `typeorm-scopekit ${digest(definition)} ${digest(printed, roles, isPermissive)}`;
}

export function hasExactly({ policies }: Relation, wanted: readonly Policy[]): boolean {
  const ours = policies.filter(isOurs);
  const isThere = (policy: Policy): boolean =>
    ours.some((one) => one.name === policy.name && one.comment === sealOf(policy, one));
  return ours.length === wanted.length && wanted.every(isThere);
}
