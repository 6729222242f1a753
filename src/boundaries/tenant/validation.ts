import type { EntityMetadata } from 'typeorm';
import { invalidDeclaration } from '../../typeorm/metadata/registry.js';
import { type Level, levelsOf } from './levels.js';

function problemOfShared({ entity, column, property }: Level): string | undefined {
  const scope = `@TenantScope('${property}', { shared: true })`;
  if (!column.isNullable || column.isPrimary)
    return `${scope} shares the rows with NULL, which that column cannot hold. Make it nullable.`;
  const clears = entity.relationsWithJoinColumns.find(
    ({ joinColumns, onDelete = '' }) =>
      /SET|DEFAULT/.test(onDelete) &&
      joinColumns.some(({ databaseName }) => databaseName === column.databaseName),
  );
  return (
    clears &&
    `${scope} would show a tenant's rows to everyone once the database has cleared their "${clears.propertyPath}". Give that relation onDelete: 'CASCADE' or 'RESTRICT'.`
  );
}

/** Once an entity's metadata is built. */
export function validateTenant(entity: EntityMetadata): void {
  for (const level of levelsOf(entity)) {
    const problem = level.shared && !level.through && problemOfShared(level);
    if (problem) throw invalidDeclaration(level.entity.name, problem);
  }
}
