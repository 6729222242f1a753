import type { EntityMetadata } from 'typeorm';
import { currentFrame, runInFrame } from '../context.js';
import { type Choices, noChoices } from '../scopes/choose/index.js';
import { filterUnder } from '../scopes/write/index.js';
import type { Statements } from './statements.js';

/** The required scopes of a table. What they join counts even if it is deleted or hidden. */
export function boundaryFilter(
  sql: Statements,
  table: EntityMetadata,
  lifted: Choices['lifted'],
  access: 'read' | 'delete' = 'delete',
): string {
  const frame = currentFrame();
  const names = [...frame.lifted, ...lifted.map((name): [string, string[]] => [name, []])];
  const filter = runInFrame({ ...frame, lifts: 'ordinary', lifted: new Map(names) }, () =>
    filterUnder(
      sql.host,
      table,
      table.tableName,
      { ...noChoices(table), access },
      { seesDeleted: true },
    ),
  );
  return sql.current(filter);
}
