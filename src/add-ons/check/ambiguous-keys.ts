import type { EntityMetadata, QueryRunner } from 'typeorm';
import { keyLevelsOf, levelsOf } from '../../boundaries/tenant/index.js';
import { keyKindOf } from '../../dialects/values/column-kinds.js';
import { linksOf } from '../../scopes/declare/index.js';
import { isJunction } from '../../typeorm/metadata/relations.js';
import { type Finding, finding } from './findings.js';

/** Rows without the tenant's column that point by an id alone into a table where each tenant may have that id. */
export async function ambiguousKeys(
  runner: QueryRunner,
  tables: readonly EntityMetadata[],
): Promise<Finding[]> {
  const findings: Finding[] = [];
  for (const table of tables) {
    for (const { path, target, referenced } of linksOf(table)) {
      if (referenced.some((column) => keyKindOf(column) === 'uuid')) continue;
      const lacking = (await keyLevelsOf(runner, target)).find(
        ({ level }) =>
          !referenced.some(({ databaseName }) => databaseName === level.column.databaseName) &&
          !levelsOf(table).some(({ name, through }) => name === level.name && !through),
      );
      if (!lacking) continue;
      const { property, name } = lacking.level;
      const link = isJunction(table)
        ? `The junction table ${table.tablePath}`
        : `${table.name}.${path}`;
      findings.push(
        finding(
          'AMBIGUOUS_KEY',
          'warning',
          isJunction(table) ? target : table,
          `${link} names a row of ${target.name} by its id alone, and the key of that table lets each ${name} have the same id. The link would then be of them all.`,
          `Make "${property}" a primary column of ${target.name}, so that its links have it too.`,
        ),
      );
    }
  }
  return findings;
}
