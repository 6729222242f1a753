/** They read no row, and some must be the first of their transaction, or outside any. */
const NEEDS_NOTHING = new Set(
  'abort begin commit discard end lock release reset rollback savepoint set show start vacuum'.split(
    ' ',
  ),
);

const WORD = /[A-Za-z_\u0080-\uffff][\w$\u0080-\uffff]*/y;
const DOLLAR_QUOTE = /\$(?:[A-Za-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$/y;

function matchAt(pattern: RegExp, sql: string, at: number): string | undefined {
  pattern.lastIndex = at;
  return pattern.exec(sql)?.[0];
}

function after(sql: string, end: string, from: number): number {
  const found = sql.indexOf(end, from);
  return found < 0 ? sql.length : found + end.length;
}

/** In PostgreSQL they nest. */
function afterBlockComment(sql: string, from: number): number {
  const marks = /\/\*|\*\//g;
  marks.lastIndex = from;
  for (let depth = 0, mark; (mark = marks.exec(sql));) {
    depth += mark[0] === '/*' ? 1 : -1;
    if (depth === 0) return marks.lastIndex;
  }
  return sql.length;
}

function afterEscapingText(sql: string, from: number): number {
  for (let at = from; at < sql.length; at++) {
    if (sql[at] === '\\' || sql.startsWith("''", at)) at++;
    else if (sql[at] === "'") return at + 1;
  }
  return sql.length;
}

function afterToken(sql: string, at: number): number {
  const sign = sql.charAt(at);
  if (sign === "'" || sign === '"') return after(sql, sign, at + 1);
  const quote = sign === '$' && matchAt(DOLLAR_QUOTE, sql, at);
  if (quote) return after(sql, quote, at + quote.length);
  const { length } = matchAt(WORD, sql, at) ?? sign;
  const escapes = length === 1 && 'eE'.includes(sign) && sql[at + 1] === "'";
  return escapes ? afterEscapingText(sql, at + 2) : at + length;
}

function* starts(sql: string): Generator<number> {
  const hasSeveral = sql.includes(';');
  for (let at = 0, isBetween = true; at < sql.length;) {
    if (sql.startsWith('--', at)) at += matchAt(/[^\r\n]*/y, sql, at)?.length ?? 2;
    else if (sql.startsWith('/*', at)) at = afterBlockComment(sql, at);
    else if (' \t\r\n\f\v;'.includes(sql.charAt(at))) isBetween = sql[at++] === ';' || isBetween;
    else {
      if (isBetween) yield at;
      if (!hasSeveral) return;
      isBetween = false;
      at = afterToken(sql, at);
    }
  }
}

/**
 * Where a text of one or more statements needs its settings: at the first that may read a row, and again
 * after each that may have ended the transaction or gone back to a savepoint.
 */
export function placesForSettings(sql: string): { places: number[]; statements: number } {
  const places: number[] = [];
  let [statements, areSet] = [0, false];
  for (const at of starts(sql)) {
    const reads = !NEEDS_NOTHING.has(matchAt(WORD, sql, at)?.toLowerCase() ?? '');
    if (reads && !areSet) places.push(at);
    areSet = reads;
    statements++;
  }
  return { places, statements };
}
