import {
  BaseEntity,
  type DataSource,
  type EntityTarget,
  type Repository,
  type SaveOptions,
} from 'typeorm';
import type {
  CursorPage,
  CursorPaginateOptions,
  IterateOptions,
} from './pagination/cursor/index.js';
import type { CountMode, Page, PaginateOptions } from './pagination/numbered/index.js';
import type { Mapping } from './pagination/index.js';
import { patchSelectQueryBuilder } from './patch/index.js';
import { ScopeRepository } from './scope-repository.js';
import { steps } from './scopes/choose/index.js';
import {
  bindingOf,
  chosenClass,
  deriveHandle,
  markAsFace,
  originalOf,
  reload,
} from './scopes/handles/index.js';
import type {
  ChooseRelation,
  DefaultScopeName,
  PlainScopeName,
  ScopeArguments,
  ScopeName,
  Typed,
} from './scopes/index.js';
import type { PurgeOptions, PurgeReport } from './soft-delete/index.js';

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- an entity may have any constructor
type ClassOf<Entity = BaseEntity> = abstract new (...args: any[]) => Entity;

/**
 * An active-record entity with scopes, soft delete and pagination. The statics that choose scopes
 * return a new handle of the class, which can be kept and shared.
 *
 * @example
 * await Post.scoped('popular').paginate({ page: 2 });
 */
export class ScopeEntity extends BaseEntity {
  /** Adds a named scope with its arguments, or several named scopes. */
  static scoped<Class, Named, Name extends ScopeName<Named>>(
    this: Class & ClassOf<Typed<Named, unknown>>,
    name: Name,
    ...args: ScopeArguments<Named, Name>
  ): Class;
  static scoped<Class, Named>(
    this: Class & ClassOf<Typed<Named, unknown>>,
    ...names: PlainScopeName<Named>[]
  ): Class;
  static scoped(this: ClassOf, ...given: unknown[]): ClassOf {
    return chosenClass(this, steps.scoped(given));
  }

  /** Lifts the named default scopes of this entity or, without names, all the ordinary ones. */
  static unscoped<Class extends ClassOf, Defaults>(
    this: Class & ClassOf<Typed<unknown, Defaults>>,
    ...names: DefaultScopeName<Defaults>[]
  ): Class {
    return chosenClass(this, steps.unscoped(names));
  }

  /** Includes the soft-deleted rows of this entity, but not those of its relations. */
  static withDeleted<Class extends ClassOf>(this: Class): Class {
    return chosenClass(this, steps.withDeleted);
  }

  /** Keeps only the soft-deleted rows of this entity. */
  static onlyDeleted<Class extends ClassOf>(this: Class): Class {
    return chosenClass(this, steps.onlyDeleted);
  }

  /** Chooses the scopes of a related entity, however it is joined or loaded. */
  static scopeRelation<Class extends ClassOf, Path extends string>(
    this: Class,
    path: Path,
    choose: ChooseRelation<InstanceType<Class>, Path>,
  ): Class {
    return chosenClass(this, steps.scopeRelation(path, choose));
  }

  /** Loads one numbered page. */
  static paginate<Entity extends ScopeEntity, Count extends CountMode = 'exact', Item = Entity>(
    this: ClassOf<Entity>,
    options: PaginateOptions<Entity, Count> & Mapping<Entity, Item>,
  ): Promise<Page<Awaited<Item>, Count>>;
  static paginate<Entity extends ScopeEntity, Count extends CountMode = 'exact'>(
    this: ClassOf<Entity>,
    options?: PaginateOptions<Entity, Count>,
  ): Promise<Page<Entity, Count>>;
  static paginate(this: ClassOf<ScopeEntity>, options?: object): unknown {
    return repositoryOf(this).paginate(options);
  }

  /** Loads the entities after or before a cursor. */
  static cursorPaginate<Entity extends ScopeEntity, Item = Entity>(
    this: ClassOf<Entity>,
    options: CursorPaginateOptions<Entity> & Mapping<Entity, Item>,
  ): Promise<CursorPage<Awaited<Item>>>;
  static cursorPaginate<Entity extends ScopeEntity>(
    this: ClassOf<Entity>,
    options?: CursorPaginateOptions<Entity>,
  ): Promise<CursorPage<Entity>>;
  static cursorPaginate(this: ClassOf<ScopeEntity>, options?: object): unknown {
    return repositoryOf(this).cursorPaginate(options);
  }

  /** Walks over all the entities, a batch at a time. */
  static iterate<Entity extends ScopeEntity, Item = Entity>(
    this: ClassOf<Entity>,
    options: IterateOptions<Entity> & Mapping<Entity, Item>,
  ): AsyncGenerator<Awaited<Item>, void, undefined>;
  static iterate<Entity extends ScopeEntity>(
    this: ClassOf<Entity>,
    options?: IterateOptions<Entity>,
  ): AsyncGenerator<Entity, void, undefined>;
  static iterate(this: ClassOf<ScopeEntity>, options?: object): unknown {
    return repositoryOf(this).iterate(options);
  }

  /** Removes old soft-deleted rows for good, children first. */
  static purge(this: ClassOf, options: PurgeOptions): Promise<PurgeReport> {
    return repositoryOf(this).purge(options);
  }

  static override useDataSource(dataSource: DataSource | null): void {
    patchSelectQueryBuilder();
    super.useDataSource(dataSource);
  }

  /** As in TypeORM, but the entity is addressed by key, so ordinary default scopes do not hide it. */
  override reload(): Promise<void> {
    return reload(repositoryOf(this.constructor as ClassOf).unscoped(), this);
  }

  /** Brings this entity back after a soft delete. The same as `recover`. */
  restore(options?: SaveOptions): Promise<this> {
    return this.recover(options);
  }
}

markAsFace(ScopeEntity);

// Every inherited static goes through this one. TypeScript cannot type an override of it.
Object.defineProperty(ScopeEntity, 'getRepository', {
  writable: true,
  configurable: true,
  value(this: typeof BaseEntity): Repository<BaseEntity> {
    return repositoryOf(this);
  },
});

function repositoryOf<Entity extends BaseEntity>(
  receiver: ClassOf<Entity>,
): ScopeRepository<Entity> {
  const entityClass = originalOf(receiver) as unknown as typeof BaseEntity;
  const { target, manager } = BaseEntity.getRepository.call(entityClass);
  const repository = new ScopeRepository(target as EntityTarget<Entity>, manager);
  const binding = bindingOf(receiver);
  return binding ? deriveHandle(repository, binding) : repository;
}
