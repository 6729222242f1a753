import type { EntityMetadata } from 'typeorm';
import { ScopekitError } from '../../errors.js';
import { nextId } from '../../shared-state.js';
import type {
  Alias,
  Builder,
  Column,
  ExpressionMap,
  Relation,
  Select,
} from '../../typeorm/members.js';
import { type Choices, noChoices } from './choices.js';
import type { Step } from './scope-calls.js';

/** A condition for the rows of a write, and the refusal if one of them fails it. */
export interface RowRule {
  /** Its parameters are added to the builder. */
  readonly condition: (builder: Builder, alias: string) => string;
  readonly refusal: () => Error;
}

/** Rows that a statement wrote, by their values in some unique columns. */
export interface WrittenRows {
  readonly entity: EntityMetadata;
  readonly choices: Choices;
  readonly columns: readonly Column[];
  readonly keys: readonly (readonly unknown[])[];
  /** The keys are what the caller gave. One that names no row was stored as something else. */
  readonly areGiven: boolean;
  /** What they must meet beside their scopes. */
  readonly rules?: readonly RowRule[];
}

/** What we know about a builder. It lives on the expression map and never changes, so clones share it. */
export interface BuilderState {
  /** The choices made on the builder or by its handle, by alias. */
  readonly chosen?: ReadonlyMap<string, Choices>;
  /** Gives the choices for a builder that had no entity yet when it was marked. */
  readonly chooseFor?: (entity: EntityMetadata) => Choices | undefined;
  /** The builders that are made from this one get its `chooseFor` too. */
  readonly handsDown?: boolean;
  /** The builder loads the rows of a relation, so a scope's order, selection and limit are left out. */
  readonly filterOnly?: boolean;
  /** Its joins by entity only find owners that the caller already holds. These have such choices. */
  readonly joinsOwners?: (entity: EntityMetadata) => Choices;
  /** The scopes are part of its SQL already. Holds the choices that each alias was given. */
  readonly applied?: ReadonlyMap<string, Choices>;
  /** Has the last word on a copy that is to load entities, once the scopes have added their joins. */
  readonly afterScopes?: (query: Select) => void;
  /** Adds to the order of a copy, after the scopes have. */
  readonly lastOrder?: (query: Select) => void;
  /** The aliases that options or a request have joined. They take no part in its groups or its lock. */
  readonly addedJoins?: ReadonlySet<string>;
  /** The aliases of the joins that are written as derived tables, for its lock to leave them out. */
  readonly unlockedJoins?: ReadonlySet<string>;
  /** The order that options or a request have replaced. DISTINCT ON still chooses its rows by it. */
  readonly replacedOrder?: ExpressionMap['orderBys'];
  /** Its DISTINCT ON has become a condition. Entities that passed it are loaded with these clauses alone, if any are given. */
  readonly distinct?: { readonly clausesByKey: ExpressionMap['wheres'] | undefined };
  /** Scopes or a request have added to its shape, which may be too much for TypeORM's `take` and its count. */
  readonly takesShaped?: boolean;
  /** The relations that its scopes may load in part. */
  readonly trimmed?: ReadonlySet<Relation>;
  /** The choices of the query whose relation this builder is about to load. */
  readonly ownerChoices?: Choices | undefined;
  /** The foreign keys that it writes were checked together with those of other statements. */
  readonly linksChecked?: boolean;
  /** Whether the rows that it names were found inside the boundaries before the first statement of its call. */
  readonly rowsChecked?: (entity: EntityMetadata) => boolean;
  /** It is a statement of the relation builder. */
  readonly editsRelation?: boolean;
  /** It is the relation builder's update that clears this relation, column by column. */
  readonly unlinks?: Relation | undefined;
  /** Takes the test of the rows that it wrote, to be made after the last statement of a `save`. */
  readonly defer?: (written: WrittenRows) => void;
  /** The same for any other check. */
  readonly postpone?: (check: () => Promise<void>) => void;
  /** What the database generated is paired with its entities by key, also if they declare nothing. */
  readonly readsBackByKey?: boolean;
  /** It is a write that runs as part of another statement. */
  readonly inCommonTable?: boolean;
}

type HasMap = Pick<Builder, 'expressionMap'>;

const STATE: unique symbol = Symbol.for('typeorm-scopekit.builder');
const LINEAGE: unique symbol = Symbol.for('typeorm-scopekit.lineage');

type Carrier = ExpressionMap & { [STATE]?: BuilderState; [LINEAGE]?: number };

const NOTHING_CHOSEN: ReadonlyMap<string, Choices> = new Map();

export function stateOf(builder: HasMap): BuilderState | undefined {
  return (builder.expressionMap as Carrier)[STATE];
}

export function updateState(builder: Builder, changes: BuilderState): void {
  const map: Carrier = builder.expressionMap;
  map[STATE] = Object.assign({}, map[STATE], changes);
}

export function noteAddedJoins(builder: Builder, aliases: readonly string[]): void {
  updateState(builder, {
    addedJoins: new Set([...(stateOf(builder)?.addedJoins ?? []), ...aliases]),
  });
}

/** Keeps the patch away from a builder whose SQL is final as it stands. */
export function markApplied(builder: Builder): void {
  updateState(builder, { applied: NOTHING_CHOSEN });
}

/** A number that a builder shares with its clones only. */
export function lineageOf(map: ExpressionMap): number {
  return ((map as Carrier)[LINEAGE] ??= nextId());
}

export function copyState(from: ExpressionMap, to: ExpressionMap): void {
  const state = (from as Carrier)[STATE];
  if (state) (to as Carrier)[STATE] = state;
  (to as Carrier)[LINEAGE] = lineageOf(from);
}

export function choicesOfAlias(builder: Builder, alias: Alias | undefined): Choices | undefined {
  const state = stateOf(builder);
  if (!state || alias?.type !== 'from' || !alias.hasMetadata) return undefined;
  const own = state.chosen?.get(alias.name);
  if (own?.entity.tablePath === alias.metadata.tablePath) return own;
  return state.chooseFor?.(alias.metadata);
}

export function rootChoices(builder: Builder): Choices | undefined {
  return choicesOfAlias(builder, builder.expressionMap.mainAlias);
}

/** `update(Post)` and `from(Post)` make a new alias, so a write goes by the table. */
export function writeChoices(builder: HasMap, entity: EntityMetadata): Choices | undefined {
  const state = stateOf(builder);
  const chosen = [...(state?.chosen?.values() ?? [])];
  return (
    chosen.find((choices) => choices.entity.tablePath === entity.tablePath) ??
    state?.chooseFor?.(entity)
  );
}

export function setRootChoices(builder: Builder, choices: Choices): void {
  updateState(builder, { chosen: new Map(stateOf(builder)?.chosen).set(builder.alias, choices) });
}

export function takeStep<B extends Builder>(builder: B, step: Step): B {
  const { mainAlias } = builder.expressionMap;
  if (!mainAlias?.hasMetadata) {
    throw new ScopekitError(
      'UNSUPPORTED_QUERY',
      'Scopes belong to an entity, and this builder selects from none. Call from(Entity, alias) first.',
    );
  }
  setRootChoices(builder, step(rootChoices(builder) ?? noChoices(mainAlias.metadata)));
  return builder;
}
