import { parseArgs } from 'node:util';

export const FLAGS = {
  dataSource: {
    type: 'string',
    short: 'd',
    value: '<file>',
    about: 'The file that exports the DataSource',
  },
  configName: {
    type: 'string',
    short: 'n',
    value: '<file>',
    about: 'The same, as for an ormconfig',
  },
  connection: {
    type: 'string',
    short: 'c',
    value: '<name>',
    about: 'Which of several in that file',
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
  synchronize: {
    type: 'string',
    value: '<yes|no>',
    about: 'Let db:create build the tables too (no)',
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

/** How typeorm-extension spells two of them. */
const SYNONYMS = {
  config: { type: 'string', short: 'f' },
  initialDatabase: { type: 'string' },
} as const;

/** There, `-s` of `db:create` is `--synchronize`. */
const OF_CREATE = {
  seed: { type: 'string', multiple: true },
  synchronize: { type: 'string', short: 's' },
} as const;

function oneOf(flag: string, value?: string, synonym?: string): Record<string, string> {
  if (value !== undefined && synonym !== undefined) throw new Error(`--${flag} is given twice`);
  return synonym === undefined ? {} : { [flag]: synonym };
}

export function parsed(args: string[]): { values: Flags; positionals: string[] } {
  try {
    const options = { ...FLAGS, ...SYNONYMS };
    const usual = parseArgs({ args, options, allowPositionals: true });
    const { positionals } = usual;
    const { config, initialDatabase, ...values } = (
      positionals[0] === 'db:create'
        ? parseArgs({ args, options: { ...options, ...OF_CREATE }, allowPositionals: true })
        : usual
    ).values;
    return {
      positionals,
      values: {
        ...values,
        ...oneOf('configName', values.configName, config),
        ...oneOf('initial-database', values['initial-database'], initialDatabase),
      },
    };
  } catch (cause) {
    throw new Error(`${(cause as Error).message.split(/\.\s/)[0] ?? ''}. See scopekit --help.`, {
      cause,
    });
  }
}
