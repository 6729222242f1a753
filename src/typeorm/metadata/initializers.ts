import { isDeepStrictEqual } from 'node:util';
import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { RawSqlResultsToEntityTransformer } from 'typeorm/query-builder/transformer/RawSqlResultsToEntityTransformer.js';
import type { HookPoint } from '../hook-points.js';
import type { Alias, Column, ExpressionMap } from '../members.js';
import { ownValue } from '../relation-values.js';

// TypeORM constructs each entity, so a column that it does not fill keeps its initializer: `status = 'draft'`.

type FillColumns = (
  this: { readonly expressionMap: ExpressionMap },
  rows: unknown,
  alias: Alias,
  entity: ObjectLiteral,
  metadata: EntityMetadata,
) => boolean;

export const fillColumns: HookPoint<FillColumns> = {
  label: 'RawSqlResultsToEntityTransformer.transformColumns',
  owner: RawSqlResultsToEntityTransformer.prototype,
  name: 'transformColumns',
};

/** Takes out of an entity what its constructor put into these columns. */
export function clearColumns(columns: readonly Column[], entity: ObjectLiteral): void {
  for (const { isVirtual, embeddedMetadata, propertyName } of columns) {
    const holder = (embeddedMetadata?.parentPropertyNames ?? []).reduce<ObjectLiteral | undefined>(
      (outer, name) => outer?.[name] as ObjectLiteral | undefined,
      entity,
    );
    if (holder && !isVirtual) Reflect.deleteProperty(holder, propertyName);
  }
}

function constructed(entity: EntityMetadata): ObjectLiteral | undefined {
  try {
    return entity.create() as ObjectLiteral;
  } catch {
    // Under `entitySkipConstructor`, a constructor may insist on its arguments.
    return undefined;
  }
}

/** By the path of each column with an initializer, whether a value may come from that. A date or a random value always may. */
export function initializersOf(entity: EntityMetadata): Map<string, (value: unknown) => boolean> {
  const [one, other] = [constructed(entity), constructed(entity)];
  const tests = new Map<string, (value: unknown) => boolean>();
  for (const column of entity.columns) {
    const initial = ownValue(column, one);
    if (initial === undefined || column.isVirtual) continue;
    const varies = initial instanceof Date || !isDeepStrictEqual(initial, ownValue(column, other));
    tests.set(column.propertyPath, (value) => varies || isDeepStrictEqual(value, initial));
  }
  return tests;
}
