// What Unicode says about single characters. It comes from Node and not from a database, whose tables
// depend on its version, its locale and the column's collation.

/**
 * Takes text apart into letters and marks, and gives all the cases of a letter one form. The way
 * over upper case joins `ς` with `σ` and `ß` with `ss`. The Turkish `ı` is no `i`, and `İ` is one.
 */
export function plainForm(text: string, ignoresCase: boolean): string {
  const parts = text.normalize('NFD');
  if (!ignoresCase) return parts;
  return parts
    .replace(/[^ı]/gu, (letter) => letter.toLowerCase().toUpperCase().toLowerCase())
    .replace(/i\u0307+/g, 'i');
}

interface Tables {
  /** By a plain form, the other characters that have it. */
  readonly exact: Map<string, string[]>;
  readonly caseless: Map<string, string[]>;
  /** All that can join the letter before it into one character. */
  readonly marks: Set<string>;
}

/** No character from here on has a case or a second spelling. */
const END = 0x30000;
const BLOCK = 256;

function readTables(): Tables {
  const tables: Tables = { exact: new Map(), caseless: new Map(), marks: new Set() };
  const add = (table: Tables['exact'], form: string, letter: string): void => {
    if (form !== letter) table.set(form, [...(table.get(form) ?? []), letter]);
  };
  const offsets = [...Array(BLOCK).keys()];
  for (let start = 0; start < END; start += BLOCK) {
    const block = String.fromCodePoint(...offsets.map((offset) => start + offset));
    const hasCases = /\p{Changes_When_Casemapped}/u.test(block);
    if (!hasCases && block.normalize('NFD') === block) continue;
    for (const letter of block) {
      const parts = plainForm(letter, false);
      add(tables.exact, parts, letter);
      add(tables.caseless, hasCases ? plainForm(letter, true) : parts, letter);
      for (const mark of Array.from(parts).slice(1)) tables.marks.add(mark);
    }
  }
  return tables;
}

let tables: Tables | undefined;

/** The characters, other than itself, whose plain form this is. */
export function lettersFor(form: string, ignoresCase: boolean): readonly string[] {
  tables ??= readTables();
  return (ignoresCase ? tables.caseless : tables.exact).get(form) ?? [];
}

/** The marks that would make another letter of the last one, as an acute does of `e`. */
export function marksThatChange(text: string, ignoresCase: boolean): string[] {
  tables ??= readTables();
  const end = plainForm(text, ignoresCase).slice(-8);
  const ends = (ignoresCase ? [end, end.toUpperCase()] : [end]).map((one) => one.normalize());
  return [...tables.marks].filter((mark) =>
    ends.some((one) => (one + mark).normalize() !== one + mark),
  );
}
