import { type EntityMetadata, type EntitySchema, InstanceChecker } from 'typeorm';
import { invalidArgument, ScopekitError } from '../../errors.js';
import { shared } from '../../shared-state.js';
import { dataSourceOf } from '../members.js';
import { byDescribed, type Schemas, schemasBehind } from './entity-schemas.js';

/** What a declaration is made on: an entity class, a base class of one, or an `EntitySchema`. */
// eslint-disable-next-line @typescript-eslint/no-unsafe-function-type -- as in TypeORM's decorators
export type Declarable = Function | EntitySchema;

const revision = shared('revision', () => ({ current: 0 }));

const registries = shared('registries', () => new Set<ReadonlyMap<Declarable, unknown>>());

const checks = shared('declarationChecks', () => new WeakMap<Declarable, (() => void)[]>());

/** All that has a declaration of any kind. A schema also speaks for its class. */
export function declaredTargets(): ReadonlySet<unknown> {
  const targets = [...registries].flatMap((registry) => [...registry.keys()]);
  return new Set(
    targets.flatMap((target) =>
      typeof target === 'function' ? [target] : [target, target.options.target],
    ),
  );
}

/** `check` may refuse each declaration that is made on `target` from now on. */
export function beforeDeclaring(target: Declarable, check: () => void): void {
  const known = checks.get(target);
  if (known) known.push(check);
  else checks.set(target, [check]);
}

/** It refuses what is neither a class nor a schema, so a call also serves as that check. */
export function nameOf(target: Declarable): string {
  if (typeof target === 'function') return target.name;
  if (InstanceChecker.isEntitySchema(target)) return target.options.name;
  throw invalidArgument('A declaration', 'an entity class or an EntitySchema', target);
}

/** The declarations of one kind, by the class or schema that they were made on. */
export class Registry<T> {
  private readonly byTarget: Map<Declarable, T[]>;
  private schemas: { size: number; all: Schemas } | undefined;

  constructor(kind: string) {
    this.byTarget = shared(`registry.${kind}`, () => new Map<Declarable, T[]>());
    registries.add(this.byTarget);
  }

  add(target: Declarable, declaration: T): void {
    for (const check of checks.get(target) ?? []) check();
    this.byTarget.set(target, [...this.on(target), declaration]);
    revision.current++;
  }

  on(target: Declarable): readonly T[] {
    return this.byTarget.get(target) ?? [];
  }

  all(): T[] {
    return [...this.byTarget.values()].flat();
  }

  /** The classes and schemas that speak for an entity, from its furthest base class to itself. */
  lineageOf(entity: EntityMetadata): Declarable[] {
    if (typeof entity.target === 'string') return this.schemasOf(entity.target, entity);
    const lineage: Declarable[] = [];
    let current: unknown = entity.target;
    while (typeof current === 'function' && current !== Function.prototype) {
      lineage.unshift(current, ...this.schemasOf(current, entity));
      current = Object.getPrototypeOf(current);
    }
    return lineage;
  }

  private schemasOf(target: unknown, entity: EntityMetadata): Declarable[] {
    if (this.schemas?.size !== this.byTarget.size)
      this.schemas = { size: this.byTarget.size, all: byDescribed(this.byTarget.keys()) };
    return schemasBehind(target, entity, this.schemas.all.get(target) ?? []);
  }
}

/** Remembers what `compute` makes of an entity until the next declaration. */
export function perEntity<T>(
  compute: (entity: EntityMetadata) => T,
): (entity: EntityMetadata) => T {
  const cache = new WeakMap<EntityMetadata, { revision: number; value: T }>();
  return (entity) => {
    let entry = cache.get(entity);
    if (entry?.revision !== revision.current) {
      entry = { revision: revision.current, value: compute(entity) };
      cache.set(entity, entry);
    }
    return entry.value;
  };
}

/** Stands for its data source in {@link perEntity}. */
export const firstBeside = (entity: EntityMetadata): EntityMetadata =>
  dataSourceOf(entity).entityMetadatas[0] ?? entity;

export function invalidDeclaration(entityName: string, problem: string): ScopekitError {
  return new ScopekitError('INVALID_DECLARATION', `${entityName}: ${problem}`);
}
