import type { DataSource } from 'typeorm';
import { shared } from '../shared-state.js';
import { dataSourceOf } from '../typeorm/members.js';
import { appending, postgresQuery } from '../typeorm/runners/postgres-runner.js';
import { replace } from './replace.js';

const INSTALLED = Symbol.for('typeorm-scopekit.statement-notes');

/** These write nothing, so they need no note. */
const CONTROL = /^(?:START TRANSACTION|ROLLBACK|SAVEPOINT|RELEASE|SET )[^;]*$/;

export interface StatementNote {
  /** Goes at the end of the statement. */
  readonly text: string;
  /** What to throw if the statement fails. */
  readonly explain?: (error: unknown) => unknown;
}

/** For each further copy of TypeORM, whose own copy of this package may never see an `@Audited`. */
const notes = shared(
  'statementNotes',
  (): { noteFor?: (dataSource: DataSource) => StatementNote | undefined } => ({}),
);

/** No event of TypeORM can change a statement, and raw SQL passes through nothing but the runner. */
export function hookStatementNotes(noteFor = notes.noteFor): void {
  if (!noteFor) return;
  notes.noteFor = noteFor;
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
        const note = writesNothing ? undefined : noteFor(dataSourceOf(this));
        if (!note) return original.call(this, sql, parameters, isStructured);
        try {
          return await original.call(appending(this, note.text), sql, parameters, isStructured);
        } catch (error) {
          throw note.explain ? note.explain(error) : error;
        }
      },
  );
}
