import type { EntityMetadata, QueryRunner } from 'typeorm';
import { bareLinksTo } from '../../boundaries/tenant/index.js';
import { keyKindOf } from '../../dialects/values/column-kinds.js';
import { isJunction } from '../../typeorm/metadata/relations.js';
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
