import type { TextMatch } from '../../../dialects/values/text-matches.js';
import type { ValueKind } from '../../../dialects/values/value-kinds.js';

type Matching = Omit<TextMatch, 'text'>;

export const TEXT_OPERATORS = {
  ieq: { where: 'whole', ignoresCase: true },
  ine: { where: 'whole', ignoresCase: true },
  contains: { where: 'anywhere', ignoresCase: false },
  icontains: { where: 'anywhere', ignoresCase: true },
  startswith: { where: 'start', ignoresCase: false },
  istartswith: { where: 'start', ignoresCase: true },
  endswith: { where: 'end', ignoresCase: false },
  iendswith: { where: 'end', ignoresCase: true },
} as const satisfies Record<string, Matching>;

export const SIGNS = { lt: '<', lte: '<=', gt: '>', gte: '>=' } as const;

const EQUALITY = ['eq', 'ne', 'in', 'notin', 'isnull'] as const;
const ORDER = [...(Object.keys(SIGNS) as (keyof typeof SIGNS)[]), 'between'] as const;
const TEXT = Object.keys(TEXT_OPERATORS) as (keyof typeof TEXT_OPERATORS)[];
const ITEMS = ['has', 'hasany'] as const;

export const OPERATORS = [...EQUALITY, ...ORDER, ...TEXT, ...ITEMS, 'all'] as const;

export type Operator = (typeof OPERATORS)[number];

const SPELLINGS = new Map<string, Operator>([
  ...OPERATORS.map((operator) => [operator, operator] as const),
  ['matches', 'eq'],
  ['imatches', 'ieq'],
]);

export function operatorNamed(name: string): Operator | undefined {
  return SPELLINGS.get(name.toLowerCase());
}

export function isTextOperator(operator: Operator): operator is keyof typeof TEXT_OPERATORS {
  return operator in TEXT_OPERATORS;
}

/** Enums and UUIDs have no order that the databases agree on. */
function operatorsOfKind(kind: ValueKind): readonly Operator[] {
  if (kind === 'other') return ['isnull'];
  if (kind === 'boolean') return EQUALITY;
  if (kind === 'enum' || kind === 'uuid') return [...EQUALITY, ...TEXT];
  return kind === 'text' ? [...EQUALITY, ...ORDER, ...TEXT] : [...EQUALITY, ...ORDER];
}

export interface Traits {
  readonly kind: ValueKind;
  /** It may hold an array whose items can be compared. */
  readonly hasItems: boolean;
  readonly isToMany: boolean;
}

export function operatorsFor({ kind, hasItems, isToMany }: Traits): readonly Operator[] {
  const all = isToMany && kind !== 'other' ? (['all'] as const) : [];
  return [...operatorsOfKind(kind), ...(hasItems ? ITEMS : []), ...all];
}

export const takesList = (operator: Operator): boolean =>
  ['in', 'notin', 'between', 'has', 'hasany', 'all'].includes(operator);
