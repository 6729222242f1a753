import type { EntityMetadata } from 'typeorm';
import type { Column } from '../../typeorm/members.js';
import { invalidDeclaration } from '../../typeorm/metadata/registry.js';

export function tenantColumn(entity: EntityMetadata, property: string): Column {
  const relation = entity.findRelationWithPropertyPath(property);
  const [column, ...more] = relation
    ? relation.joinColumns.filter(() => relation.isWithJoinColumn)
    : entity.columns.filter(({ propertyPath }) => propertyPath === property);
  if (column && !column.isVirtualProperty && !(relation && more.length > 0)) return column;
  throw invalidDeclaration(
    entity.name,
    `@TenantScope('${property}') names no column, and no many-to-one with a single join column.`,
  );
}
