import { types } from 'node:util';
import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { getContext, type RequestContext } from '../../context.js';
import { show } from '../../errors.js';
import { nextId, shared } from '../../shared-state.js';
import type { Bind } from '../../sql/binders.js';
import type { Builder, Column, Select } from '../../typeorm/members.js';
import {
  type Declarable,
  invalidDeclaration,
  nameOf,
  Registry,
} from '../../typeorm/metadata/registry.js';
import { isBlank, isPlainObject, isRecord } from '../../values.js';
import { asyncScope } from './errors.js';

export type ScopeFunction = (qb: Select, alias: string, third: object) => unknown;

/** What a query does to the rows that it filters. `delete` stands for soft delete and restore too. */
export type Access = 'read' | 'update' | 'delete';

/** What a scope that writes its own SQL is told about one query. */
export interface ConditionUse {
  readonly scope: ScopeDefinition;
  readonly host: Builder;
  readonly entity: EntityMetadata;
  readonly alias: string;
  readonly access: Access;
  /** The same values must be bound in the same order for every kind of access. */
  readonly bind: Bind;
  readonly isLifted: (scope: ScopeDefinition) => boolean;
  /** The context as a scope is to read it. Each call forgets what the scope read before. */
  readonly contextFor: (scope: ScopeDefinition) => RequestContext;
}

/** What `@TenantScope` says beside the name and the key of the context. */
export interface Tenancy {
  /** The column or relation that holds the tenant or, with `parent`, the relation that leads to it. */
  readonly property: string;
  /** For `through`: the scope of the related entity that this one takes over. */
  readonly parent?: ScopeDefinition;
  /** Rows without a tenant are everyone's to read. */
  readonly shared: boolean;
  /** A row may have several tenants, as a to-many relation lies on the way to them. */
  readonly byMembers: boolean;
  /** A query without a tenant is reported, and not refused. */
  readonly reports: boolean;
  /** The column of the row's own that holds the tenant, if it has one. */
  readonly columnIn: (entity: EntityMetadata) => Column | undefined;
  readonly condition: (use: ConditionUse) => string;
}

export interface ScopeDefinition {
  readonly id: number;
  readonly name: string;
  readonly kind: 'named' | 'default';
  readonly body: ScopeFunction | ObjectLiteral | ObjectLiteral[];
  readonly required: boolean;
  /** Whether it filters writes by criteria too. `refused` allows none while it is in force. */
  readonly writes: boolean | 'refused';
  /** The rows that a write leaves behind must pass it too. */
  readonly check?: boolean;
  /** Setting this key of the context ends a `withoutScopes` that named the scope. */
  readonly contextKey?: string;
  /** The same, for a scope that reads several keys. */
  readonly readsKey?: (key: string) => boolean;
  /** Set for `@TenantScope`, whose condition takes the place of a body. */
  readonly tenancy?: Tenancy;
  /** Set for a request's filters, whose condition is made of those of other scopes. */
  readonly combined?: {
    readonly parts: readonly ScopeDefinition[];
    readonly combine: (conditions: readonly string[]) => string;
  };
}

/** Whether a scope counts as lifted because it only reports that it has no tenant. */
export function isExcused({ tenancy, contextKey = '' }: ScopeDefinition): boolean {
  return tenancy?.reports === true && isBlank(getContext()[contextKey]);
}

export type ScopeTraits = Pick<ScopeDefinition, 'kind'> &
  Partial<Omit<ScopeDefinition, 'id' | 'name' | 'body'>>;

export const scopeRegistry = new Registry<ScopeDefinition>('scopes');

/** Makes default scopes that depend on an entity's relations. It gets the others by name, and has the last word. */
type Derivation = (
  entity: EntityMetadata,
  declared: ReadonlyMap<string, ScopeDefinition>,
) => ScopeDefinition[];

export const derivationRegistry = new Registry<Derivation>('derivedScopes');

function isScopeBody(body: unknown): body is ScopeDefinition['body'] {
  if (typeof body === 'function') return true;
  return Array.isArray(body) ? body.every(isPlainObject) : isPlainObject(body);
}

export function define(
  owner: string,
  name: string,
  body: unknown,
  traits: ScopeTraits,
): ScopeDefinition {
  if (!isScopeBody(body)) {
    throw invalidDeclaration(
      owner,
      `scope "${name}" is ${show(body)}. Use a function, a plain where object, or a list of those objects.`,
    );
  }
  if (types.isAsyncFunction(body)) throw asyncScope({ entity: { name: owner }, scope: { name } });
  const { kind, required = false, writes = true, check } = traits;
  const { contextKey, readsKey, tenancy } = traits;
  const id = nextId();
  return { id, name, kind, body, required, writes, check, contextKey, readsKey, tenancy };
}

export function declareScopes(target: Declarable, bodies: unknown, traits: ScopeTraits): void {
  const owner = nameOf(target);
  if (!isRecord(bodies)) {
    throw invalidDeclaration(owner, `scopes are an object of names, not ${show(bodies)}.`);
  }
  if (traits.required && traits.writes === false) {
    throw invalidDeclaration(owner, 'a required scope always guards writes. Drop "writes: false".');
  }
  if (traits.check && !traits.required) {
    throw invalidDeclaration(
      owner,
      '"check: true" needs "required: true", as an ordinary scope does not hinder a write by key.',
    );
  }
  const scopes = Object.entries(bodies).map(([name, body]) => define(owner, name, body, traits));
  for (const { name, kind } of scopes) {
    // Letting one of the two win would make the order of decorators matter.
    if (scopeRegistry.on(target).some((other) => other.name === name && other.kind === kind)) {
      throw invalidDeclaration(owner, `scope "${name}" is declared twice. Rename one of them.`);
    }
  }
  for (const scope of scopes) scopeRegistry.add(target, scope);
}

const staticScopes = shared('staticScopes', () => new WeakMap<object, ScopeDefinition[]>());

/** The scopes of a class's own `static scope = { default, ...named }`. */
export function staticScopesOf(target: Declarable): readonly ScopeDefinition[] {
  if (typeof target !== 'function' || !Object.hasOwn(target, 'scope')) return [];
  const bodies: unknown = Reflect.get(target, 'scope');
  // An entity may well have a static of this name for reasons of its own.
  if (!isPlainObject(bodies) || !Object.values(bodies).some(isScopeBody)) return [];

  let scopes = staticScopes.get(bodies);
  if (!scopes) {
    scopes = Object.entries(bodies).map(([name, body]) =>
      define(target.name, name, body, { kind: name === 'default' ? 'default' : 'named' }),
    );
    staticScopes.set(bodies, scopes);
  }
  return scopes;
}
