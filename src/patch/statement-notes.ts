import type { DataSource } from 'typeorm';
import { dataSourceOf } from '../typeorm/members.js';
import { appending, postgresQuery } from '../typeorm/postgres-runner.js';
import { replace } from './replace.js';

const INSTALLED = Symbol.for('typeorm-scopekit.statement-notes');

/** These write nothing, and a rollback must run whatever the note's function does. */
const CONTROL = /^(?:START TRANSACTION|ROLLBACK|SAVEPOINT|RELEASE|SET )[^;]*$/;

/** No event of TypeORM can change a statement, and raw SQL passes through nothing but the runner. */
export function hookStatementNotes(noteFor: (dataSource: DataSource) => string): void {
  const owner = postgresQuery.owner as object;
  if (INSTALLED in owner) return;
  Object.defineProperty(owner, INSTALLED, { value: true });
  replace(
    postgresQuery,
    (original) =>
      async function (sql, parameters, isStructured) {
        // Builders ask for a structured result. A raw SELECT may well call a function that writes.
        const writesNothing =
          typeof sql !== 'string' ||
          CONTROL.test(sql) ||
          (isStructured && sql.startsWith('SELECT'));
        const note = writesNothing ? '' : noteFor(dataSourceOf(this));
        return original.call(note ? appending(this, note) : this, sql, parameters, isStructured);
      },
  );
}
