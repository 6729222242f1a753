import { nearestName } from '../../nearest-name.js';
import { COMMANDS } from './commands.js';
import { loadDataSource } from './data-source.js';
import { type Flags, FLAGS, parsed } from './flags.js';

const COMMON: readonly (keyof Flags)[] = [
  'dataSource',
  'configName',
  'connection',
  'root',
  'verbose',
  'help',
];

function help(): string {
  const commands = Object.entries(COMMANDS).map(([name, { argument = '', about }]) => [
    `${name} ${argument}`,
    about,
  ]);
  const flags = Object.entries(FLAGS).map(([name, flag]) => [
    `${'short' in flag ? `-${flag.short}, ` : '    '}--${name} ${'value' in flag ? flag.value : ''}`,
    flag.about,
  ]);
  const width = Math.max(...[...commands, ...flags].map(([left = '']) => left.length)) + 2;
  const table = (rows: string[][]): string =>
    rows.map(([left = '', right]) => `  ${left.padEnd(width)}${right ?? ''}`).join('\n');
  return `Usage: scopekit <command> -d <data source file> [options]\n\nCommands:\n${table(commands)}\n\nOptions:\n${table(flags)}`;
}

export async function main(args: string[]): Promise<void> {
  const { values, positionals } = parsed(args);
  const [name, ...rest] = positionals;
  if (values.help || name === 'help') {
    console.log(help());
    return;
  }
  const names = Object.keys(COMMANDS);
  if (name === undefined)
    throw new Error(`Name a command: ${names.join(', ')}. See scopekit --help.`);
  const command = names.includes(name) ? COMMANDS[name] : undefined;
  if (!command)
    throw new Error(
      `There is no command "${name}". Did you mean ${nearestName(name, names) ?? ''}?`,
    );

  const flag = (Object.keys(values) as (keyof Flags)[]).find(
    (given) => ![...COMMON, ...command.flags].includes(given),
  );
  if (flag) throw new Error(`${name} does not take --${flag}.`);
  if (rest.length !== (command.argument ? 1 : 0)) {
    throw new Error(
      command.argument
        ? `${name} takes one ${command.argument}.`
        : `${name} does not take "${rest.join(' ')}".`,
    );
  }
  if (values.root !== undefined) process.chdir(values.root);
  await command.run(await loadDataSource(values), values, rest[0] ?? '');
}
