#!/usr/bin/env node
import { main } from './main.js';
import { oneLine } from './terminal.js';

/** A data source file may have opened more than the command closes. */
function exit(code: number): void {
  process.stderr.write('', () => process.stdout.write('', () => process.exit(code)));
}

// A reader such as `head` may leave early. The work goes on without it, and the exit code still says how that went.
for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code !== 'EPIPE') throw error;
  });
}

// A seeder that waits for what never comes lets the process end by itself, with nothing committed.
process.exitCode = 1;

main(process.argv.slice(2)).then(
  () => {
    exit(0);
  },
  (error: unknown) => {
    console.error(process.argv.includes('--verbose') ? error : `scopekit: ${oneLine(error)}`);
    exit(1);
  },
);
