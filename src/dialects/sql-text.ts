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

function codeMatches(dataSource: DataSource, sql: string, wanted: RegExp): RegExpExecArray[] {
  const dialect = dialectOf(dataSource);
  const parts = [`(?<wanted>${wanted.source})`, ...(dialect ? INERT[dialect] : STANDARD)];
  return [...sql.matchAll(new RegExp(parts.join('|'), 'gs'))].filter(
    ({ groups }) => groups?.wanted !== undefined,
  );
}

/** The matches of `wanted` that do not begin inside a literal, a quoted name or a comment. */
export function matchesInCode(dataSource: DataSource, sql: string, wanted: RegExp): string[] {
  return codeMatches(dataSource, sql, wanted).map(([match]) => match);
}

/** Replaces each such match. */
export function replaceInCode(
  dataSource: DataSource,
  sql: string,
  wanted: RegExp,
  replacement: (match: string) => string,
): string {
  return codeMatches(dataSource, sql, wanted).reduceRight(
    (text, { 0: match, index }) =>
      text.slice(0, index) + replacement(match) + text.slice(index + match.length),
    sql,
  );
}

/** The expressions of a list with commas, which one call of `orderBy` or `groupBy` may be given. */
export function listedIn(dataSource: DataSource, sql: string): string[] {
  if (!sql.includes(',')) return [sql];
  const items: string[] = [];
  let [start, depth] = [0, 0];
  for (const { 0: sign, index } of codeMatches(dataSource, sql, /[,()[\]]/)) {
    if (sign !== ',') depth += '(['.includes(sign) ? 1 : -1;
    else if (depth === 0) {
      items.push(sql.slice(start, index));
      start = index + 1;
    }
  }
  return [...items, sql.slice(start)].map((item) => item.trim());
}
