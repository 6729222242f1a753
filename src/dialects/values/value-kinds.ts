/** What a person would call the values of a column. */
export type ValueKind =
  | 'boolean'
  | 'integer'
  | 'decimal'
  | 'float'
  | 'text'
  | 'enum'
  | 'uuid'
  | 'date'
  | 'moment'
  | 'time'
  | 'other';

/** A column as it was declared. That is known before there is a data source. */
export interface ColumnDeclaration {
  readonly type?: unknown;
  readonly enum?: readonly (string | number)[] | undefined;
  readonly isArray?: boolean | undefined;
}

const CLASSES = new Map<unknown, string>([
  [Boolean, 'boolean'],
  [Number, 'integer'],
  [String, 'text'],
  [Date, 'datetime'],
]);

const TYPES: readonly (readonly [ValueKind, RegExp])[] = [
  ['boolean', /^bool(ean)?$/],
  ['integer', /^((tiny|small|medium|big|unsigned big )?int(eger|\d+)?|year)$/],
  ['decimal', /^(numeric|decimal|dec|fixed|number)$/],
  ['float', /^(float\d*|real|double( precision)?)$/],
  ['uuid', /^(uuid|uniqueidentifier)$/],
  ['date', /^date$/],
  ['moment', /^(timestamp|datetime)/],
  ['time', /^time/],
  ['text', /char|text$|clob$|^string$|enum$/],
];

export function valueKindOf({ type, enum: members, isArray }: ColumnDeclaration): ValueKind {
  const name = typeof type === 'string' ? type.toLowerCase() : CLASSES.get(type);
  if (isArray || name === undefined) return 'other';
  const kind = TYPES.find(([, pattern]) => pattern.test(name))?.[0] ?? 'other';
  return kind === 'text' && members ? 'enum' : kind;
}

export function isJson({ type, isArray }: ColumnDeclaration): boolean {
  return !isArray && typeof type === 'string' && /^(jsonb?|simple-json)$/.test(type);
}

/** That of one item, if the column holds a list that is not JSON. */
export function itemDeclarationOf({
  type,
  enum: members,
  isArray,
}: ColumnDeclaration): ColumnDeclaration | undefined {
  if (isArray) return { type, enum: members };
  if (type === 'set') return { type: 'text', enum: members };
  return type === 'simple-array' ? { type: 'text' } : undefined;
}
