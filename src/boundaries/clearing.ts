import type { EntityMetadata } from 'typeorm';
import { ScopekitError } from '../errors.js';
import type { Choices } from '../scopes/choose/index.js';
import { linksOf } from '../scopes/declare/index.js';
import { dataSourceOf } from '../typeorm/members.js';
import { isJunction } from '../typeorm/metadata/relations.js';
import { clearOutOfScope } from './errors.js';
import { boundaryNames, reportExcused } from './guards.js';

/** The entity and those that `TRUNCATE ... CASCADE` empties with it. */
function withDependants(entity: EntityMetadata): Set<EntityMetadata> {
  const found = new Set([entity]);
  for (const { tablePath } of found) {
    for (const other of dataSourceOf(entity).entityMetadatas) {
      if (other.foreignKeys.some((key) => key.referencedTablePath === tablePath)) found.add(other);
    }
  }
  return found;
}

/** `clear()` takes no condition, so it is refused wherever one would be needed. */
export function assertMayClear(
  entity: EntityMetadata,
  choices: Choices | undefined,
  cascades: boolean,
): void {
  if (choices && (choices.named.length > 0 || choices.deleted === 'only')) {
    throw new ScopekitError(
      'UNSUPPORTED_QUERY',
      `clear() would remove every row of ${entity.name}, not only those that this handle chose. Use a delete instead.`,
    );
  }
  for (const emptied of cascades ? withDependants(entity) : [entity]) {
    const owners = isJunction(emptied) ? linksOf(emptied).map(({ target }) => target) : [emptied];
    const names = owners.flatMap((owner) => {
      const chosen = owner.tablePath === entity.tablePath ? choices : undefined;
      reportExcused(owner, chosen);
      return boundaryNames(owner, chosen);
    });
    if (names.length > 0) throw clearOutOfScope(emptied, [...new Set(names)]);
  }
}
