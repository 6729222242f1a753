import { invalidArgument, show } from '../../errors.js';
import type { PaginationDefaults } from '../../pagination/index.js';
import type { Item, Keys, Leaf } from '../../typeorm/metadata/property-types.js';
import { isPlainObject, isRecord } from '../../values.js';
import { invalidRule } from './errors.js';
import { type Operator, OPERATORS } from './filters/operators.js';

/** Checked for three steps. Listing longer paths would take the compiler too long on a large schema. */
type Paths<Entity, Ends, Depth extends unknown[] = []> = Depth['length'] extends 3
  ? string
  : {
      [Key in Keys<Entity>]: 0 extends 1 & Entity[Key]
        ? Key | `${Key}.${string}`
        : [Item<Entity[Key]>] extends [Leaf]
          ? Ends extends 'column'
            ? Key
            : never
          : // An object may be a relation, or a column with JSON or a transformer.
            | Key
            | `${Key}.${[Keys<Item<Entity[Key]>>] extends [never] ? string : Paths<Item<Entity[Key]>, Ends, [...Depth, 0]>}`;
    }[Keys<Entity>];

type ColumnPath<Entity> = Paths<Entity, 'column'>;

/** A path with options. */
interface PathRule<Path> {
  readonly path: Path;
  /** Of a JSON key, or of the items of a JSON array. Text unless given. */
  readonly type?: 'text' | 'number' | 'boolean';
}

interface FilterRule<Path> extends PathRule<Path> {
  /** Allows only these. */
  readonly operators?: readonly Operator[];
}

/** Paths, any of which may have a public name: `['name', { city: 'profile.city' }]`. */
type Named<Path, Rule> =
  readonly (Path | Readonly<Record<string, Path | Rule>>)[] | Readonly<Record<string, Path | Rule>>;

type SortTerm<Path extends string> = Path | `-${Path}`;

type NamedScope<Entity> = 'scopeTypes' extends keyof Entity
  ? NonNullable<Entity['scopeTypes']> extends () => { named: infer Scopes }
    ? keyof Scopes & string
    : string
  : string;

/**
 * What a request may ask for. Nothing is allowed unless it is listed.
 *
 * @example
 * const rules: QueryRules<Post> = { filters: ['status', { author: 'author.name' }], sort: ['createdAt'] };
 */
export interface QueryRules<Entity> {
  readonly filters?: Named<ColumnPath<Entity>, FilterRule<ColumnPath<Entity>>>;
  readonly sort?: Named<ColumnPath<Entity>, PathRule<ColumnPath<Entity>>>;
  /** Of an entity that has columns listed here, only those and its primary key are loaded. */
  readonly fields?: readonly ColumnPath<Entity>[];
  /** A path also allows those that it begins with. */
  readonly include?: readonly Paths<Entity, 'relation'>[];
  /** The columns that `search=` looks in. */
  readonly search?: readonly ColumnPath<Entity>[];
  /** The named scopes that `scope=` may add. They get no arguments. */
  readonly scopes?: readonly NamedScope<Entity>[];
  /** Holds unless the request, the builder or a named scope gives an order. `-` is descending. */
  readonly defaultSort?: SortTerm<ColumnPath<Entity>> | readonly SortTerm<ColumnPath<Entity>>[];
  /** Where `sort` and `defaultSort` put NULLs, in either direction. Unless given, the database decides. */
  readonly nulls?: 'first' | 'last';
  /** The page size of a request that gives none. 20 unless given. */
  readonly defaultLimit?: number;
  /** A greater page size is cut to this. */
  readonly maxLimit?: number;
  /** Encrypts cursors, which otherwise show the values that a page is sorted by. */
  readonly cursorSecret?: string | readonly string[];
}

/** The entity is inferred from the other arguments alone. `NoInfer` would need TypeScript 5.4. */
export type RulesFor<Entity> = QueryRules<[Entity][Entity extends unknown ? 0 : never]>;

export type ListedPath = FilterRule<string>;

/** The rules in one form, with their paths still unchecked. Maps go from public name to path. */
export interface Listed {
  readonly filters: ReadonlyMap<string, ListedPath>;
  readonly sort: ReadonlyMap<string, ListedPath>;
  readonly fields: readonly string[];
  readonly include: readonly string[];
  readonly search: readonly string[];
  readonly scopes: readonly string[];
  readonly defaultSort: readonly string[];
  readonly nulls: 'first' | 'last' | undefined;
  readonly defaultLimit: number | undefined;
  readonly maxLimit: number | undefined;
  readonly cursorSecret: PaginationDefaults['cursorSecret'];
}

export function listedIn(rules: unknown, entityName: string): Listed {
  if (!isRecord(rules)) throw invalidArgument('A query', 'an object of rules', rules);

  const text = (rule: string, value: unknown): string => {
    if (typeof value === 'string' && value) return value;
    throw invalidRule(entityName, rule, `takes names, not ${show(value)}.`);
  };
  const items = (rule: string): unknown[] => [(rules[rule] as unknown) ?? []].flat();
  const list = (rule: string): string[] => items(rule).map((item) => text(rule, item));
  const oneOf = <T>(
    rule: string,
    what: string,
    value: unknown,
    known: readonly T[],
  ): T | undefined => {
    if (value === undefined || known.includes(value as T)) return value as T | undefined;
    throw invalidRule(entityName, rule, `takes ${known.join(', ')}${what}, not ${show(value)}.`);
  };
  const pathRule = (rule: string, given: unknown): ListedPath => {
    if (!isPlainObject(given)) return { path: text(rule, given) };
    const names = ['path', 'type', ...(rule === 'filters' ? ['operators'] : [])];
    for (const name of Object.keys(given)) oneOf(rule, ' under a public name', name, names);
    const { path, type, operators } = given as Record<string, unknown>;
    return {
      path: text(rule, path),
      type: oneOf(rule, ' as a type', type, ['text', 'number', 'boolean'] as const),
      operators:
        operators === undefined
          ? undefined
          : [operators]
              .flat()
              .flatMap((name) => oneOf(rule, ' as operators', name, OPERATORS) ?? []),
    };
  };
  const named = (rule: string): Map<string, ListedPath> =>
    new Map(
      items(rule).flatMap((item): [string, ListedPath][] =>
        isRecord(item)
          ? Object.entries(item).map(([name, path]) => [name, pathRule(rule, path)])
          : [[text(rule, item), pathRule(rule, item)]],
      ),
    );
  const defaultLimit = rules.defaultLimit as number | undefined;
  if (defaultLimit !== undefined && !(Number.isSafeInteger(defaultLimit) && defaultLimit > 0))
    throw invalidRule(
      entityName,
      'defaultLimit',
      `takes a whole number from 1, not ${show(defaultLimit)}.`,
    );

  const listed: Listed = {
    filters: named('filters'),
    sort: named('sort'),
    fields: list('fields'),
    include: list('include'),
    search: list('search'),
    scopes: list('scopes'),
    defaultSort: list('defaultSort').flatMap((terms) =>
      terms.split(',').map((term) => term.trim()),
    ),
    nulls: oneOf('nulls', '', rules.nulls, ['first', 'last'] as const),
    defaultLimit,
    maxLimit: rules.maxLimit as number | undefined,
    cursorSecret: rules.cursorSecret as PaginationDefaults['cursorSecret'],
  };
  const unknown = Object.keys(rules).find((rule) => !Object.hasOwn(listed, rule));
  if (unknown === undefined) return listed;
  throw invalidRule(entityName, unknown, `does not exist. Use ${Object.keys(listed).join(', ')}.`);
}
