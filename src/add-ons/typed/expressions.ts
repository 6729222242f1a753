import { type EntityMetadata, InstanceChecker } from 'typeorm';
import { typeNameOf } from '../../dialects/values/column-kinds.js';
import { comparableNumber, readableValue } from '../../dialects/values/typed-values.js';
import { valueKindOf } from '../../dialects/values/value-kinds.js';
import { show } from '../../errors.js';
import { nearestName } from '../../nearest-name.js';
import { nextId } from '../../shared-state.js';
import { storedValue } from '../../sql/keys.js';
import {
  type Column,
  copyOperator,
  dataSourceOf,
  predicateText,
  type Select,
  sqlOfColumn,
} from '../../typeorm/members.js';
import { isScalar } from '../../values.js';
import { type Aggregation, wrongQuery } from './plan.js';

/** A piece of SQL, and how its values come out of the driver and go into it. */
export interface Expression {
  readonly sql: string;
  /** Set while its values are those of a column. */
  readonly column?: Column | undefined;
  readonly read: (raw: unknown) => unknown;
  readonly write: (value: unknown) => unknown;
}

/** What an alias stands for: an entity, or the selection of a subquery. */
export interface Source {
  readonly columns: EntityMetadata | ReadonlyMap<string, Expression>;
  readonly mayBeAbsent: boolean;
}

export type Sources = ReadonlyMap<string, Source>;

/** A NULL that stands for a missing row is nothing that a transformer was written for. */
export function nullable(expression: Expression): Expression {
  return {
    ...expression,
    read: (raw) => (raw === null || raw === undefined ? null : expression.read(raw)),
  };
}

function ofColumn(builder: Select, alias: string, stored: Column): Expression {
  const { driver } = dataSourceOf(builder);
  const sql = sqlOfColumn(builder, alias, stored);
  // A foreign key without a property of its own has the values of the column that it refers to.
  const column = (stored.isVirtual && stored.referencedColumn) || stored;
  const write = (value: unknown): unknown => {
    // MySQL's driver would spell an object out as SQL.
    if (isScalar(value) || column.transformer || valueKindOf(column) === 'other')
      return storedValue(column, value);
    throw wrongQuery(`cannot compare ${alias}.${stored.propertyPath} with ${show(value)}.`);
  };
  const read = (raw: unknown): unknown => driver.prepareHydratedValue(raw, column);
  return {
    sql,
    column,
    read: column === stored ? read : (raw) => (raw === null ? null : read(raw)),
    write,
  };
}

export function sourceOf(
  sources: Sources,
  path: string,
): { alias: string; source: Source; rest: string } {
  const [alias = '', ...rest] = path.split('.');
  const source = sources.get(alias);
  if (source) return { alias, source, rest: rest.join('.') };
  throw wrongQuery(`has no alias for ${show(path)}. It has: ${[...sources.keys()].join(', ')}.`);
}

export function expressionAt(builder: Select, sources: Sources, path: string): Expression {
  const { alias, source, rest } = sourceOf(sources, path);
  const { columns, mayBeAbsent } = source;
  let found: Expression | undefined;
  if (InstanceChecker.isEntityMetadata(columns)) {
    const column =
      columns.columns.find(({ propertyPath }) => propertyPath === rest) ??
      columns.columns.find(
        ({ relationMetadata, referencedColumn }) =>
          `${relationMetadata?.propertyPath ?? ''}.${referencedColumn?.propertyPath ?? ''}` ===
          rest,
      );
    found = column && ofColumn(builder, alias, column);
  } else {
    const inner = columns.get(rest);
    found = inner && { ...inner, sql: `${builder.escape(alias)}.${builder.escape(rest)}` };
  }
  if (found) return mayBeAbsent ? nullable(found) : found;

  const names = InstanceChecker.isEntityMetadata(columns)
    ? columns.columns.map(({ propertyPath }) => propertyPath)
    : [...columns.keys()];
  throw wrongQuery(
    `has no column ${show(path)}. Did you mean "${alias}.${nearestName(rest, names) ?? ''}"? The columns of a relation need a join.`,
  );
}

/** What goes into the list of a SELECT whose rows come back to us. */
export function selectable({ sql, column }: Expression): string {
  if (!column) return sql;
  if (!dataSourceOf(column.entityMetadata).driver.spatialTypes.includes(column.type))
    return readableValue(column, sql);
  throw wrongQuery(
    `cannot select the spatial column ${column.propertyPath}. Load the entities, or use toBuilder().`,
  );
}

export function aggregate(
  builder: Select,
  aggregation: Aggregation,
  of: Expression | undefined,
): Expression {
  const asNumber = (value: unknown): unknown => comparableNumber(dataSourceOf(builder), value);
  if (aggregation === 'count' || aggregation === 'countDistinct') {
    return {
      sql: `COUNT(${aggregation === 'count' ? '' : 'DISTINCT '}${of?.sql ?? '*'})`,
      read: Number,
      write: asNumber,
    };
  }
  if (!of) throw wrongQuery(`needs a path for ${aggregation}().`);
  const { column } = of;
  const sql = `${aggregation.toUpperCase()}(${of.sql})`;
  const isNumber = !column || ['integer', 'decimal', 'float'].includes(valueKindOf(column));
  if (aggregation === 'min' || aggregation === 'max') {
    if (column && ['uuid', 'boolean', 'other'].includes(valueKindOf(column))) {
      throw wrongQuery(
        `cannot take the ${aggregation} of ${column.propertyPath}, which not every database can. Order by it, with limit(1).`,
      );
    }
    return nullable({
      ...of,
      sql,
      write: (value) => (isNumber ? asNumber(of.write(value)) : of.write(value)),
    });
  }
  if (column && (!isNumber || column.transformer)) {
    const problem = isNumber
      ? 'has a transformer, which may not hold for the result. Use toBuilder()'
      : 'is no number';
    throw wrongQuery(`cannot take the ${aggregation} of ${column.propertyPath}, which ${problem}.`);
  }
  // The sum of bigints or decimals stays as exact as the driver gives those.
  const isExact =
    aggregation === 'sum' && column && /bigint|numeric|decimal/.test(typeNameOf(column));
  return nullable({
    sql,
    column: isExact ? column : undefined,
    read: isExact ? (raw) => raw : Number,
    write: asNumber,
  });
}

/** Two `Raw`s may use one name for different values. */
const privateName = (): string => `typed_raw_${nextId()}`;

/** The condition that an expression equals a value, or passes a find operator. */
export function testOf(builder: Select, { sql, write }: Expression, test: unknown): string {
  const written = (value: unknown): unknown => {
    if (value === undefined || value === null)
      throw wrongQuery(
        `compares ${sql} with ${String(value)}. Leave the condition out, or use IsNull().`,
      );
    return write(value);
  };
  if (test === null) return `${sql} IS NULL`;
  if (!InstanceChecker.isFindOperator(test)) return predicateText(builder, sql, written(test));
  const isValue = (type: string): boolean => !['raw', 'isNull', 'jsonContains'].includes(type);
  return predicateText(
    builder,
    sql,
    copyOperator(test, (value, { type }) => (isValue(type) ? written(value) : value), privateName),
  );
}
