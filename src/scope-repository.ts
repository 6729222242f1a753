import {
  type DataSource,
  type EntityManager,
  type EntityTarget,
  InstanceChecker,
  type ObjectLiteral,
  type QueryRunner,
  Repository,
  type UpdateResult,
} from 'typeorm';
import { showingCallers } from './boundaries/tenant/index.js';
import {
  type CursorPage,
  cursorPaginate,
  type CursorPaginateOptions,
  iterate,
  type IterateOptions,
} from './pagination/cursor/index.js';
import {
  type CountMode,
  type Page,
  paginate,
  type PaginateOptions,
} from './pagination/numbered/index.js';
import type { Mapping } from './pagination/index.js';
import { patchSelectQueryBuilder } from './patch/index.js';
import { rootChoices, steps } from './scopes/choose/index.js';
import {
  chosenRepository,
  deriveHandle,
  markAsFace,
  obeyHandles,
  repositoryFor,
} from './scopes/handles/index.js';
import type {
  ChooseRelation,
  DefaultScopeName,
  PlainScopeName,
  ScopeArguments,
  ScopeName,
  Typed,
} from './scopes/index.js';
import { purge, type PurgeOptions, type PurgeReport, restore } from './soft-delete/index.js';

interface Finds<Entity> {
  findBy(where: never): Promise<Entity[]>;
}

type Criteria<Entity extends ObjectLiteral> = Parameters<Repository<Entity>['restore']>[0];

/**
 * A repository with scopes, soft delete and pagination. The methods that choose scopes return a new
 * handle of the same class, which can be kept and shared; the repository itself never changes.
 *
 * @example
 * class PostRepository extends ScopeRepository<Post> {
 *   constructor(dataSource: DataSource) {
 *     super(Post, dataSource.createEntityManager());
 *   }
 * }
 */
export class ScopeRepository<Entity extends ObjectLiteral> extends Repository<Entity> {
  constructor(target: EntityTarget<Entity>, manager: EntityManager, queryRunner?: QueryRunner) {
    super(target, manager, queryRunner);
    patchSelectQueryBuilder();
  }

  /**
   * Adds a named scope with its arguments, or several named scopes.
   *
   * @example
   * posts.scoped('popular', { min: 5 }).scoped('newest').find();
   */
  scoped<Named, Name extends ScopeName<Named>>(
    this: Finds<Typed<Named, unknown>>,
    name: Name,
    ...args: ScopeArguments<Named, Name>
  ): this;
  scoped<Named>(this: Finds<Typed<Named, unknown>>, ...names: PlainScopeName<Named>[]): this;
  scoped(...given: unknown[]): this {
    return chosenRepository(this, steps.scoped(given));
  }

  /**
   * Lifts the named default scopes of this entity or, without names, all the ordinary ones.
   *
   * @example
   * posts.unscoped('published').find();
   */
  unscoped<Defaults>(
    this: Finds<Typed<unknown, Defaults>>,
    ...names: DefaultScopeName<Defaults>[]
  ): this;
  unscoped(...names: unknown[]): this {
    return chosenRepository(this, steps.unscoped(names));
  }

  /** Includes the soft-deleted rows of this entity, but not those of its relations. */
  withDeleted(): this {
    return chosenRepository(this, steps.withDeleted);
  }

  /** Keeps only the soft-deleted rows of this entity. */
  onlyDeleted(): this {
    return chosenRepository(this, steps.onlyDeleted);
  }

  /**
   * Chooses the scopes of a related entity, however it is joined or loaded.
   *
   * @example
   * posts.scopeRelation('author', (r) => r.withDeleted()).find({ relations: { author: true } });
   */
  scopeRelation<Root, Path extends string>(
    this: Finds<Root>,
    path: Path,
    choose: ChooseRelation<Root, Path>,
  ): this;
  scopeRelation(path: unknown, choose: unknown): this {
    return chosenRepository(this, steps.scopeRelation(path, choose));
  }

  /**
   * Loads one numbered page.
   *
   * @example
   * const { items, meta } = await posts.paginate({ page: 2, limit: 20 });
   */
  paginate<Count extends CountMode = 'exact', Item = Entity>(
    options: PaginateOptions<Entity, Count> & Mapping<Entity, Item>,
  ): Promise<Page<Awaited<Item>, Count>>;
  paginate<Count extends CountMode = 'exact'>(
    options?: PaginateOptions<Entity, Count>,
  ): Promise<Page<Entity, Count>>;
  paginate(options?: PaginateOptions<Entity, CountMode>): Promise<unknown> {
    return paginate(this, options);
  }

  /**
   * Loads the entities after or before a cursor.
   *
   * @example
   * const { items, pageInfo } = await posts.cursorPaginate({ order: { id: 'DESC' }, first: 20, after });
   */
  cursorPaginate<Item = Entity>(
    options: CursorPaginateOptions<Entity> & Mapping<Entity, Item>,
  ): Promise<CursorPage<Awaited<Item>>>;
  cursorPaginate(options?: CursorPaginateOptions<Entity>): Promise<CursorPage<Entity>>;
  cursorPaginate(options?: CursorPaginateOptions<Entity>): Promise<unknown> {
    return cursorPaginate(this, options);
  }

  /**
   * Walks over all the entities, a batch at a time.
   *
   * @example
   * for await (const post of posts.iterate()) await index(post);
   */
  iterate<Item = Entity>(
    options: IterateOptions<Entity> & Mapping<Entity, Item>,
  ): AsyncGenerator<Awaited<Item>, void, undefined>;
  iterate(options?: IterateOptions<Entity>): AsyncGenerator<Entity, void, undefined>;
  iterate(options?: IterateOptions<Entity>): AsyncGenerator<unknown, void, undefined> {
    // The walk starts later, when a method with private members that called this has returned.
    return iterate(deriveHandle(this, {}), options);
  }

  /** Brings back soft-deleted rows: those of the given entities, or those that match the criteria. */
  override restore<Given extends Entity | Entity[]>(entities: Given): Promise<Given>;
  override restore(criteria: Criteria<Entity>): Promise<UpdateResult>;
  override restore(given: unknown): Promise<unknown> {
    return restore(repositoryFor(this, 'restore'), given);
  }

  /**
   * Removes old soft-deleted rows for good, children first. It skips a row that others still refer to.
   *
   * @example
   * const { purged, skipped } = await posts.purge({ deletedBefore: thirtyDaysAgo });
   */
  purge(options: PurgeOptions): Promise<PurgeReport> {
    const builder = this.createQueryBuilder();
    const run = (): Promise<PurgeReport> => purge(builder, this.metadata, options);
    return showingCallers(this.metadata, () => rootChoices(builder), run);
  }

  /** As in TypeORM, but the result keeps this handle's scopes and this object's fields. */
  override extend<Custom>(customs: Custom & ThisType<this & Custom>): this & Custom {
    return deriveHandle(this, { members: { ...(customs as object) } }) as this & Custom;
  }
}

markAsFace(ScopeRepository.prototype);
obeyHandles(ScopeRepository.prototype);

/**
 * A {@link ScopeRepository} without a subclass. Give it a transaction's manager to work inside it.
 *
 * @example
 * const posts = scopeRepository(dataSource, Post);
 */
export function scopeRepository<Entity extends ObjectLiteral>(
  source: DataSource | EntityManager,
  target: EntityTarget<Entity>,
): ScopeRepository<Entity> {
  const manager = InstanceChecker.isDataSource(source) ? source.manager : source;
  return new ScopeRepository(target, manager, manager.queryRunner);
}
