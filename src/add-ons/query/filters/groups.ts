import { invalidQuery } from '../errors.js';
import { gathered, LIMITS, parametersOf } from '../input.js';
import { isPlaceInList, nameOf } from '../parsing/keys.js';
import type { Leaf } from '../parsing/leaves.js';
import { tooMuch } from '../parsing/limits.js';
import { BARE } from '../parsing/query-string.js';
import type { Field } from '../paths.js';
import { type Condition, filtersIn, type Group } from './filters.js';

type Listed = ReadonlyMap<string, Field>;

const WORDS = ['or', 'and', 'not'] as const;

/** A listed name beats the word. */
function wordOf(part: string | undefined, listed: Listed): Group['word'] | undefined {
  const word = WORDS.find((one) => one === part?.toLowerCase());
  const isListed = (name: string): boolean => name.split('.')[0] === part;
  return word && ![...listed.keys()].some(isListed) ? word : undefined;
}

/** `filter` is the place of the word in the JSON:API spelling, and the flat one has none before it. */
const startOf = ({ parts }: Leaf): number => (parts[0] === 'filter' ? 1 : 0);

export function isInGroup(leaf: Leaf, listed: Listed): boolean {
  return wordOf(leaf.parts[startOf(leaf)], listed) !== undefined;
}

/** Splits leaves by all their parts up to a depth. */
function splitAt(leaves: readonly Leaf[], depthOf: (leaf: Leaf) => number): [string[], Leaf[]][] {
  const branches = new Map<string, [string[], Leaf[]]>();
  for (const leaf of leaves) {
    const start = leaf.parts.slice(0, depthOf(leaf) + 1);
    const branch = branches.get(nameOf(start)) ?? [start, []];
    branch[1].push(leaf);
    branches.set(nameOf(start), branch);
  }
  return [...branches.values()];
}

/** What must all hold inside one pair of brackets. Blank values are no filters, so it may be nothing. */
function membersIn(start: readonly string[], leaves: readonly Leaf[], listed: Listed): Condition[] {
  const depth = start.length;
  const nested = leaves.filter(({ parts }) => wordOf(parts[depth], listed));
  const plain = leaves
    .filter((leaf) => !nested.includes(leaf))
    .map(({ parts, value }) => ({ parts: [nameOf(start), ...parts.slice(depth)], value }));
  return [
    ...gathered(parametersOf(plain)).flatMap((one) => filtersIn(one, one.path.slice(1), listed)),
    ...splitAt(nested, () => depth).flatMap((branch) => groupIn(...branch, listed)),
  ];
}

function groupIn(start: readonly string[], leaves: readonly Leaf[], listed: Listed): Group[] {
  const depth = start.length;
  const word = wordOf(start.at(-1), listed) ?? 'and';
  const example = `${nameOf(start)}${word === 'not' ? '' : '[0]'}[name]=value`;
  const sent = leaves.filter(({ parts, value }) => parts.length > depth || value !== '');
  if (word !== 'not' && sent.length === 1 && isEmptyList(sent[0], depth))
    return [{ word, members: [] }];

  for (const { parts, value } of sent) {
    const [index, name] = word === 'not' ? ['0', parts[depth]] : parts.slice(depth);
    // Parsers disagree on whether two keys after `[]` are one object or two.
    if (!index || !isPlaceInList(index, depth) || !name || isPlaceInList(name, depth))
      throw invalidQuery(
        nameOf(parts),
        `is no filter${value === BARE ? ', and has no value' : ''}. Write it as ${example}.`,
      );
  }
  const members =
    word === 'not'
      ? membersIn(start, sent, listed)
      : splitAt(sent, () => depth)
          .map((branch): Group => ({ word: 'and', members: membersIn(...branch, listed) }))
          .filter((one) => one.members.length > 0);
  return members.length > 0 ? [{ word, members }] : [];
}

function isEmptyList(leaf: Leaf | undefined, depth: number): boolean {
  return leaf?.parts.length === depth && Array.isArray(leaf.value);
}

/** Reads `filter[or][0][status]=draft`, `or[1][views__gt]=9`, `and` likewise, and `filter[not][status]=draft`. */
export function groupsIn(leaves: readonly Leaf[], listed: Listed): Group[] {
  return splitAt(leaves, startOf).flatMap((branch) => groupIn(...branch, listed));
}

/** Each may become a subquery, and a database takes ever longer to plan each further one. */
function branchesOf(conditions: readonly Condition[]): number {
  return conditions.reduce((sum, one) => {
    if (!('word' in one)) return sum;
    const isBranch = one.word === 'not' || one.members.some((member) => !('word' in member));
    return sum + Number(isBranch) + branchesOf(one.members);
  }, 0);
}

export function assertFewBranches(conditions: readonly Condition[]): void {
  if (branchesOf(conditions) > LIMITS.branches)
    throw tooMuch(`${LIMITS.branches} branches of or, and and not, and values of all`);
}
