import type { ObjectLiteral, QueryRunner } from 'typeorm';
import { queriesFor } from '../../scopes/select/index.js';
import { allOf } from '../../sql/conditions.js';
import type { Key } from '../../sql/keys.js';
import { ownStatement } from '../../statement-origins.js';
import { boundQuery } from '../../typeorm/driver.js';
import { escapedColumn, escapedTable, tableRootOf } from '../../typeorm/members.js';
import { currentsInTable, type GuardedLink } from '../guards.js';
import { testsAt, wayOf } from '../tenant/conditions.js';
import { crossesTenants } from '../tenant/errors.js';
import { isMember } from '../tenant/levels.js';
import { writerOn } from './same-tenant.js';

/**
 * Notes which of several tenants the members have that a write links to. What it returns refuses, after
 * the write, if one has gained another. No test of the new row could, as that is its own proof.
 */
export async function watchGrants(
  runner: QueryRunner,
  { target, referenced, choices }: GuardedLink,
  keys: readonly Key[],
): Promise<(() => Promise<void>) | undefined> {
  const currents = currentsInTable(tableRootOf(target), choices).filter(({ level }) =>
    isMember(level),
  );
  if (!currents.some(({ several }) => several)) return undefined;
  const levels = currents.map(({ level }) => level);

  const memberships = async (): Promise<string[]> => {
    const found: string[] = [];
    const members = { entity: target, columns: referenced, keys, choices };
    for (const { query, condition } of queriesFor(runner, members)) {
      const writer = writerOn(query, 'member');
      const way = wayOf(writer, { alias: query.alias, levels });
      const list = [
        ...referenced.map((one) => escapedColumn(query, query.alias, one)),
        ...way.columns,
      ];
      const tests = testsAt(writer, way, currents, 'update');
      const sql = `SELECT ${list.map((one, index) => `${one} AS key${index}`).join(', ')} FROM ${escapedTable(query, target)} ${query.escape(query.alias)}, ${way.from} WHERE ${allOf([condition, ...way.where, ...tests])}`;
      const rows = (await runner.query(
        ...ownStatement(...boundQuery(query, sql, query.expressionMap.parameters)),
      )) as ObjectLiteral[];
      for (const row of rows) found.push(JSON.stringify(Object.values(row).map(exactText)));
    }
    return found;
  };
  const before = new Set(await memberships());
  return async () => {
    if (!(await memberships()).every((one) => before.has(one)))
      throw crossesTenants(target, levels);
  };
}

const exactText = (value: unknown): unknown => (typeof value === 'bigint' ? String(value) : value);
