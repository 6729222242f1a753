import type { EntityManager, EntityTarget, ObjectLiteral } from 'typeorm';
import { type Current, tenantsOf } from '../../../boundaries/tenant/index.js';
import { identifier } from '../../../dialects/postgres-text.js';
import { ScopekitError } from '../../../errors.js';
import type { Bind } from '../../../sql/binders.js';
import { momentOf } from '../../../sql/moments.js';
import { ownStatement } from '../../../statement-origins.js';
import { dataSourceOf } from '../../../typeorm/members.js';
import {
  changesSql,
  disclosedSql,
  explained,
  type Id,
  isAmongSql,
  notInstalled,
  readingOf,
  type Subject,
  subjectOf,
} from './asked-row.js';
import { periodsSql } from '../periods.js';
import { entityFrom } from './recorded-entity.js';
import { tenantIn } from '../recorded-rows.js';
import { ofOneRow } from './repeated-keys.js';
import { storageOf, tableOf } from '../storage.js';

/** In place of an image that the reader may not see. To skip its change would give an older state. */
const WITHHELD = 'withheld';

/** Images are text, so that no number passes through JavaScript. `'null'` says that there was no row. */
interface Evidence {
  is_installed: boolean;
  /** Null if the moment lies in no recorded period. */
  is_open: boolean | null;
  before_next: string | null;
  after_last: string | null;
  present: string | null;
  is_created_later: boolean | null;
}

/** On the column itself, so that only the tenant's partition is read. */
function isOfTenant(current: Current, bind: Bind): string {
  const column = `t.${identifier(current.level.column.databaseName)}`;
  const isOwn = `${column} = ANY(${bind(tenantsOf(current).map(({ stored }) => stored))})`;
  return current.level.shared ? `(${isOwn} OR ${column} IS NULL)` : isOwn;
}

/** In one statement, so that no change falls between the history and the present row. */
async function evidenceAt(
  manager: EntityManager,
  subject: Subject,
  moment: Date,
): Promise<Evidence> {
  const { table, key, tenants, currents, verdict } = subject;
  const { changes } = storageOf(dataSourceOf(manager));
  const parameters: unknown[] = [];
  const bind = (value: unknown): string => `$${parameters.push(value)}`;
  const at = `${bind(moment.toISOString())}::timestamptz`;
  const periods = `(${periodsSql(table, readingOf(subject), bind)})`;
  const own = `FROM ${changes} c WHERE ${changesSql(subject, 'c', bind)}`;
  const image = (side: string): string =>
    `CASE WHEN ${disclosedSql(subject, 'c', bind, [side])} THEN COALESCE(c.${side}::text, 'null') ELSE '${WITHHELD}' END`;
  const isPresent = [
    ...table.entity.primaryColumns.map(
      ({ databaseName }, index) => `t.${identifier(databaseName)} = ${bind(key[index])}`,
    ),
    ...(tenants ? [isAmongSql(tenantIn(table, 'to_jsonb(t.*)'), tenants, bind)] : []),
    ...currents
      .filter(({ level }) => level.scope === table.tenant?.scope)
      .map((current) => isOfTenant(current, bind)),
    String(verdict !== 'hidden'),
  ];
  const sql = `SELECT EXISTS ${periods} AS is_installed,
       CASE WHEN p.since IS NOT NULL THEN p.until IS NULL END AS is_open,
       (SELECT ${image('before')} ${own} AND c.changed_at > ${at} AND c.changed_at <= COALESCE(p.until, 'infinity') ORDER BY c.id LIMIT 1) AS before_next,
       (SELECT ${image('after')} ${own} AND c.changed_at BETWEEN p.since AND ${at} ORDER BY c.id DESC LIMIT 1) AS after_last,
       (SELECT to_jsonb(t.*)::text FROM ${tableOf(table.entity)} t WHERE ${isPresent.join(' AND ')}) AS present,
       (SELECT c.operation = 'CREATE' AND c.changed_at > ${at} ${own} ORDER BY c.id LIMIT 1) AS is_created_later
     FROM (SELECT) one LEFT JOIN ${periods} p ON p.since <= ${at} AND ${at} <= COALESCE(p.until, 'infinity')
     ORDER BY p.since DESC LIMIT 1`;
  const [evidence] = await manager.query<[Evidence]>(...ownStatement(sql, parameters));
  return evidence;
}

/** What the last change left. For a row that is older than the trail: what the next one found, or else the row as it is now. */
function imageOf({
  is_open,
  before_next,
  after_last,
  present,
  is_created_later,
}: Evidence): string | null {
  if (is_open === null) return is_created_later ? 'null' : null;
  return (
    after_last ?? before_next ?? (is_open ? (present ?? 'null') : is_created_later ? 'null' : null)
  );
}

/**
 * The entity as it was at a moment, or null if there was none. One that was soft-deleted then has its delete date.
 *
 * @example
 * const onTuesday = await stateAt(manager, Post, 7, new Date('2026-03-03T12:00:00Z'));
 */
export async function stateAt<Entity extends ObjectLiteral>(
  manager: EntityManager,
  entity: EntityTarget<Entity>,
  id: Id<Entity>,
  date: Date | string,
): Promise<Entity | null> {
  const moment = momentOf('stateAt()', 'date', date);
  const subject = await ofOneRow(manager, await subjectOf('stateAt()', manager, entity, id), id);
  const { table } = subject;
  const evidence = await evidenceAt(manager, subject, moment).catch((error: unknown) => {
    throw explained(table, error);
  });
  if (!evidence.is_installed) throw notInstalled(table);

  const image = imageOf(evidence);
  if (image === null || image === WITHHELD) {
    const message = `The history of ${table.entity.name} does not reach ${moment.toISOString()}: that time is pruned, the trail was off then or since, or the table had another key, tenant or required scope. Ask for a later moment.`;
    throw new ScopekitError('HISTORY_UNAVAILABLE', message, { status: 400 });
  }
  return image === 'null'
    ? null
    : ((await entityFrom(
        manager,
        table,
        dataSourceOf(manager).getMetadata(entity),
        image,
      )) as Entity | null);
}
