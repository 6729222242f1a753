import type { EntityMetadata } from 'typeorm';
import { show } from '../../errors.js';
import { nearestName } from '../../nearest-name.js';
import { checkOptions } from '../../options.js';
import {
  declareScopes,
  define,
  derivationRegistry,
  inherited,
  type ScopeDefinition,
  type Tenancy,
} from '../../scopes/declare/index.js';
import { isList, type Relation } from '../../typeorm/members.js';
import { subclassesInTable } from '../../typeorm/metadata/inheritance.js';
import {
  type Declarable,
  invalidDeclaration,
  nameOf,
  Registry,
} from '../../typeorm/metadata/registry.js';
import { isRecord } from '../../values.js';
import { reportedKeys } from '../../violations.js';
import { tenantCondition } from './conditions.js';
import { tenantColumn } from './tenant-column.js';

type Options = Partial<Record<'from' | 'name' | 'shared' | 'missing' | 'through', unknown>>;

const throughRegistry = new Registry<string>('through');

function assertName(owner: string, name: unknown): asserts name is string {
  if (typeof name === 'string' && name) return;
  throw invalidDeclaration(owner, `@TenantScope takes names, not ${show(name)}.`);
}

function reportsOf(owner: string, missing: unknown): boolean | undefined {
  if (missing === undefined) return undefined;
  if (missing === 'report' || missing === 'throw') return missing === 'report';
  throw invalidDeclaration(
    owner,
    `@TenantScope takes 'throw' or 'report' as "missing", not ${show(missing)}.`,
  );
}

function traitsOf(
  contextKey: string,
  tenancy: Omit<Tenancy, 'columnIn' | 'condition'>,
): Parameters<typeof declareScopes>[2] {
  if (tenancy.reports) reportedKeys.add(contextKey);
  return {
    kind: 'default',
    required: true,
    contextKey,
    tenancy: {
      ...tenancy,
      columnIn: (entity) => (tenancy.parent ? undefined : tenantColumn(entity, tenancy.property)),
      condition: tenantCondition,
    },
  };
}

/** Takes the arguments of `@TenantScope` as they were given. */
export function declareTenant(target: Declarable, first: unknown, second: unknown): void {
  const owner = nameOf(target);
  const known = { owner: `${owner}: @TenantScope`, code: 'INVALID_DECLARATION' } as const;
  if (isRecord(first)) {
    const options: Options = { ...first, ...(second as Options | undefined) };
    const taken = ['from', 'name', 'shared'].find((option) => option in options);
    if (taken && 'through' in options) {
      throw invalidDeclaration(
        owner,
        `@TenantScope({ through }) takes "${taken}" over from the related entity. Set it there.`,
      );
    }
    checkOptions(options, { ...known, names: ['through', 'missing'], others: 'refuse' });
    assertName(owner, options.through);
    declareThrough(target, options.through, reportsOf(owner, options.missing));
    return;
  }

  assertName(owner, first);
  checkOptions(second, { ...known, names: ['from', 'name', 'shared', 'missing', 'through'] });
  const { from, name = 'tenant', shared = false, missing, through } = (second ?? {}) as Options;
  const contextKey = from ?? first;
  assertName(owner, contextKey);
  assertName(owner, name);
  if (through !== undefined)
    throw invalidDeclaration(owner, '@TenantScope takes a property or { through }, not both.');
  if (typeof shared !== 'boolean') {
    const problem = `@TenantScope takes true or false as "shared", not ${show(shared)}.`;
    throw invalidDeclaration(owner, problem);
  }
  const reports = reportsOf(owner, missing) ?? false;
  const traits = traitsOf(contextKey, { property: first, shared, byMembers: false, reports });
  declareScopes(target, { [name]: {} }, traits);
}

function declareThrough(target: Declarable, path: string, reports: boolean | undefined): void {
  // The classes in one table compare their scopes by identity.
  const made = new WeakMap<ScopeDefinition, ScopeDefinition>();
  throughRegistry.add(target, path);
  derivationRegistry.add(target, (entity, declared) => {
    const relation = relationAt(entity, path);
    const parents = tenantScopesBehind(entity, relation);
    return parents
      .filter((parent) => !isReplaced(entity, path, parent, declared.get(parent.name)))
      .map((parent) => {
        const theirs = parent.tenancy as Tenancy;
        const traits = traitsOf(parent.contextKey as string, {
          property: path,
          parent,
          shared: theirs.shared,
          byMembers: theirs.byMembers || isList(relation),
          reports: reports ?? theirs.reports,
        });
        const scope = made.get(parent) ?? define(entity.name, parent.name, {}, traits);
        made.set(parent, scope);
        return scope;
      });
  });
}

function invalidThrough(entity: EntityMetadata, path: string, problem: string): Error {
  return invalidDeclaration(entity.name, `@TenantScope({ through: '${path}' }) ${problem}`);
}

function relationAt(entity: EntityMetadata, path: string): Relation {
  const other = throughRegistry
    .lineageOf(entity)
    .flatMap((target) => throughRegistry.on(target))
    .find((one) => one !== path);
  if (other) {
    const problem = `stands beside another through '${other}'. Keep one: the other relation is checked as any foreign key is.`;
    throw invalidThrough(entity, path, problem);
  }
  const relation = entity.findRelationWithPropertyPath(path);
  if (!relation) {
    const known = entity.relations.map(({ propertyPath }) => propertyPath);
    const nearest = nearestName(path, known);
    const remedy = nearest ? `Did you mean '${nearest}'?` : 'Declare a @ManyToOne() to the parent.';
    throw invalidThrough(entity, path, `names no relation. ${remedy}`);
  }
  if (relation.isOneToOne && !relation.isWithJoinColumn) {
    const problem = `names a one-to-one whose key is in ${relation.inverseEntityMetadata.name}. Move the @JoinColumn() to ${entity.name}, or give it the tenant's column.`;
    throw invalidThrough(entity, path, problem);
  }
  return relation;
}

/** The relations that are being followed, outermost first. That work is synchronous. */
const followed: { entity: EntityMetadata; path: string }[] = [];

function tenantScopesBehind(entity: EntityMetadata, relation: Relation): ScopeDefinition[] {
  const { propertyPath: path, inverseEntityMetadata: related } = relation;
  const start = followed.findIndex((step) => step.entity === entity);
  if (start >= 0) {
    const steps = followed.slice(start).map((step) => `${step.entity.name}.${step.path}`);
    const problem = `leads in a circle: ${[...steps, entity.name].join(' → ')}. Give one of these entities the tenant's column, or go through another relation.`;
    throw invalidThrough(entity, path, problem);
  }

  const tenantScopesOf = (one: EntityMetadata): ScopeDefinition[] =>
    [...inherited(one, 'default').values()].filter(({ tenancy }) => tenancy);
  followed.push({ entity, path });
  try {
    const scopes = tenantScopesOf(related);
    if (scopes.length === 0) {
      const problem = `leads to ${related.name}, which has no tenant. Declare @TenantScope on ${related.name} first.`;
      throw invalidThrough(entity, path, problem);
    }
    const ids = (list: readonly ScopeDefinition[]): string => list.map(({ id }) => id).join();
    const odd = subclassesInTable(related).find((one) => ids(tenantScopesOf(one)) !== ids(scopes));
    if (!odd) return scopes;
    const problem = `leads to ${related.name}, whose subclass ${odd.name} has another tenant. Give ${entity.name} the tenant's column.`;
    throw invalidThrough(entity, path, problem);
  } finally {
    followed.pop();
  }
}

/** A column of the entity's own stands in for a level of its parent, if it is about the same tenant. */
function isReplaced(
  entity: EntityMetadata,
  path: string,
  parent: ScopeDefinition,
  own: ScopeDefinition | undefined,
): boolean {
  if (!own) return false;
  if (own.tenancy && own.contextKey === parent.contextKey) return true;
  const problem = `takes over the scope "${parent.name}", and ${entity.name} has another of that name. Rename that one.`;
  throw invalidThrough(entity, path, problem);
}
