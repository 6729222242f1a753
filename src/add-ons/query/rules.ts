import { invalidArgument, show } from '../../errors.js';
import type { PaginationDefaults } from '../../pagination/index.js';
import type { Item, Keys, Leaf } from '../../typeorm/metadata/property-types.js';
import { isRecord } from '../../values.js';
import { invalidRule } from './errors.js';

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
            Key | `${Key}.${Paths<Item<Entity[Key]>, Ends, [...Depth, 0]>}`;
    }[Keys<Entity>];

type ColumnPath<Entity> = Paths<Entity, 'column'>;

/** Paths, any of which may have a public name: `['name', { city: 'profile.city' }]`. */
type Named<Path> =
  readonly (Path | Readonly<Record<string, Path>>)[] | Readonly<Record<string, Path>>;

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
  readonly filters?: Named<ColumnPath<Entity>>;
  readonly sort?: Named<ColumnPath<Entity>>;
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
  /** A greater page size is cut to this. */
  readonly maxLimit?: number;
  /** Encrypts cursors, which otherwise show the values that a page is sorted by. */
  readonly cursorSecret?: string | readonly string[];
}

/** The entity is inferred from the other arguments alone. `NoInfer` would need TypeScript 5.4. */
export type RulesFor<Entity> = QueryRules<[Entity][Entity extends unknown ? 0 : never]>;

/** The rules in one form, with their paths still unchecked. Maps go from public name to path. */
export interface Listed {
  readonly filters: ReadonlyMap<string, string>;
  readonly sort: ReadonlyMap<string, string>;
  readonly fields: readonly string[];
  readonly include: readonly string[];
  readonly search: readonly string[];
  readonly scopes: readonly string[];
  readonly defaultSort: readonly string[];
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
  const named = (rule: string): Map<string, string> =>
    new Map(
      items(rule).flatMap((item): [string, string][] =>
        isRecord(item)
          ? Object.entries(item).map(([name, path]) => [name, text(rule, path)])
          : [[text(rule, item), text(rule, item)]],
      ),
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
    maxLimit: rules.maxLimit as number | undefined,
    cursorSecret: rules.cursorSecret as PaginationDefaults['cursorSecret'],
  };
  const unknown = Object.keys(rules).find((rule) => !Object.hasOwn(listed, rule));
  if (unknown === undefined) return listed;
  throw invalidRule(entityName, unknown, `does not exist. Use ${Object.keys(listed).join(', ')}.`);
}
