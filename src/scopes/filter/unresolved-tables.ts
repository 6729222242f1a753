import { currentFrame } from '../../context.js';
import { namesTableOf } from '../../dialects/catalog/table-names.js';
import { ScopekitError, show } from '../../errors.js';
import { type Alias, type Builder, dataSourceOf } from '../../typeorm/members.js';
import { isLifted } from '../choose/choices.js';
import { scopesOf } from '../declare/entity-scopes.js';
import { noteUnmappedTable } from './lift-notes.js';

/** TypeORM finds no entity for a name such as `public.post`, so the table would be used without its scopes. */
export function refuseUnresolvedTable(builder: Builder, alias: Alias | undefined): void {
  const path = alias?.tablePath;
  if (!path || builder.expressionMap.commonTableExpressions.some((table) => table.alias === path))
    return;
  noteUnmappedTable(builder);
  const frame = currentFrame();
  const entity = dataSourceOf(builder).entityMetadatas.find(
    (candidate) =>
      scopesOf(candidate).defaults.some(({ scope }) => !isLifted(scope, undefined, frame)) &&
      namesTableOf(candidate, path),
  );
  if (!entity) return;
  throw new ScopekitError(
    'UNSUPPORTED_QUERY',
    `${show(path)} is the table of ${entity.name}, whose scopes cannot follow that spelling. Name the entity, or its table as ${show(entity.tablePath)}.`,
  );
}
