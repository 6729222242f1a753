import { type ObjectLiteral, SelectQueryBuilder } from 'typeorm';
import { ScopekitError } from '../errors.js';
import { type PageNumber, selectPage } from '../pagination/index.js';
import { steps, takeStep } from '../scopes/choose/index.js';
import type {
  ChooseRelation,
  DefaultScopeName,
  PlainScopeName,
  ScopeArguments,
  ScopeName,
  Typed,
} from '../scopes/index.js';
import type { Select } from '../typeorm/members.js';
import { addMethod } from './replace.js';

interface Selects<Entity> {
  getMany(): Promise<Entity[]>;
}

/* eslint-disable @typescript-eslint/no-unused-vars -- a merged interface repeats its type parameter */
declare module 'typeorm' {
  interface SelectQueryBuilder<Entity extends ObjectLiteral> {
    /**
     * Adds a named scope with its arguments, or several named scopes.
     *
     * @example
     * qb.scoped('popular', { min: 5 }).scoped('newest');
     */
    scoped<Named, Name extends ScopeName<Named>>(
      this: Selects<Typed<Named, unknown>>,
      name: Name,
      ...args: ScopeArguments<Named, Name>
    ): this;
    scoped<Named>(this: Selects<Typed<Named, unknown>>, ...names: PlainScopeName<Named>[]): this;
    /** Lifts the named default scopes of the root entity or, without names, all the ordinary ones. */
    unscoped<Defaults>(
      this: Selects<Typed<unknown, Defaults>>,
      ...names: DefaultScopeName<Defaults>[]
    ): this;
    /** Keeps only the soft-deleted rows of the root entity. */
    onlyDeleted(): this;
    /**
     * Chooses the scopes of a related entity, however it is joined or loaded.
     *
     * @example
     * qb.scopeRelation('comments.author', (r) => r.unscoped('active'));
     */
    scopeRelation<Root, Path extends string>(
      this: Selects<Root>,
      path: Path,
      choose: ChooseRelation<Root, Path>,
    ): this;
    /** Puts one named scope, or none, in place of the ordinary default scopes and the not-deleted filter. */
    setScope(name?: string | false): this;
    /**
     * Calls `then` if `value` is truthy, and `otherwise` if not.
     *
     * @example
     * qb.when(authorId, (qb, id) => qb.andWhere('p.authorId = :id', { id }));
     */
    when<Value>(
      value: Value,
      then: (qb: this, value: NonNullable<Value>) => unknown,
      otherwise?: (qb: this) => unknown,
    ): this;
    /** Sets `skip` and `take` for a page of entities. Pages count from 1. */
    paginate(page?: PageNumber, size?: PageNumber): this;
    /** Sets `offset` and `limit` for a page of raw rows. Pages count from 1. */
    paginateRaw(page?: PageNumber, size?: PageNumber): this;
  }

  interface FindOneOptions<Entity> {
    /** As `setScope` on a builder. */
    scope?: string | false;
  }

  interface FindManyOptions<Entity> {
    /** The page to load, counted from 1. */
    current?: PageNumber;
    /** How many entities a page has. */
    size?: PageNumber;
  }
}

/* eslint-enable @typescript-eslint/no-unused-vars */

type Branch = (builder: Select, value?: unknown) => unknown;

const methods: Record<string, (this: Select, ...args: never[]) => Select> = {
  scoped(...given: unknown[]) {
    return takeStep(this, steps.scoped(given));
  },
  unscoped(...given: unknown[]) {
    return takeStep(this, steps.unscoped(given));
  },
  onlyDeleted() {
    return takeStep(this, steps.onlyDeleted);
  },
  scopeRelation(path: unknown, choose: unknown) {
    return takeStep(this, steps.scopeRelation(path, choose));
  },
  setScope(name: unknown) {
    return takeStep(this, steps.setScope(name));
  },
  when(value: unknown, then: Branch, otherwise?: Branch) {
    const result = value ? then(this, value) : otherwise?.(this);
    if (result instanceof Promise) throw asyncBranch();
    return this;
  },
  paginate(page: unknown, size: unknown) {
    return selectPage(this, 'entities', page, size);
  },
  paginateRaw(page: unknown, size: unknown) {
    return selectPage(this, 'rows', page, size);
  },
};

function asyncBranch(): ScopekitError {
  return new ScopekitError(
    'INVALID_ARGUMENT',
    'when() takes synchronous functions; the query would run before an async one had added its part.',
  );
}

export function addBuilderMethods(): void {
  for (const [name, method] of Object.entries(methods)) {
    addMethod(SelectQueryBuilder.prototype, name, method);
  }
}
