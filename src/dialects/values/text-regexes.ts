import { marksThatChange } from './letters.js';
import { type Pattern, patternsOf } from './spellings.js';

export interface Matching {
  readonly where: 'whole' | 'anywhere' | 'start' | 'end';
  readonly ignoresCase: boolean;
}

export interface TextMatch extends Matching {
  /** Plain text, in which no character is special. */
  readonly text: string;
}

export const isAtStart = ({ where }: Matching): boolean => where === 'whole' || where === 'start';
export const isAtEnd = ({ where }: Matching): boolean => where === 'whole' || where === 'end';

/** What must not follow a match, or `cafe` would find a decomposed `café` and no composed one. */
export const marksAfter = (match: TextMatch): string[] =>
  isAtEnd(match) ? [] : marksThatChange(match.text, match.ignoresCase);

interface Syntax {
  readonly code: (hex: string) => string;
  readonly end: string;
  /** Up to this length, the expressions of several texts are joined. */
  readonly room: number;
}

const group = (options: readonly string[]): string =>
  options.length === 1 ? options.join() : `(?:${options.join('|')})`;

const SYNTAXES: Record<'postgres' | 'mysql', Syntax> = {
  // PostgreSQL keeps 32 compiled expressions, and compiles any more anew for each row.
  postgres: { code: (hex) => `\\U${hex.padStart(8, '0')}`, end: '\\Z', room: 30_000 },
  mysql: { code: (hex) => `\\x{${hex}}`, end: '\\z', room: 5000 },
};

/** It names each letter by its number, so it means the same under every locale and every flag. */
function regexOf({ pieces }: Pattern, match: TextMatch, syntax: Syntax): string {
  const escaped = (letter: string): string =>
    /^[a-z\d]$/i.test(letter) ? letter : syntax.code((letter.codePointAt(0) ?? 0).toString(16));
  const oneOf = (letters: readonly string[]): string =>
    letters.length === 1 ? escaped(letters.join()) : `[${letters.map(escaped).join('')}]`;
  const body = pieces.map((piece) => group(piece.map((spelling) => spelling.map(oneOf).join(''))));
  const marks = marksAfter(match);
  const end = isAtEnd(match) ? syntax.end : marks.length > 0 ? `(?!${oneOf(marks)})` : '';
  return `${isAtStart(match) ? '\\A' : ''}${body.join('')}${end}`;
}

/** A stored text has one of the texts if one of these regular expressions matches it. */
export function regexesOf(
  dialect: keyof typeof SYNTAXES,
  texts: readonly string[],
  matching: Matching,
): string[] {
  const syntax = SYNTAXES[dialect];
  const joined: string[] = [];
  for (const text of texts) {
    for (const pattern of patternsOf(text, matching.ignoresCase)) {
      const regex = regexOf(pattern, { text, ...matching }, syntax);
      const hasRoom = (joined.at(-1)?.length ?? Infinity) + regex.length < syntax.room;
      joined.push(hasRoom ? `${joined.pop() ?? ''}|${regex}` : regex);
    }
  }
  return joined;
}
