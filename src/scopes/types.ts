/* eslint-disable @typescript-eslint/no-explicit-any -- a scope declares its own argument type */
import type { FindOptionsWhere, ObjectLiteral, SelectQueryBuilder } from 'typeorm';
import type { RequestContext } from '../context.js';

type BuilderOf<Entity> = SelectQueryBuilder<Entity extends ObjectLiteral ? Entity : ObjectLiteral>;

type Where<Entity> = {
  [Property in keyof FindOptionsWhere<Entity>]?: FindOptionsWhere<Entity>[Property] | null;
};

// As a method, so that a default scope may declare the part of the context that it needs.
type ScopeFunction<Entity, Third> = {
  run(qb: BuilderOf<Entity>, alias: string, third: Third): unknown;
}['run'];

type Scope<Entity, Third> = ScopeFunction<Entity, Third> | Where<Entity> | readonly Where<Entity>[];

/**
 * Named scopes by name: functions, `where` objects, or lists of those objects.
 *
 * @example
 * const scopes = { drafts: { status: 'draft' } } satisfies ScopeMap<Post>;
 */
export type ScopeMap<Entity> = Record<string, Scope<Entity, any>>;

/** Default scopes by name. A function gets the request context as its third argument. */
export type DefaultScopeMap<Entity> = Record<string, Scope<Entity, RequestContext>>;

/** A scope function, under the name that typeorm-scoped gives it. */
export type ScopeQB<Entity> = (
  qb: BuilderOf<Entity>,
  alias: string,
  third?: any,
) => BuilderOf<Entity>;

/** Scope functions by name, under the name that typeorm-scoped gives them. */
export type ScopeObjectKeys<Entity> = Record<string, ScopeQB<Entity>>;

/**
 * Has the compiler check an entity's scope names and arguments.
 *
 * @example
 * class Post {
 *   declare scopeTypes?: ScopeTypes<{ named: typeof scopes; defaults: typeof defaultScopes }>;
 * }
 */
// A function, so that TypeORM's types do not take the property for a column. Its argument is an
// object type because those are resolved lazily, and the scopes' types refer back to the entity.
export type ScopeTypes<Declared> = () => Declared;

/**
 * An entity, for inferring its `scopeTypes` from the `this` of a call. Inferred there and not from
 * the class's type parameter, they leave generic code and the variance of TypeORM's types alone.
 */
export type Typed<Named, Defaults> =
  { scopeTypes?: ScopeTypes<{ named?: Named; defaults?: Defaults }> } | object;

type ArgumentsOf<Body> = 0 extends 1 & Body
  ? [args?: object]
  : Body extends (qb: any, alias: any, ...rest: infer Rest) => unknown
    ? Rest extends []
      ? []
      : object extends Rest[0]
        ? [args?: Rest[0]]
        : [args: Rest[0]]
    : [];

export type ScopeName<Named> = unknown extends Named ? string : keyof Named & string;

export type ScopeArguments<Named, Name> = unknown extends Named
  ? [args?: object]
  : ArgumentsOf<Named[Name & keyof Named]>;

/** The names that may be given without arguments. */
export type PlainScopeName<Named> = unknown extends Named
  ? string
  : { [Name in keyof Named]: [] extends ArgumentsOf<Named[Name]> ? Name : never }[keyof Named] &
      string;

export type DefaultScopeName<Defaults> = ScopeName<Defaults> | 'tenant';

type Row<Value> =
  NonNullable<Awaited<Value>> extends readonly (infer Item)[] ? Item : NonNullable<Awaited<Value>>;

/** The entity at the end of a path such as `'comments.author'`. */
export type EntityAt<Entity, Path extends string> = Path extends `${infer Head}.${infer Rest}`
  ? EntityAt<EntityAt<Entity, Head>, Rest>
  : Path extends keyof Entity
    ? Row<Entity[Path]>
    : ObjectLiteral;

/** What the callback of `scopeRelation` gets. Each method returns a new value. */
export interface RelationScopes<Entity> {
  /** Exists as a type only. */
  readonly entity?: Entity & object;
  scoped<Named, Name extends ScopeName<Named>>(
    this: { entity?: Typed<Named, unknown> },
    name: Name,
    ...args: ScopeArguments<Named, Name>
  ): this;
  scoped<Named>(this: { entity?: Typed<Named, unknown> }, ...names: PlainScopeName<Named>[]): this;
  unscoped<Defaults>(
    this: { entity?: Typed<unknown, Defaults> },
    ...names: DefaultScopeName<Defaults>[]
  ): this;
  withDeleted(): this;
  onlyDeleted(): this;
  scopeRelation<Path extends string>(path: Path, choose: ChooseRelation<Entity, Path>): this;
}

export type ChooseRelation<Entity, Path extends string> = (
  relation: RelationScopes<EntityAt<Entity, Path>>,
) => { readonly entity?: unknown; withDeleted(): unknown };
