import type { DataSource } from 'typeorm';
import { databaseOf } from '../../dialects/servers/database-servers.js';
import { requirePostgres } from '../audit/internal.js';
import { assertChangesNoTable, buildSchema, createDatabase } from '../database/internal.js';
import { requirePostgres as requirePolicies, rolesFrom } from '../row-security/internal.js';
import { configured } from '../seeding/internal.js';
import { setUpAudit } from './audit-setup.js';
import { printCheck } from './check.js';
import { dataSourceFile, whileOpen } from './data-source.js';
import type { Flags } from './flags.js';
import { masked } from './masked.js';
import { writeMigration } from './migration-file.js';
import { prepareSeeding } from './seed.js';
import { confirm, withProgress } from './terminal.js';

interface Command {
  readonly about: string;
  readonly argument?: string;
  readonly flags: readonly (keyof Flags)[];
  run(dataSource: DataSource, flags: Flags, argument: string): Promise<void> | void;
}

async function create({ options }: DataSource, flags: Flags): Promise<void> {
  const { name, place } = databaseOf(options);
  const isNew = await createDatabase(
    { ifNotExist: true, initialDatabase: flags['initial-database'] },
    options,
  );
  console.log(
    isNew
      ? `Created the database "${name}" ${place}.`
      : `The database "${name}" ${place} exists already.`,
  );
}

/** Tables that exist are never changed, as synchronizing drops each column that the entities lack. */
async function buildTables(dataSource: DataSource): Promise<void> {
  await whileOpen(dataSource, async () => {
    await assertChangesNoTable(dataSource, 'Write a migration, or drop the database.');
    await withProgress('The schema', () => dataSource.synchronize());
    console.log('The schema is synchronized.');
    await setUpAudit(dataSource, 'synchronized');
  });
}

export const COMMANDS: Record<string, Command> = {
  check: {
    about: 'List the boundaries, and find what is missing',
    flags: ['data', 'json', 'diagram'],
    run: printCheck,
  },

  'db:create': {
    about: 'Create the database, unless it exists',
    flags: ['initial-database', 'synchronize'],
    async run(dataSource, flags) {
      const { synchronize: answer = 'no' } = flags;
      if (!['yes', 'no'].includes(answer))
        throw new Error(`--synchronize takes yes or no, not "${answer}".`);
      await create(dataSource, flags);
      if (answer === 'yes') await buildTables(dataSource);
    },
  },

  'db:drop': {
    about: 'Drop the database, after asking',
    flags: ['initial-database', 'yes'],
    async run({ options }, flags) {
      const database = databaseOf(options, flags['initial-database']);
      const named = `database "${database.name}" ${database.place}`;
      if (!flags.yes) await confirm(`drop the ${named}, with all its data`);
      console.log((await database.drop()) ? `Dropped the ${named}.` : `There is no ${named}.`);
    },
  },

  'db:setup': {
    about: 'Create it, migrate or else synchronize, and seed',
    flags: ['initial-database', 'seed', 'random-seed'],
    async run(dataSource, flags) {
      const hasSeeds = flags.seed !== undefined || configured(dataSource, 'seeds').length > 0;
      const seed = hasSeeds
        ? await prepareSeeding(dataSource, flags.seed, flags['random-seed'])
        : undefined;
      const { synchronize } = dataSource.options;
      await create(dataSource, flags);
      await whileOpen(dataSource, async () => {
        const how = await withProgress('The schema', () =>
          buildSchema(dataSource, undefined, { synchronize }),
        );
        console.log(`The schema is ${how}.`);
        await setUpAudit(dataSource, how);
        await seed?.();
      });
    },
  },

  seed: {
    about: 'Run the seeders in one transaction',
    flags: ['seed', 'random-seed'],
    async run(dataSource, flags) {
      await whileOpen(
        dataSource,
        await prepareSeeding(dataSource, flags.seed, flags['random-seed']),
      );
    },
  },

  'audit:migration': {
    about: 'Write a migration that installs the audit trail',
    argument: '<folder>',
    flags: [],
    run(dataSource, flags, folder) {
      requirePostgres(dataSource);
      const up = ['await installAudit(queryRunner);'];
      const audit = { title: 'Audit', subpath: 'audit', about: 'the audit trail', up };
      console.log(`Wrote ${writeMigration(audit, folder, dataSourceFile(flags))}.`);
    },
  },

  'row-security:migration': {
    about: 'Write a migration that installs the policies',
    argument: '<folder>',
    flags: ['role', 'admin-role'],
    run(dataSource, flags, folder) {
      const { role = 'app', 'admin-role': adminRole } = flags;
      requirePolicies(dataSource);
      rolesFrom('row-security:migration', role, adminRole);
      const quoted = (text: string): string =>
        `'${JSON.stringify(text).slice(1, -1).replaceAll("'", "\\'")}'`;
      const roles = `{ role: ${quoted(role)}${adminRole ? `, adminRole: ${quoted(adminRole)}` : ''} }`;
      const policies = {
        title: 'RowSecurity',
        subpath: 'row-security',
        about: 'row-level security',
        up: [
          `const { skipped } = await installRowSecurity(queryRunner, ${roles});`,
          'for (const { entity, scope, reason } of skipped)',
          '  console.warn(`No policy for "${scope}" of ${entity}. ${reason}`);',
        ],
      };
      console.log(
        `Wrote ${writeMigration(policies, folder, dataSourceFile(flags))}, for the role "${role}".`,
      );
    },
  },

  config: {
    about: 'Print the options in force, with secrets masked',
    flags: [],
    run(dataSource) {
      const [seeds, factories] = [
        configured(dataSource, 'seeds'),
        configured(dataSource, 'factories'),
      ];
      console.log(
        JSON.stringify(masked({ ...dataSource.options, seeds, factories }), undefined, 2),
      );
    },
  },
};
