import { invalidQuery } from '../errors.js';
import { isPlaceInList, nameOf, pathOfParts } from './keys.js';
import type { Leaf } from './leaves.js';

export interface PlacedLeaf extends Leaf {
  /** It is an item of a list of values. */
  readonly isItem: boolean;
  /** It lies in one of several objects of a list. */
  readonly isInOneOfMany: boolean;
}

/** Leaves that go on alike at one depth: by a name, by an index, or alone, as a plain value or after `[]`. */
interface Branch {
  readonly key: string | bigint | Leaf;
  readonly isInList: boolean;
  readonly leaves: [Leaf, ...Leaf[]];
}

function branchesAt(depth: number, leaves: readonly Leaf[]): Branch[] {
  const branches = new Map<Branch['key'], Branch>();
  for (const leaf of leaves) {
    const part = leaf.parts[depth];
    const isInList = part !== undefined && isPlaceInList(part, depth);
    const key = !part ? leaf : isInList ? BigInt(part) : part;
    const known = branches.get(key);
    if (known) known.leaves.push(leaf);
    else branches.set(key, { key, isInList, leaves: [leaf] });
  }
  return [...branches.values()];
}

function assertOneOrder(depth: number, branches: readonly Branch[]): void {
  const hasIndexes = branches.some(({ key }) => typeof key === 'bigint');
  for (const { key, isInList, leaves } of branches) {
    const refusal = (problem: string): Error =>
      invalidQuery(nameOf(pathOfParts(leaves[0].parts.slice(0, depth))), problem);
    if (hasIndexes && typeof key === 'object')
      throw refusal('has items with an index and items without. Give one to all or to none.');
    if (!isInList) continue;
    const isCrowded = leaves.some(({ parts, value }) => {
      const next = parts[depth + 1];
      if (next !== undefined) return isPlaceInList(next, depth + 1);
      return leaves.length > 1 || Array.isArray(value);
    });
    if (isCrowded) throw refusal('has a list in a list, or an index twice. Send one flat list.');
  }
}

function byIndex({ key: one }: Branch, { key: other }: Branch): number {
  if (typeof one === 'bigint' && typeof other === 'bigint') return one < other ? -1 : 1;
  return Number(typeof other === 'bigint') - Number(typeof one === 'bigint');
}

/** Puts the items of each list in the order of their indexes. A gap means nothing, as qs closes it unseen. */
export function placed(leaves: readonly Leaf[], depth = 0, isInOneOfMany = false): PlacedLeaf[] {
  const branches = branchesAt(depth, leaves).sort(byIndex);
  assertOneOrder(depth, branches);
  const goesOn = ({ leaves: [first] }: Branch): boolean => first.parts.length > depth + 1;
  const objects = branches.filter((branch) => branch.isInList && goesOn(branch)).length;

  return branches.flatMap((branch) => {
    const { key, isInList } = branch;
    if (typeof key === 'string' || goesOn(branch))
      return placed(branch.leaves, depth + 1, isInOneOfMany || (isInList && objects > 1));
    // Of `a=1&a[b]=2`, qs makes `['1', { b: '2' }]`, where the client sent no list.
    return { ...branch.leaves[0], isItem: isInList && objects === 0, isInOneOfMany };
  });
}
