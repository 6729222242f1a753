import { readFileSync } from 'node:fs';

/** The TypeScript examples of a Markdown file, each with the line that it starts on. */
export function examplesIn(file) {
  const text = readFileSync(file, 'utf8');
  return [...text.matchAll(/^```ts\n(.*?)^```$/gms)].map((match) => ({
    code: match[1],
    line: text.slice(0, match.index).split('\n').length + 1,
  }));
}
