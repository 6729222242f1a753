import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { Column } from '../../typeorm/members.js';
import { perEntity } from '../../typeorm/metadata/registry.js';
import type { ScopeDefinition } from '../declare/definitions.js';
import type { ScopeParameters } from './parameters.js';

/** The columns whose values reach the driver as they are, by property path. */
const plainColumnsOf = perEntity(
  (entity): ReadonlyMap<string, Column> =>
    new Map(
      entity.columns
        .filter((column) => !column.transformer && !column.isVirtualProperty && !column.isVirtual)
        .map((column) => [column.propertyPath, column]),
    ),
);

function isPlainValue(value: unknown): boolean {
  return typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean';
}

/**
 * The condition of a scope such as `{ status: 'published' }`, or nothing for any other kind. It is
 * the most common kind, and a builder of its own would cost more than all the rest of our work.
 */
export function equalitiesOf(
  { body }: ScopeDefinition,
  entity: EntityMetadata,
  alias: string,
  parameters: ScopeParameters,
  place: string,
): string | undefined {
  if (typeof body === 'function' || Array.isArray(body)) return undefined;
  const where: ObjectLiteral = body;
  const columns = plainColumnsOf(entity);
  const paths = Object.keys(where);
  if (!paths.every((path) => columns.has(path) && isPlainValue(where[path]))) return undefined;
  return paths
    .map((path, index) => `${alias}.${path} = :${parameters.add(where[path], place, index)}`)
    .join(' AND ');
}
