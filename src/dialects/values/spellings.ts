import { lettersFor, plainForm } from './letters.js';

/** For each place in a stored text, the characters that may stand there. */
export type Spelling = readonly (readonly string[])[];

/** All the ways to store a text. */
export interface Pattern {
  /** The spellings of each letter with its marks, or of letters that one character can stand for, as `ß` does. The first is the plain form. */
  readonly pieces: readonly (readonly Spelling[])[];
  /** Replacements that, in this order, turn each other spelling into the first. */
  readonly rewrites: readonly (readonly [string, string])[];
}

/** A letter with its marks, or a Korean syllable in parts. */
const CLUSTER = /.[\p{Mark}\u1160-\u11ff]*/gsu;

/** No character has more parts. */
const MOST_PARTS = 4;

/** MariaDB compiles a pattern into 64 kB at most, and a character takes up to 14 bytes of those. */
const MOST_CHARACTERS = 4000;

const DOT = '\u0307';

/** The text as it was typed, composed and decomposed. */
export function formsOf(text: string): string[] {
  return [...new Set([text.normalize('NFC'), text.normalize('NFD'), text])];
}

function unique<T>(items: readonly T[]): T[] {
  return [...new Map(items.map((item) => [JSON.stringify(item), item])).values()];
}

/** `I` stays apart, since it is the capital of both `i` and the Turkish `ı`. */
function partsOf(text: string, ignoresCase: boolean): string[] {
  return text === 'I' ? [text] : Array.from(plainForm(text, ignoresCase));
}

/** The single characters that stand for these parts. */
function charactersFor(parts: readonly string[], text: string, ignoresCase: boolean): string[] {
  const form = plainForm(parts.join(''), ignoresCase);
  const others = lettersFor(form, ignoresCase);
  if (parts.length > 1) return [...others];
  // A mere double, as the Kelvin sign is of K, would keep an index from serving a prefix.
  if (!ignoresCase) return [form, ...others.filter((other) => text.includes(other))];
  return [form, ...others, ...(parts[0] === 'I' ? ['ı'] : form === 'ı' ? ['I'] : [])];
}

/** Marks above and below a letter may be stored in either order. */
function ordersOf(cluster: string, ignoresCase: boolean): string[][] {
  const plain = partsOf(cluster, ignoresCase);
  const [first = '', ...marks] = cluster.normalize('NFD');
  // The Greek iota below a letter has a case, and always comes last.
  const swapped = marks.includes('\u0345') ? cluster : first + marks.reverse().join('');
  const orders = [cluster, cluster.normalize(), swapped]
    .filter((other) => other.normalize() === cluster.normalize())
    .map((other) => other.match(/i\u0307|I\u0307|./gsu) ?? [])
    .map((letters) => letters.flatMap((letter) => partsOf(letter, ignoresCase)));
  return unique([plain, ...orders]);
}

/** Joins neighbours that one character can stand for. */
function groupsOf(text: string, ignoresCase: boolean): string[][][] {
  const groups: string[][][] = [];
  for (const cluster of text.match(CLUSTER) ?? []) {
    const orders = ordersOf(cluster, ignoresCase);
    const [[before = []] = [], [parts = []]] = [groups.at(-1), orders];
    const joins =
      before.length > 0 &&
      before.length + parts.length <= MOST_PARTS &&
      charactersFor([...before.slice(-1), ...parts.slice(0, 1)], text, ignoresCase).length > 0;
    const starts = (joins ? groups.pop() : undefined) ?? [[]];
    groups.push(starts.flatMap((start) => orders.map((order) => [...start, ...order])));
  }
  return groups;
}

/** Not so for marks without a letter, nor where folding changes a mark that is out of its order. */
function isReordered(parts: readonly string[], plain: readonly string[]): boolean {
  return (
    parts.length === plain.length &&
    parts[0] === plain[0] &&
    !/\p{Cased}/u.test(parts.slice(1).join(''))
  );
}

function patternOf(text: string, ignoresCase: boolean): Pattern | undefined {
  const composed = new Set<string>();
  const reordered = new Map<string, string>();
  const spellingsOf = (parts: readonly string[]): Spelling[] => {
    if (parts.length === 0) return [[]];
    return parts.flatMap((_, last) => {
      const head = parts.slice(0, last + 1);
      const characters = charactersFor(head, text, ignoresCase);
      if (characters.length === 0) return [];
      const starts: Spelling[] = [[characters]];
      if (last > 0) for (const character of characters) composed.add(character);
      else if (ignoresCase && characters.includes('İ')) {
        starts.push([['i', 'I'], [DOT]]);
        for (const letter of 'iI') reordered.set(letter + DOT, 'i');
      }
      const rests = spellingsOf(parts.slice(last + 1));
      return starts.flatMap((start) => rests.map((rest) => [...start, ...rest]));
    });
  };

  const pieces: Spelling[][] = [];
  let size = 0;
  for (const orders of groupsOf(text, ignoresCase)) {
    const [plain = [], ...others] = orders;
    if (plain.length > 2 * MOST_PARTS || !others.every((other) => isReordered(other, plain)))
      return undefined;
    for (const other of others) reordered.set(other.slice(1).join(''), plain.slice(1).join(''));
    // A spelling that came twice would double the ways in which a match can fail.
    const piece = unique(orders.flatMap(spellingsOf));
    size += piece.flat(2).length;
    if (size > MOST_CHARACTERS) return undefined;
    pieces.push(piece);
  }
  const decomposed = [...composed].map((one) => [one, plainForm(one, ignoresCase)] as const);
  return { pieces, rewrites: [...decomposed, ...reordered] };
}

/** Each character as it is, in any case. */
function literalPattern(text: string, ignoresCase: boolean): Pattern {
  const pieces = Array.from(text, (letter) => [
    [ignoresCase ? charactersFor(partsOf(letter, true), text, true) : [letter]],
  ]);
  return { pieces, rewrites: [] };
}

/**
 * A stored text is the same as this one if it fits one of the patterns. Where there are too many
 * spellings, it must be wholly composed, wholly decomposed or as typed.
 */
export function patternsOf(text: string, ignoresCase: boolean): Pattern[] {
  const pattern = patternOf(text, ignoresCase);
  return pattern ? [pattern] : formsOf(text).map((form) => literalPattern(form, ignoresCase));
}
