import { createInterface } from 'node:readline';

const PROGRESS_INTERVAL = 2000;

export function oneLine(error: unknown): string {
  // A refused connection to a name with several addresses has no message of its own.
  if (error instanceof AggregateError && !error.message)
    return error.errors.map(oneLine).join('; ');
  return (error instanceof Error ? error.message : String(error)).trim().replace(/\s*\n\s*/g, ' ');
}

/** Throws unless the user agrees to `action`. */
export async function confirm(action: string): Promise<void> {
  if (!process.stdin.isTTY)
    throw new Error(`There is no terminal to ask on. Pass --yes to ${action}.`);
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await new Promise<string>((resolve) => {
    terminal.once('close', () => {
      resolve('');
    });
    terminal.question(`Really ${action}? [y/N] `, resolve);
  });
  terminal.close();
  if (!/^y(es)?$/i.test(answer.trim())) throw new Error('Nothing was changed.');
}

/** Says every few seconds that `body` is still at work. */
export async function withProgress<T>(
  name: string,
  body: () => T,
  state?: () => string,
): Promise<Awaited<T>> {
  const start = performance.now();
  const timer = setInterval(() => {
    const seconds = Math.round((performance.now() - start) / 1000);
    console.error(`${name} is running: ${seconds} s${state ? `, ${state()}` : ''}`);
  }, PROGRESS_INTERVAL).unref();
  try {
    return await body();
  } finally {
    clearInterval(timer);
  }
}
