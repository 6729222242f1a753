import type { EntityMetadata, FindManyOptions, ObjectLiteral } from 'typeorm';
import { invalidArgument, ScopekitError } from '../errors.js';
import { findByIdsPoints } from '../typeorm/hook-points.js';
import { dataSourceOf } from '../typeorm/members.js';
import { isRecord } from '../values.js';
import { replace } from './replace.js';

const OPTIONS = new Set(
  `select where relations order withDeleted scope relationLoadStrategy loadEagerRelations loadRelationIds
   join cache lock comment transaction skip take current size`.split(/\s+/),
);

/** typeorm-plus takes find options or bare conditions there, and a column may be named as an option is. */
function findOptionsOf(entity: EntityMetadata, given: unknown): FindManyOptions<ObjectLiteral> {
  if (Array.isArray(given)) return { where: given as ObjectLiteral[] };
  if (!isRecord(given)) throw invalidArgument('findByIds()', 'find options or conditions', given);
  const keys = Object.keys(given);
  const areOptions = keys.every((key) => OPTIONS.has(key));
  const areConditions = keys.length > 0 && keys.every((key) => key in entity.propertiesMap);
  if (areOptions !== areConditions) return areOptions ? given : { where: given };
  throw new ScopekitError(
    'INVALID_ARGUMENT',
    `findByIds() cannot tell whether { ${keys.join(', ')} } are find options or conditions on ${entity.name}. Pass { where: { ... } }, with the options beside "where".`,
  );
}

interface Finds {
  findByIds(...args: unknown[]): Promise<unknown>;
}

/** TypeORM 0.3 drops what follows the ids, on each of its three faces, and with that a `scope` or a condition. */
export function hookFindByIds(): void {
  const points = findByIdsPoints();
  if (!points) return;
  replace(
    points.manager,
    (original) =>
      async function (target, ids, given) {
        if (given === undefined || given === null) return original.call(this, target, ids);
        const entity = dataSourceOf(this).getMetadata(target);
        const options = findOptionsOf(entity, given);
        if (ids.length === 0) return [];
        const alias = (options as { join?: { alias: string } }).join?.alias ?? entity.name;
        return this.createQueryBuilder(target, alias)
          .setFindOptions(options)
          .andWhereInIds(ids)
          .getMany();
      },
  );
  replace(
    points.repository,
    (original) =>
      async function (ids, given) {
        if (given === undefined) return original.call(this, ids);
        return (this.manager as unknown as Finds).findByIds(this.metadata.target, ids, given);
      },
  );
  replace(
    points.entity,
    (original) =>
      function (ids, given) {
        if (given === undefined) return original.call(this, ids);
        return (this.getRepository() as unknown as Finds).findByIds(ids, given);
      },
  );
}
