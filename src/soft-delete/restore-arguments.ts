import { type FindOptionsWhere, type ObjectLiteral, Repository } from 'typeorm';
import { isStubbed } from '../typeorm/test-doubles.js';

/** TypeORM's `restore` takes criteria only, and would match an entity by each of its values. */
export function restore(repository: Repository<ObjectLiteral>, given: unknown): Promise<unknown> {
  const { target } = isStubbed(repository) ? repository : repository.metadata;
  const items = [given].flat();
  const areEntities =
    typeof target === 'function' &&
    items.length > 0 &&
    items.every((item) => item instanceof target);
  return areEntities
    ? repository.recover(given as ObjectLiteral)
    : Repository.prototype.restore.call(repository, given as FindOptionsWhere<ObjectLiteral>);
}
