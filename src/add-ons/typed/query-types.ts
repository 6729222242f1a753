import type { EntitySchema, FindOperator, ObjectLiteral, SelectQueryBuilder } from 'typeorm';
import type { CursorPage, CursorPaginateOptions } from '../../pagination/cursor/index.js';
import type { CountMode, Page, PageOptions } from '../../pagination/numbered/index.js';
import type {
  ChooseRelation,
  DefaultScopeName,
  PlainScopeName,
  ScopeArguments,
  ScopeName,
} from '../../scopes/index.js';
import type { Item } from '../../typeorm/metadata/property-types.js';
import type {
  Path,
  PathOf,
  RelationPath,
  Source,
  Sources,
  ValueAt,
  Widened,
} from './path-types.js';

/** An aggregate. `value` exists as a type only. */
export interface Computed<Value> {
  readonly value: Value;
}

/** A query that has its selection. `rows` exists as a type only. */
export interface Rows<Row> {
  readonly rows: Row;
}

/** An entity, or the rows of a query. */
export type Table<Row> = (abstract new (...args: never[]) => Row) | EntitySchema<Row> | Rows<Row>;

type With<In extends Sources, Alias extends string, Row, Absent> = In &
  Record<Alias, Source<Row, Absent>>;

type New<In, Alias extends string> = Alias & (Alias extends keyof In ? never : unknown);

/** The value of the one column of a row. */
type Only<Row> = {
  [Key in keyof Row]: [Exclude<keyof Row, Key>] extends [never] ? Row[Key] : never;
}[keyof Row];

/** What the callback of a selection or of a subquery gets. */
export interface Tools<In extends Sources> {
  /** Starts a subquery, which may refer to the aliases around it. */
  from: <Row, Alias extends string>(
    table: Table<Row>,
    alias: New<In, Alias>,
  ) => TypedQuery<With<In, Alias, Row, never>, Row>;
  /** Of the rows, or of those in which a column is not NULL. */
  count: (path?: Path<In>) => Computed<number>;
  countDistinct: (path: Path<In>) => Computed<number>;
  sum: <Given extends PathOf<In, number | bigint | string>>(
    path: Given,
  ) => Computed<Widened<ValueAt<In, Given>> | null>;
  avg: (path: PathOf<In, number | bigint | string>) => Computed<number | null>;
  min: <Given extends PathOf<In, number | bigint | string | Date>>(
    path: Given,
  ) => Computed<ValueAt<In, Given> | null>;
  max: <Given extends PathOf<In, number | bigint | string | Date>>(
    path: Given,
  ) => Computed<ValueAt<In, Given> | null>;
}

type Subquery<In extends Sources, Row> = Rows<Row> | ((tools: Tools<In>) => Rows<Row>);

type Kind<In extends Sources, Given> = Widened<NonNullable<ValueAt<In, Given>>>;

type Test<Value> =
  Value | FindOperator<NonNullable<Value>> | FindOperator<Widened<NonNullable<Value>>>;

type Group<In extends Sources> = (group: Conditions<In>) => Conditions<In>;

/** Each call joins its condition to all that came before, so `a.orWhere(b).where(c)` is `(a OR b) AND c`. */
export interface Conditions<In extends Sources> {
  /** `null` is `IS NULL`, and `undefined` is refused. */
  where<Given extends Path<In>>(path: Given, test: Test<ValueAt<In, Given>>): this;
  where(group: Group<In>): this;
  andWhere<Given extends Path<In>>(path: Given, test: Test<ValueAt<In, Given>>): this;
  andWhere(group: Group<In>): this;
  orWhere<Given extends Path<In>>(path: Given, test: Test<ValueAt<In, Given>>): this;
  orWhere(group: Group<In>): this;
  /** Compares a column with another, or with a subquery of one value. */
  whereColumns<Given extends Path<In>>(
    path: Given,
    sign: '=' | '!=' | '<' | '<=' | '>' | '>=',
    other: PathOf<In, Kind<In, Given>> | Subquery<In, Record<string, Kind<In, Given> | null>>,
  ): this;
  whereIn<Given extends Path<In>>(
    path: Given,
    rows: Subquery<In, Record<string, Kind<In, Given> | null>>,
  ): this;
  /** Unlike SQL's, it is not undone by a NULL among the rows. */
  whereNotIn<Given extends Path<In>>(
    path: Given,
    rows: Subquery<In, Record<string, Kind<In, Given> | null>>,
  ): this;
  whereExists(rows: Subquery<In, unknown>): this;
  whereNotExists(rows: Subquery<In, unknown>): this;
}

type Selection<In extends Sources> = Record<string, Path<In> | Computed<unknown> | Rows<object>>;

type Selected<In extends Sources, Chosen> = {
  -readonly [Name in keyof Chosen]: Chosen[Name] extends Computed<infer Value>
    ? Value
    : Chosen[Name] extends Rows<infer Row>
      ? Only<Row> | null
      : ValueAt<In, Chosen[Name]>;
};

type ScopesOf<Entity, Kind extends 'named' | 'defaults'> = 'scopeTypes' extends keyof Entity
  ? NonNullable<Entity['scopeTypes']> extends () => Record<Kind, infer Scopes>
    ? Scopes
    : unknown
  : unknown;

type Join<In extends Sources, Root, Row, Absent> = (<
  Given extends RelationPath<In>,
  Alias extends string,
>(
  relation: Given,
  alias: New<In, Alias>,
  on?: Group<With<In, Alias, Item<ValueAt<In, Given>>, never>>,
) => TypedQuery<With<In, Alias, Item<ValueAt<In, Given>>, Absent>, Root, Row>) &
  (<Joined, Alias extends string>(
    table: Table<Joined>,
    alias: New<In, Alias>,
    on: Group<With<In, Alias, Joined, never>>,
  ) => TypedQuery<With<In, Alias, Joined, Absent>, Root, Row>);

type Result<Root, Row> = [Row] extends [undefined] ? Root : Row;

/** A query whose aliases, paths and values the compiler checks. Each method returns a new one. */
export interface TypedQuery<In extends Sources, Root, Row = undefined>
  extends Conditions<In>, Rows<Row> {
  readonly innerJoin: Join<In, Root, Row, never>;
  readonly leftJoin: Join<In, Root, Row, null>;
  /** Names the columns of the result, in place of any earlier selection. */
  select<const Chosen extends Selection<In>>(
    chosen: Chosen | ((tools: Tools<In>) => Chosen),
  ): TypedQuery<In, Root, Selected<In, Chosen>>;
  /** As a subquery, the number of its rows. */
  count(): Computed<number>;
  distinct(): this;
  /** PostgreSQL only. */
  distinctOn(...paths: Path<In>[]): this;
  groupBy(...paths: Path<In>[]): this;
  having<Name extends keyof Row & string>(selected: Name, test: Test<Row[Name]>): this;
  having<Value>(aggregate: (tools: Tools<In>) => Computed<Value>, test: Test<Value>): this;
  andHaving<Name extends keyof Row & string>(selected: Name, test: Test<Row[Name]>): this;
  andHaving<Value>(aggregate: (tools: Tools<In>) => Computed<Value>, test: Test<Value>): this;
  /** As `orWhere`, it joins its condition to all that came before. */
  orHaving<Name extends keyof Row & string>(selected: Name, test: Test<Row[Name]>): this;
  orHaving<Value>(aggregate: (tools: Tools<In>) => Computed<Value>, test: Test<Value>): this;
  /** Adds a key to the order. */
  orderBy(
    key: Path<In> | (keyof Row & string) | ((tools: Tools<In>) => Computed<unknown>),
    direction?: 'ASC' | 'DESC',
    nulls?: 'NULLS FIRST' | 'NULLS LAST',
  ): this;
  /** Counts rows if there is a selection, and else entities. */
  limit(count: number): this;
  offset(count: number): this;
  /** `getOne` throws unless the entity has this version, or this update date. */
  setLock(mode: 'optimistic', version: number | Date): this;
  setLock(
    mode: 'pessimistic_read' | 'pessimistic_write' | 'for_no_key_update' | 'for_key_share',
    of?: (keyof In & string)[],
  ): this;
  setOnLocked(action: 'nowait' | 'skip_locked'): this;

  scoped<Name extends ScopeName<ScopesOf<Root, 'named'>>>(
    name: Name,
    ...args: ScopeArguments<ScopesOf<Root, 'named'>, Name>
  ): this;
  scoped(...names: PlainScopeName<ScopesOf<Root, 'named'>>[]): this;
  unscoped(...names: DefaultScopeName<ScopesOf<Root, 'defaults'>>[]): this;
  /** Of the queried entity, and not of its relations. */
  withDeleted(): this;
  onlyDeleted(): this;
  scopeRelation<Given extends string>(path: Given, choose: ChooseRelation<Root, Given>): this;

  getRawMany(this: Rows<object>): Promise<Row[]>;
  getRawOne(this: Rows<object>): Promise<Row | null>;
  /** The selected rows, one at a time, in the context of this call. */
  stream(this: Rows<object>): AsyncGenerator<Row, void, undefined>;
  /** The entities of a query without a selection. */
  getMany(this: Rows<undefined>): Promise<Root[]>;
  /** The first of them. */
  getOne(this: Rows<undefined>): Promise<Root | null>;
  getOneOrFail(this: Rows<undefined>): Promise<Root>;
  /** The number of the selected rows, or else of entities, whatever the limit and the offset. */
  getCount(): Promise<number>;
  getManyAndCount(this: Rows<undefined>): Promise<[Root[], number]>;
  /** A page of the selected rows, or else of entities. */
  paginate<Count extends CountMode = 'exact'>(
    options?: PageOptions<Count>,
  ): Promise<Page<Result<Root, Row>, Count>>;
  cursorPaginate(
    this: Rows<undefined>,
    options?: Pick<
      CursorPaginateOptions<Root>,
      'first' | 'after' | 'last' | 'before' | 'maxLimit' | 'cursorSecret'
    >,
  ): Promise<CursorPage<Root>>;
  getSql(): string;
  /** A new builder of TypeORM, whose raw values are as the driver gives them. */
  toBuilder(): SelectQueryBuilder<Root & ObjectLiteral>;
}
