import type { EntityManager } from 'typeorm';
import { ambiguousKey, levelsSpanned } from '../../../boundaries/index.js';
import { identifier } from '../../../dialects/postgres-text.js';
import { keyOf } from '../../../sql/keys.js';
import { ownStatement } from '../../../statement-origins.js';
import { dataSourceOf } from '../../../typeorm/members.js';
import { isRecord, isScalar } from '../../../values.js';
import { changesSql, explained, isAmongSql, type Subject } from './asked-row.js';
import { tenantIn } from '../recorded-rows.js';
import { storageOf, tableOf } from '../storage.js';

/** The tenants in which a row with the subject's key was deleted, or is now. A row that was moved counts once. */
async function holdersOf(manager: EntityManager, subject: Subject): Promise<(string | null)[]> {
  const { table, key, tenants } = subject;
  const parameters: unknown[] = [];
  const bind = (value: unknown): string => `$${parameters.push(value)}`;
  const tenant = tenantIn(table, 'to_jsonb(t.*)');
  const isPresent = [
    ...table.entity.primaryColumns.map(
      ({ databaseName }, index) => `t.${identifier(databaseName)} = ${bind(key[index])}`,
    ),
    ...(tenants ? [isAmongSql(tenant, tenants, bind)] : []),
  ];
  const sql = `SELECT c.tenant FROM ${storageOf(dataSourceOf(manager)).changes} c WHERE ${changesSql(subject, 'c', bind)} AND c.operation = 'DELETE'
    UNION SELECT ${tenant} FROM ${tableOf(table.entity)} t WHERE ${isPresent.join(' AND ')}`;
  try {
    const rows = await manager.query<{ tenant: string | null }[]>(...ownStatement(sql, parameters));
    return rows.map((row) => row.tenant);
  } catch (error) {
    throw explained(table, error);
  }
}

/** Where the table's key has the tenant and the entity's has not, an `id` that several tenants have must name one. */
export async function ofOneRow(
  manager: EntityManager,
  subject: Subject,
  id: unknown,
): Promise<Subject> {
  const { entity, tenant: level } = subject.table;
  if (!level || !levelsSpanned(entity, undefined).some(({ scope }) => scope === level.scope))
    return subject;
  const holders = await holdersOf(manager, subject);
  if (holders.length < 2) return subject;
  const [named] = isRecord(id) && !isScalar(id) ? keyOf([level.column], id) : [];
  if (!isScalar(named)) throw ambiguousKey(entity, level, 'Read');
  return { ...subject, tenants: holders.filter((holder) => holder === String(named)) };
}
