import type { EntityMetadata, QueryRunner } from 'typeorm';
import { bareLinksTo, keyLevelsOf } from '../../boundaries/tenant/index.js';
import { keyKindOf } from '../../dialects/values/column-kinds.js';
import { escapedColumn, escapedTable } from '../../typeorm/members.js';
import { isJunction } from '../../typeorm/metadata/relations.js';
import { type DataRule, ROW } from './data-rules.js';
import { type Finding, finding } from './findings.js';

/** Rows without the tenant's column that point by an id alone into a table where each tenant may have that id. */
export async function ambiguousKeys(
  runner: QueryRunner,
  tables: readonly EntityMetadata[],
): Promise<Finding[]> {
  const findings: Finding[] = [];
  for (const target of tables) {
    for (const { holder, link, level } of await bareLinksTo(runner, target)) {
      if (!tables.includes(holder)) continue;
      if (link.referenced.some((column) => keyKindOf(column) === 'uuid')) continue;
      const name = isJunction(holder)
        ? `The junction table ${holder.tablePath}`
        : `${holder.name}.${link.path}`;
      findings.push(
        finding(
          'AMBIGUOUS_KEY',
          'warning',
          isJunction(holder) ? target : holder,
          `${name} names a row of ${target.name} by its id alone, and the key of that table lets each ${level.name} have the same id. The link would then be of them all.`,
          `Make "${level.property}" a primary column of ${target.name}, so that its links have it too.`,
        ),
      );
    }
  }
  return findings;
}

/** For the tables whose key in the database has the tenant, where that of the entity has not. */
export async function repeatedIdRules(
  runner: QueryRunner,
  tables: readonly EntityMetadata[],
): Promise<DataRule[]> {
  const rules: DataRule[] = [];
  for (const entity of tables) {
    const [inKey] = await keyLevelsOf(runner, entity);
    if (!inKey) continue;
    const { name, property } = inKey.level;
    const isLinked = (await bareLinksTo(runner, entity)).length > 0;
    rules.push({
      code: 'AMBIGUOUS_KEY',
      severity: isLinked ? 'error' : 'warning',
      entity,
      subject: property,
      isBroken: ({ host }) => {
        const key = (alias: string): string =>
          entity.primaryColumns.map((column) => escapedColumn(host, alias, column)).join(', ');
        const from = `${escapedTable(host, entity)} ${host.escape('scope_twin')}`;
        return `(${key(ROW)}) IN (SELECT ${key('scope_twin')} FROM ${from} GROUP BY ${key('scope_twin')} HAVING COUNT(*) > 1)`;
      },
      problem: `under an id that another ${name} has too, so that ${isLinked ? 'they share their links' : `a read of more than one ${name} takes them for one`}`,
      remedy: `Make "${property}" a primary column of ${entity.name}.`,
    });
  }
  return rules;
}
