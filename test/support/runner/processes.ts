import { readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';

/** The imports that are known to leave nothing behind. Other packages may patch TypeORM, and other add-ons have settings. */
const HARMLESS =
  /^(\.(?!.*\/src\/).*|node:.*|vitest|fast-check|express(-4)?|qs|typeorm|typeorm-scopekit(\/(query|typed|check))?)$/;

/** What changes a whole process, or has to find it untouched. */
const PROCESS_WIDE =
  /patchSelectQueryBuilder|missing: 'report'|globalThis|\.prototype|process\.(chdir|on)|vi\.(mock|stub|useFake)/;

function needsProcess(file) {
  const code = readFileSync(file, 'utf8');
  const imports = [...code.matchAll(/(?:from |import[ (])'([^']+)'/g)].map(([, name]) => name);
  const schemas = imports
    .map((name) => posix.join(posix.dirname(file), name.replace(/\.js$/, '.ts')))
    .filter((path, index) => imports[index].startsWith('.') && path.includes('/support/schemas/'));
  return (
    PROCESS_WIDE.test(code) ||
    imports.some((name) => !HARMLESS.test(name)) ||
    schemas.some(needsProcess)
  );
}

const files = readdirSync('test', { recursive: true })
  .filter((name) => name.endsWith('.test.ts'))
  .map((name) => `test/${name.replaceAll('\\', '/')}`);
const alone = files.filter(needsProcess);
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
