import { readdirSync, readFileSync } from 'node:fs';

/** What changes a whole process, or has to find it untouched. */
const PROCESS_WIDE =
  /patchSelectQueryBuilder|scopekit\/(nestjs|seeding|database|audit)|\/src\/|\.prototype|process\.(chdir|on)|vi\.(mock|stub|useFake)/;

const files = readdirSync('test', { recursive: true })
  .filter((name) => name.endsWith('.test.ts'))
  .map((name) => `test/${name.replaceAll('\\', '/')}`);
const alone = files.filter((file) => PROCESS_WIDE.test(readFileSync(file, 'utf8')));
const sharing = files.filter((file) => !alone.includes(file));

/**
 * Splits a project into the files that need a process each and those that share one. Starting a process and
 * loading TypeORM takes about as long as the tests of a file do.
 */
export const byProcess = ({ name, exclude = [], ...project }) => [
  { ...project, name: `${name}-alone`, exclude: [...exclude, ...sharing] },
  {
    ...project,
    name,
    exclude: [...exclude, ...alone],
    isolate: false,
    setupFiles: ['test/support/runner/fresh-modules.ts'],
  },
];
