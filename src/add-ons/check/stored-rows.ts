import type { ObjectLiteral, QueryRunner } from 'typeorm';
import { show } from '../../errors.js';
import { binderOn } from '../../sql/binders.js';
import { allOf, isOfClass } from '../../sql/conditions.js';
import { ownStatement } from '../../statement-origins.js';
import { boundQuery } from '../../typeorm/driver.js';
import { dataSourceOf, escapedColumn, escapedTable } from '../../typeorm/members.js';
import { type DataRule, ROW } from './data-rules.js';
import { type Finding, finding } from './findings.js';

const KEYS_SHOWN = 5;

function shown(value: unknown): string {
  if (value instanceof Uint8Array) return `0x${Buffer.from(value).toString('hex')}`;
  return value instanceof Date ? value.toISOString() : show(value);
}

/** Counts the rows that break a rule and names the first few, in one statement. */
export async function brokenRows(runner: QueryRunner, rule: DataRule): Promise<Finding[]> {
  const { code, severity, entity, listedAs = entity } = rule;
  const host = dataSourceOf(entity).createQueryBuilder();
  const bind = binderOn(host, 'check');
  const keys = entity.primaryColumns.map((column) => escapedColumn(host, ROW, column));
  const where = allOf([rule.isBroken({ host, bind }), isOfClass(host, bind, entity, ROW)]);
  const list = ['COUNT(*) OVER () AS total', ...keys.map((key, index) => `${key} AS key${index}`)];
  const sql = `SELECT ${list.join(', ')} FROM ${escapedTable(host, entity)} ${host.escape(ROW)} WHERE ${where} ORDER BY ${keys.join(', ')} LIMIT ${KEYS_SHOWN}`;
  const rows = (await runner.query(
    ...ownStatement(...boundQuery(host, sql, host.expressionMap.parameters)),
  )) as ObjectLiteral[];
  if (rows.length === 0) return [];

  const total = Number(rows[0]?.total);
  const names = entity.primaryColumns.map(({ databaseName }) => databaseName);
  const tuple = (parts: readonly string[]): string =>
    parts.length > 1 ? `(${parts.join(', ')})` : parts.join();
  const first = rows.map((row) => tuple(keys.map((_, index) => shown(row[`key${index}`]))));
  const examples = `${tuple(names)} ${first.join(', ')}${total > rows.length ? ', …' : ''}`;
  const count = total === 1 ? `1 row of ${entity.name} is` : `${total} rows of ${entity.name} are`;
  return [finding(code, severity, listedAs, `${count} ${rule.problem}: ${examples}.`, rule.remedy)];
}
