import { In, InstanceChecker, type ObjectLiteral } from 'typeorm';
import { dialectOf } from '../../dialects/dialect.js';
import { orderTerms } from '../../dialects/ordering.js';
import { hasDistinctOn } from '../../dialects/values/typed-values.js';
import { ScopekitError, show } from '../../errors.js';
import { nextId } from '../../shared-state.js';
import { allOf } from '../../sql/conditions.js';
import { selectsSummary } from '../../sql/selections.js';
import {
  dataSourceOf,
  escapedColumn,
  predicateText,
  type Relation,
  type Select,
} from '../../typeorm/members.js';
import { classesOf, subclassesInTable } from '../../typeorm/metadata/inheritance.js';
import {
  aggregate,
  type Expression,
  expressionAt,
  nullable,
  selectable,
  type Source,
  sourceOf,
  type Sources,
  testOf,
} from './expressions.js';
import {
  type Condition,
  isPlan,
  type Join,
  type Plan,
  type Table,
  type Term,
  wrongQuery,
} from './plan.js';

type Selection = ReadonlyMap<string, Expression>;

/** Our pagination places NULLs by itself, and a subquery's values do not pass through the driver. */
export type Use = 'run' | 'page' | 'subquery';

/** From the side without the foreign key, TypeORM joins only the rows of a child entity's very class. */
function assertJoinsAllClasses(path: string, relation: Relation): void {
  const { inverseEntityMetadata: entity, isOneToMany, isOneToOneNotOwner } = relation;
  if (entity.tableType !== 'entity-child' || !(isOneToMany || isOneToOneNotOwner)) return;
  const [missed] = subclassesInTable(entity);
  if (!missed) return;
  throw new ScopekitError(
    'UNSUPPORTED_QUERY',
    `TypeORM's join of ${show(path)} to ${entity.name} would leave out each ${missed.name}. Join the entity with a condition, or use loadRelations().`,
  );
}

/** Hands one plan to one builder. */
class Rendering {
  private readonly sources: Map<string, Source>;
  /** Each hides an alias of the same name in a query around this one. */
  private readonly own = new Set<string>();
  private readonly selection = new Map<string, Expression>();

  constructor(
    private readonly builder: Select,
    private readonly around: Sources,
  ) {
    this.sources = new Map(around);
  }

  render(plan: Plan, use: Use): Selection {
    const { builder } = this;
    builder.from<ObjectLiteral>(this.declare(plan.table, plan.alias, false), plan.alias);
    for (const join of plan.joins) this.join(join);
    if (plan.where) builder.where(this.condition(plan.where));

    builder.select(plan.selection ? [] : [plan.alias]);
    for (const [name, term] of Object.entries(plan.selection ?? {})) {
      const expression = this.expression(term);
      this.selection.set(name, expression);
      builder.addSelect(use === 'subquery' ? expression.sql : selectable(expression), name);
    }
    for (const path of plan.groups) builder.addGroupBy(this.expression(path).sql);
    for (const condition of plan.having) builder.andHaving(`(${this.condition(condition)})`);
    if (plan.distinct) this.distinct(plan.distinct);
    // The entity's own order would name a column that a summary does not have.
    if (plan.groups.length > 0 || plan.distinct?.length === 0 || selectsSummary(builder))
      builder.setOption('disable-global-order');
    this.order(plan, use);

    // MySQL has no offset without a limit.
    builder
      .limit(plan.limit ?? (plan.offset && use !== 'page' ? Number.MAX_SAFE_INTEGER : undefined))
      .offset(plan.offset);
    this.lock(plan);
    for (const setting of plan.settings) setting(builder);
    return this.selection;
  }

  /** Makes an alias known, and returns what TypeORM takes for its table. */
  private declare(table: Table, alias: string, mayBeAbsent: boolean): Exclude<Table, Plan> {
    if (this.own.has(alias)) throw wrongQuery(`uses the alias "${alias}" twice.`);
    this.own.add(alias);
    if (!isPlan(table)) {
      this.sources.set(alias, {
        columns: dataSourceOf(this.builder).getMetadata(table),
        mayBeAbsent,
      });
      return table;
    }
    if (!table.selection) throw wrongQuery(`needs select() in the subquery "${alias}".`);
    const { sql, selection } = this.subquery(table, this.around);
    this.sources.set(alias, { columns: selection, mayBeAbsent });
    return sql;
  }

  private join({ direction, table, alias, on }: Join): void {
    let target = table;
    if (typeof table === 'string') {
      const { source, rest } = sourceOf(this.sources, table);
      const relation = InstanceChecker.isEntityMetadata(source.columns)
        ? source.columns.findRelationWithPropertyPath(rest)
        : undefined;
      if (!relation) throw wrongQuery(`cannot join ${show(table)}, which is no relation.`);
      assertJoinsAllClasses(table, relation);
      target = relation.inverseEntityMetadata.target;
    } else if (!on) {
      throw wrongQuery(`needs a condition to join "${alias}".`);
    }
    const joined = this.declare(target, alias, direction === 'leftJoin');
    const condition = allOf([
      on && this.condition(on),
      typeof table === 'string' ? '' : this.isOfClass(alias),
    ]);
    this.builder[direction](
      (typeof table === 'string' ? table : joined) as string,
      alias,
      condition || undefined,
    );
  }

  /** In a join, TypeORM takes every row of a shared table for the subclass. */
  private isOfClass(alias: string): string {
    const entity = this.sources.get(alias)?.columns;
    const classes = InstanceChecker.isEntityMetadata(entity) && classesOf(entity);
    if (!classes || !entity.discriminatorColumn) return '';
    return predicateText(
      this.builder,
      escapedColumn(this.builder, alias, entity.discriminatorColumn),
      In(classes),
    );
  }

  private subquery(
    plan: Plan,
    around: Sources = this.sources,
  ): { sql: string; selection: Selection } {
    const builder = this.builder.subQuery() as Select;
    const selection = new Rendering(builder, around).render(plan, 'subquery');
    // A default scope gives a `subQuery()` no order, but a limit is to keep the rows that it keeps alone.
    const isLimited = (plan.limit ?? plan.offset) !== undefined;
    builder.expressionMap.subQuery = !isLimited;
    const sql = isLimited ? `(${builder.getQuery()})` : builder.getQuery();
    // A subclass in a shared table has a parameter for its discriminator, under a name that the outer query may use too.
    const classes: unknown = builder.getParameters().discriminatorColumnValues;
    if (!sql.includes(':...discriminatorColumnValues')) return { sql, selection };
    const name = `typed_classes_${nextId()}`;
    this.builder.setParameter(name, classes);
    return { sql: sql.replaceAll(':...discriminatorColumnValues', `:...${name}`), selection };
  }

  private single(plan: Plan): { sql: string; name: string; only: Expression } {
    const { sql, selection } = this.subquery(plan);
    const [first, ...others] = selection;
    if (!first || others.length > 0)
      throw wrongQuery(`needs exactly one selected column in the subquery "${plan.alias}".`);
    return { sql, name: first[0], only: first[1] };
  }

  private expression(term: Term): Expression {
    if (typeof term === 'string')
      return this.selection.get(term) ?? expressionAt(this.builder, this.sources, term);
    if (!isPlan(term))
      return aggregate(
        this.builder,
        term.aggregation,
        term.path === undefined ? undefined : this.expression(term.path),
      );
    const { sql, only } = this.single(term);
    return nullable({ ...only, sql });
  }

  private condition(condition: Condition): string {
    switch (condition.kind) {
      case 'test':
        return testOf(this.builder, this.expression(condition.term), condition.test);
      case 'compare':
        return `${this.expression(condition.path).sql} ${condition.sign} ${this.expression(condition.other).sql}`;
      case 'in':
        return this.membership(
          this.expression(condition.path).sql,
          condition.rows,
          condition.negated,
        );
      case 'exists':
        return `${condition.negated ? 'NOT ' : ''}EXISTS ${this.subquery(condition.rows).sql}`;
      default:
        return condition.parts
          .map((part) => `(${this.condition(part)})`)
          .join(` ${condition.kind} `);
    }
  }

  private membership(left: string, rows: Plan, negated: boolean): string {
    const { sql, name } = this.single(rows);
    // MySQL takes no LIMIT directly in an IN. One may come from a scope.
    const limit = / LIMIT (\d+)(?: OFFSET \d+)?\)$/.exec(sql)?.[1];
    const list = limit ? `(SELECT ${this.builder.escape(name)} FROM ${sql} typed_list)` : sql;
    const test = limit === '1' ? `${left} = ${sql}` : `${left} IN ${list}`;
    return negated ? `${left} IS NOT NULL AND NOT COALESCE(${test}, 1 = 0)` : test;
  }

  private distinct(paths: readonly string[]): void {
    const { builder } = this;
    const dataSource = dataSourceOf(builder);
    if (paths.length === 0) builder.distinct(true);
    else if (hasDistinctOn(dataSource))
      builder.distinctOn(paths.map((path) => this.expression(path).sql));
    else
      throw new ScopekitError(
        'UNSUPPORTED_DATABASE',
        `distinctOn() works on PostgreSQL, and not on ${dataSource.options.type}.`,
      );
  }

  private lock({ lock }: Plan): void {
    if (!lock) return;
    if ('version' in lock)
      throw wrongQuery('checks an optimistic lock only in getOne() and getOneOrFail().');
    const tables = lock.aliases?.map((alias) => this.builder.escape(alias));
    this.builder.setLock(lock.mode, undefined, tables);
  }

  private order({ order }: Plan, use: Use): void {
    const { builder } = this;
    const map = builder.expressionMap;
    for (const { term, direction, nulls } of order) {
      const { sql } = this.expression(term);
      if (sql in map.orderBys) continue;
      if (use === 'page' || !nulls) {
        builder.addOrderBy(sql, direction, nulls);
        continue;
      }
      const ordering = {
        descending: direction === 'DESC',
        nulls: nulls === 'NULLS FIRST' ? 'first' : 'last',
      } as const;
      Object.assign(
        map.orderBys,
        Object.fromEntries(orderTerms(dialectOf(dataSourceOf(builder)), sql, ordering)),
      );
    }
  }
}

/** Fills an empty builder, and returns what it selects. */
export function render(builder: Select, plan: Plan, use: Use): Selection {
  return new Rendering(builder, new Map()).render(plan, use);
}
