import type { DataSource } from 'typeorm';
import { dialectOf, requireDialect } from '../dialect.js';
import { type Bind, letterForLetter, mysqlText, unicode } from './operands.js';

export interface TextMatch {
  /** Plain text, in which no character is special. */
  readonly text: string;
  readonly where: 'whole' | 'anywhere' | 'start' | 'end';
  readonly ignoresCase: boolean;
}

/** SQLite's LIKE always ignores case, and knows that only for ASCII. GLOB takes a set for each letter. */
function globOf({ text, ignoresCase }: TextMatch): string {
  return text.replace(/[*?[]|\p{Cased}/gu, (letter) => {
    const cases = ignoresCase ? [letter.toLowerCase(), letter.toUpperCase()] : [];
    const letters = new Set([letter, ...cases.filter((other) => /^.$/u.test(other))]);
    return letters.size > 1 || /[*?[]/.test(letter) ? `[${[...letters].join('')}]` : letter;
  });
}

export function textMatch(
  dataSource: DataSource,
  sql: string,
  match: TextMatch,
  bind: Bind,
): string {
  const dialect = requireDialect(dataSource, 'Matching text');
  const { text, where, ignoresCase } = match;
  const padded = (pattern: string, any: string): string =>
    ({ whole: pattern, anywhere: any + pattern + any, start: pattern + any, end: any + pattern })[
      where
    ];
  if (dialect === 'sqlite') return `${sql} GLOB ${bind(padded(globOf(match), '*'))}`;

  // Not a backslash, whose meaning in SQL text depends on the server's settings.
  const pattern = padded(text.replace(/[!%_]/g, '!$&'), '%');
  if (dialect === 'postgres') {
    return `CAST(${sql} AS text) ${ignoresCase ? 'ILIKE' : 'LIKE'} ${bind(pattern)} ESCAPE '!'`;
  }
  const cased = (side: string): string => (ignoresCase ? `LOWER(${unicode(side)})` : side);
  return `${letterForLetter(cased(sql))} LIKE ${letterForLetter(cased(mysqlText(pattern, bind)))} ESCAPE '!'`;
}

/** What a plain LIKE does, with the database's default settings. */
export function likeIgnoresCase(dataSource: DataSource): boolean {
  return dialectOf(dataSource) !== 'postgres';
}
