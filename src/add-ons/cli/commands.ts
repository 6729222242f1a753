import type { DataSource } from 'typeorm';
import { databaseOf } from '../../dialects/servers/database-servers.js';
import { requirePostgres } from '../audit/internal.js';
import { buildSchema, createDatabase } from '../database/internal.js';
import { requirePostgres as requirePolicies, rolesFrom } from '../row-security/internal.js';
import { configured } from '../seeding/internal.js';
import { setUpAudit } from './audit-setup.js';
import { printCheck } from './check.js';
import { dataSourceFile, whileOpen } from './data-source.js';
import { masked } from './masked.js';
import { writeMigration } from './migration-file.js';
import { prepareSeeding } from './seed.js';
import { confirm, withProgress } from './terminal.js';

export const FLAGS = {
  dataSource: {
    type: 'string',
    short: 'd',
    value: '<file>',
    about: 'The file that exports the DataSource',
  },
  root: {
    type: 'string',
    short: 'r',
    value: '<folder>',
    about: 'The folder that paths and globs start from',
  },
  seed: {
    type: 'string',
    short: 's',
    multiple: true,
    value: '<Name>',
    about: 'Run only this seeder; may be repeated',
  },
  'random-seed': { type: 'string', value: '<n>', about: 'Make faker give the same data each time' },
  'initial-database': {
    type: 'string',
    value: '<name>',
    about: 'Connect to this one to create or drop',
  },
  data: { type: 'boolean', about: 'Also check the stored rows' },
  json: { type: 'boolean', about: 'Print the check as JSON' },
  diagram: { type: 'boolean', about: 'Print boundaries and cascades as Mermaid' },
  role: { type: 'string', value: '<name>', about: 'The role that the app connects as (app)' },
  'admin-role': {
    type: 'string',
    value: '<name>',
    about: 'The role for admin code (<role>_admin)',
  },
  yes: { type: 'boolean', short: 'y', about: 'Drop without asking' },
  verbose: { type: 'boolean', about: 'Print an error in full' },
  help: { type: 'boolean', short: 'h', about: 'Print this' },
} as const;

type ValueOf<Flag> = Flag extends { multiple: true }
  ? string[]
  : Flag extends { type: 'string' }
    ? string
    : boolean;

export type Flags = { [Name in keyof typeof FLAGS]?: ValueOf<(typeof FLAGS)[Name]> };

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

export const COMMANDS: Record<string, Command> = {
  check: {
    about: 'List the boundaries, and find what is missing',
    flags: ['data', 'json', 'diagram'],
    run: printCheck,
  },

  'db:create': {
    about: 'Create the database, unless it exists',
    flags: ['initial-database'],
    run: create,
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
      console.log(`Wrote ${writeMigration(audit, folder, dataSourceFile(flags.dataSource))}.`);
    },
  },

  'row-security:migration': {
    about: 'Write a migration that installs the policies',
    argument: '<folder>',
    flags: ['role', 'admin-role'],
    run(dataSource, { dataSource: file, role = 'app', 'admin-role': adminRole }, folder) {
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
        `Wrote ${writeMigration(policies, folder, dataSourceFile(file))}, for the role "${role}".`,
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
