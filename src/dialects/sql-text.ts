import type { DataSource } from 'typeorm';
import { type Dialect, dialectOf } from './dialect.js';

/** A doubled quote needs no rule: it reads as two texts in a row. */
const plain = (quote: string): string => `${quote}[^${quote}]*${quote}`;
const escaping = (quote: string): string =>
  String.raw`${quote}[^${quote}\\]*(?:\\.[^${quote}\\]*)*${quote}`;

const BLOCK_COMMENT = String.raw`/\*.*?(?:\*/|$)`;
const STANDARD = [plain("'"), plain('"'), String.raw`--[^\n]*`, BLOCK_COMMENT];

/** Literals, quoted names and comments. */
const INERT: Record<Dialect, readonly string[]> = {
  postgres: [
    String.raw`\b[eE](?:${escaping("'")})+`,
    String.raw`(?<![\w$])(?<tag>\$(?:[A-Za-z_]\w*)?\$).*?\k<tag>`,
    ...STANDARD,
  ],
  mysql: [escaping("'"), escaping('"'), plain('`'), String.raw`(?:#|--\s)[^\n]*`, BLOCK_COMMENT],
  sqlite: [plain('`'), String.raw`\[[^\]]*\]`, ...STANDARD],
};

/** The matches of `wanted` that do not begin inside a literal, a quoted name or a comment. */
export function matchesInCode(dataSource: DataSource, sql: string, wanted: RegExp): string[] {
  const dialect = dialectOf(dataSource);
  const parts = [`(?<wanted>${wanted.source})`, ...(dialect ? INERT[dialect] : STANDARD)];
  return [...sql.matchAll(new RegExp(parts.join('|'), 'gs'))].flatMap(
    ({ groups }) => groups?.wanted ?? [],
  );
}
