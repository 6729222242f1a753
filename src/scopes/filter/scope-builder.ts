import {
  type EntityMetadata,
  type FindManyOptions,
  InstanceChecker,
  type ObjectLiteral,
  SelectQueryBuilder,
} from 'typeorm';
import { shared } from '../../shared-state.js';
import {
  type Builder,
  dataSourceOf,
  type ExpressionMap,
  type Select,
} from '../../typeorm/members.js';
import { isRecord } from '../../values.js';
import { rootChoices, setRootChoices } from '../choose/builder-state.js';
import type { ScopeDefinition, ScopeFunction } from '../declare/definitions.js';
import { asyncScope, type Culprit } from '../declare/errors.js';
import { avoidAliases, renameAlias } from './alias-names.js';
import { undefinedInScope, unsupportedScope } from './errors.js';
import { strictWhere } from './where-object.js';

export interface ScopeUse {
  readonly scope: ScopeDefinition;
  readonly entity: EntityMetadata;
  /** The arguments of a named scope, or the request context. */
  readonly third: object;
}

/** The scopes that are being turned into SQL, outermost first. That work is synchronous. */
const underWay = shared('scopesUnderWay', (): ScopeUse[] => []);

export function within<T>(use: ScopeUse, body: () => T): T {
  underWay.push(use);
  try {
    return body();
  } finally {
    underWay.pop();
  }
}

export function nestingDepth(): number {
  return underWay.length;
}

/** A scope that reaches its own table again is not applied there, or it would never end. */
export function isUnderWay(scope: ScopeDefinition, entity: EntityMetadata): boolean {
  return underWay.some((use) => use.scope === scope && use.entity.tablePath === entity.tablePath);
}

type Where = Parameters<Select['where']>[0];

const NO_ROWS = '0=1';

/** The `qb` of a scope, and so also of its brackets and subqueries. It drops no condition. */
class ScopeBuilder extends SelectQueryBuilder<ObjectLiteral> {
  override where(where: Where, parameters?: ObjectLiteral): this {
    return super.where(this.strict(where), parameters);
  }

  override andWhere(where: Where, parameters?: ObjectLiteral): this {
    return super.andWhere(this.strict(where), parameters);
  }

  override orWhere(where: Where, parameters?: ObjectLiteral): this {
    return super.orWhere(this.strict(where), parameters);
  }

  override setFindOptions(options: FindManyOptions<ObjectLiteral>): this {
    const where = 'where' in options ? this.strict(options.where) : undefined;
    if (where === NO_ROWS) this.andWhere(NO_ROWS);
    return super.setFindOptions({
      loadEagerRelations: false,
      ...options,
      where: where === NO_ROWS ? undefined : (where as ObjectLiteral | undefined),
    });
  }

  private strict(where: Where | undefined): Where {
    if (typeof where === 'string' || typeof where === 'function') return where;
    if (InstanceChecker.isBrackets(where)) return where;

    const culprit: Culprit = underWay.at(-1) ?? { entity: { name: '?' }, scope: { name: '?' } };
    const { mainAlias } = this.expressionMap;
    const entity = mainAlias?.hasMetadata ? mainAlias.metadata : undefined;
    const one = (item: unknown): ObjectLiteral => {
      if (!isRecord(item)) throw undefinedInScope(culprit, 'its condition');
      return strictWhere(item, entity, culprit);
    };
    if (!Array.isArray(where)) return one(where);
    // No alternative matches no row. TypeORM would make it match every row.
    return where.length === 0 ? NO_ROWS : where.map(one);
  }
}

/** Runs a scope on a builder of its own, which then holds all that the scope asked for. */
export function runScope(host: Builder, use: ScopeUse, alias: string): Select {
  const builder = builderFor(host, use.entity, alias);
  const joinsUnderOwnAlias = (): boolean =>
    builder.expressionMap.aliases.some(({ name }, index) => index > 0 && name === alias);
  try {
    runOn(builder, use);
    if (!joinsUnderOwnAlias()) return builder;
  } catch (error) {
    if (!joinsUnderOwnAlias()) throw error;
  }

  // The caller's alias happens to be one that the scope joins under, so its SQL was ambiguous.
  const again = builderFor(host, use.entity, 'scope_root');
  runOn(again, use);
  const choices = rootChoices(again);
  avoidAliases(again, [alias]);
  renameAlias(again, again.alias, alias);
  if (choices) setRootChoices(again, choices);
  return again;
}

export function builderFor(host: Builder, metadata: EntityMetadata, name: string): Select {
  const builder = new ScopeBuilder(dataSourceOf(host));
  const map = builder.expressionMap;
  map.mainAlias = map.createAlias({ type: 'from', name, metadata, tablePath: metadata.tablePath });
  map.selects = [{ selection: name }];
  return builder;
}

function runOn(builder: Select, use: ScopeUse): void {
  const { body } = use.scope;
  const result = within(use, () =>
    typeof body === 'function'
      ? (body as ScopeFunction)(builder, builder.alias, use.third)
      : builder.setFindOptions({ where: body }),
  );
  if (result !== builder && result !== undefined) refuseResult(use, result);
  assertSupported(use, builder.expressionMap);
}

function refuseResult(use: ScopeUse, result: unknown): never {
  if (isRecord(result) && typeof result.then === 'function') {
    // The refusal is the error to report; a later rejection must not end the process as well.
    Promise.resolve(result).catch(() => undefined);
    throw asyncScope(use);
  }
  throw unsupportedScope(
    use,
    'returned something other than its builder, which would be ignored. Add conditions with qb.andWhere() and return qb.',
  );
}

function assertSupported(use: ScopeUse, map: ExpressionMap): void {
  for (const name in map.parameters) {
    const value: unknown = map.parameters[name];
    if (value === undefined || (Array.isArray(value) && value.includes(undefined))) {
      throw undefinedInScope(use, `the parameter "${name}"`);
    }
  }
  const call =
    (map.commonTableExpressions.length > 0 && 'addCommonTableExpression()') ||
    (map.selectDistinctOn.length > 0 && 'distinctOn()') ||
    (map.aliases.some((alias, index) => index > 0 && alias.type === 'from') && 'from()');
  if (call) throw unsupportedScope(use, `calls ${call}. Move that into a join or a subquery.`);
}
