import { readFileSync } from 'node:fs';

/** The TypeScript examples of a Markdown file, each with the line that it starts on. */
export function examplesIn(file) {
  const text = readFileSync(file, 'utf8');
  return [...text.matchAll(/^```ts\n(.*?)^```$/gms)].map((match) => ({
    code: match[1],
    line: text.slice(0, match.index).split('\n').length + 1,
  }));
}

/** The name in an example's first line, if it is a whole file. A deployment test compiles and runs those. */
export const fileNameOf = ({ code }) => /^\/\/ ([\w./-]+\.ts)\n/.exec(code)?.[1];

export const filesIn = (page) =>
  Object.fromEntries(
    examplesIn(page)
      .filter(fileNameOf)
      .map((example) => [fileNameOf(example), example.code]),
  );
