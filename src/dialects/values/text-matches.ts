import type { DataSource } from 'typeorm';
import { type Column, dataSourceOf } from '../../typeorm/members.js';
import { dialectOf, requireDialect } from '../dialect.js';
import { typeNameOf } from './column-kinds.js';
import { type Bind, letterForLetter, mysqlText, unlessLegacy, unpadded } from './operands.js';
import { formsOf, type Pattern, patternsOf } from './spellings.js';
import {
  isAtEnd,
  isAtStart,
  marksAfter,
  type Matching,
  regexesOf,
  type TextMatch,
} from './text-regexes.js';

export type { TextMatch };

/** What each match begins with, so that an index can serve it. */
function prefixOf({ pieces }: Pattern, matching: Matching): string {
  if (!isAtStart(matching)) return '';
  const letters = pieces.map((piece) => piece.flat(2));
  const end = letters.findIndex(({ length }) => length > 1);
  return (end < 0 ? letters : letters.slice(0, end)).join('');
}

/** The names of the collations that PostgreSQL brings, which are all deterministic. */
const BUILT_IN =
  /^(C|POSIX|ucs_basic|unicode|pg_\w+|(C|[a-z]{2,3}_[A-Z]{2})(\.[\w-]+)?|[a-z]{2,3}(-[A-Z]\w+)*-x-icu)$/;

function postgresTests(
  column: Column,
  sql: string,
  texts: readonly string[],
  matching: Matching,
  bind: Bind,
): string[] {
  // A nondeterministic collation has no patterns. An index serves only its own, which is the column's.
  const collation = BUILT_IN.test(column.collation ?? '') ? column.collation : undefined;
  const stored = `CAST(${sql} AS text) COLLATE "${collation ?? 'default'}"`;
  const literals = texts.map((text) => text.normalize().replace(/[$()*+.?[\\\]^{|}]/g, '\\$&'));
  const legacy = bind(
    `${matching.ignoresCase ? '(?i)' : ''}${isAtStart(matching) ? '^' : ''}(?:${literals.join('|')})${isAtEnd(matching) ? '$' : ''}`,
  );
  const [only, other] = matching.ignoresCase
    ? []
    : texts.flatMap((text) => patternsOf(text, false));
  const prefix = only && !other && prefixOf(only, matching);
  // Not a backslash, whose meaning in SQL text depends on the server's settings.
  const start = prefix
    ? `${stored} LIKE ${bind(`${prefix.replace(/[!%_]/g, '!$&')}%`)} ESCAPE '!' AND `
    : '';
  return regexesOf('postgres', texts, matching).map(
    (regex) => `${start}${stored} ~ ${unlessLegacy(bind(regex), legacy)}`,
  );
}

/** MySQL gives up a regular expression after some 300,000 false starts (`regexp_time_limit`). */
const LONG_TEXT = 250_000;

function mysqlTests(
  column: Column,
  sql: string,
  texts: readonly string[],
  matching: Matching,
  bind: Bind,
): string[] {
  const exact = (text: string): string => letterForLetter(mysqlText(text, bind));
  const stored = letterForLetter(unpadded(column, sql));
  const isBounded = isAtStart(matching) || !/^(medium|long)text$/.test(typeNameOf(column));
  return regexesOf('mysql', texts, matching).map((regex) => {
    const pattern = exact(regex);
    if (isBounded) return `${stored} REGEXP ${pattern}`;
    if (isAtEnd(matching)) return `RIGHT(${stored}, ${LONG_TEXT}) REGEXP ${pattern}`;
    // A longer text is read from where a plain search first finds the value.
    const cased = (side: string): string => (matching.ignoresCase ? `LOWER(${side})` : side);
    const parts = texts
      .flatMap(formsOf)
      .map(
        (form) =>
          `SUBSTRING(${stored}, LOCATE(${cased(exact(form))}, ${cased(stored)}), ${LONG_TEXT}) REGEXP ${pattern}`,
      );
    return `LEFT(${stored}, ${LONG_TEXT}) REGEXP ${pattern} OR CHAR_LENGTH(${sql}) > ${LONG_TEXT} AND (${parts.join(' OR ')})`;
  });
}

/** A loop, since SQLite allows few nested calls. Only the rows that need it go through it. */
function rewritten(sql: string, { rewrites }: Pattern, bind: Bind): string {
  if (rewrites.length === 0) return sql;
  const signs = new Set(rewrites.flatMap(([from]) => from.match(/\P{ASCII}/gu) ?? []));
  const list = bind(JSON.stringify(rewrites));
  const side = (index: number): string => `json_extract(${list}, '$[' || done || '][${index}]')`;
  return `CASE WHEN ${sql} GLOB ${bind(`*[${[...signs].join('')}]*`)} THEN (WITH RECURSIVE rewriting (done, spelled) AS (SELECT 0, ${sql} UNION ALL SELECT done + 1, replace(spelled, ${side(0)}, ${side(1)}) FROM rewriting WHERE done < ${rewrites.length}) SELECT spelled FROM rewriting WHERE done = ${rewrites.length}) ELSE ${sql} END`;
}

/** SQLite has no regular expressions. GLOB takes a set for each letter, but only one spelling. */
function sqliteMatch(sql: string, pattern: Pattern, match: TextMatch, bind: Bind): string {
  const oneOf = (letters: readonly string[]): string =>
    letters.length > 1 || /[*?[]/.test(letters.join()) ? `[${letters.join('')}]` : letters.join();
  const body = pattern.pieces.flatMap(([plain = []]) => plain.map(oneOf)).join('');
  const marks = marksAfter(match).join('');
  const end = isAtEnd(match) ? '' : marks ? `[^${marks}]*` : '*';
  // The space is what follows a match at the very end.
  const stored = `(${rewritten(sql, pattern, bind)}${marks && " || ' '"})`;
  const test = `${stored} GLOB ${bind(`${isAtStart(match) ? '' : '*'}${body}${end}`)}`;
  const prefix = prefixOf(pattern, match).replace(/[*?[]/g, '[$&]');
  return prefix ? `${sql} GLOB ${bind(`${prefix}*`)} AND ${test}` : test;
}

/** One of these tests holds where `sql`, which gives a column's value, has one of the texts in any spelling. */
export function textTests(
  column: Column,
  sql: string,
  texts: readonly string[],
  matching: Matching,
  bind: Bind,
): string[] {
  const dialect = requireDialect(dataSourceOf(column.entityMetadata), 'Matching text');
  if (dialect === 'postgres') return postgresTests(column, sql, texts, matching, bind);
  if (dialect === 'mysql') return mysqlTests(column, sql, texts, matching, bind);
  return texts.flatMap((text) =>
    patternsOf(text, matching.ignoresCase).map((pattern) =>
      sqliteMatch(sql, pattern, { text, ...matching }, bind),
    ),
  );
}

/** What a plain LIKE does, with the database's default settings. */
export function likeIgnoresCase(dataSource: DataSource): boolean {
  return dialectOf(dataSource) !== 'postgres';
}
