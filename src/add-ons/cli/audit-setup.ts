import type { DataSource, QueryRunner } from 'typeorm';
import { dataSourceOf } from '../../typeorm/members.js';
import { auditedTables, installAudit, isRecorded, storageOf } from '../audit/internal.js';

async function warnOfUnrecorded({ manager }: QueryRunner): Promise<void> {
  const dataSource = dataSourceOf(manager);
  const [{ found }] = await manager.query<[{ found: string | null }]>(
    'SELECT to_regclass($1) AS found',
    [storageOf(dataSource).periods],
  );
  const names: string[] = [];
  for (const table of auditedTables(dataSource))
    if (
      !found ||
      !(await isRecorded(manager, table, {
        byTenant: table.tenant !== undefined,
        byPresentRow: table.isGuarded,
      }))
    )
      names.push(table.entity.name);
  if (names.length > 0)
    console.log(
      `Warning: the audit trail does not record ${names.join(', ')}. Add a migration with audit:migration.`,
    );
}

/** Synchronized tables get their triggers too. Migrated ones get them from a migration, which may have come too early. */
export async function setUpAudit(
  dataSource: DataSource,
  schema: 'migrated' | 'synchronized',
): Promise<void> {
  if (dataSource.options.type !== 'postgres' || auditedTables(dataSource).length === 0) return;
  const runner = dataSource.createQueryRunner('master');
  try {
    if (schema === 'migrated') await warnOfUnrecorded(runner);
    else console.log(`The audit trail records ${(await installAudit(runner)).join(', ')}.`);
  } finally {
    await runner.release();
  }
}
