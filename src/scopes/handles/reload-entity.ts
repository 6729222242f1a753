import type { ObjectLiteral, Repository } from 'typeorm';
import { ScopekitError } from '../../errors.js';
import { rememberSeenRelations } from '../select/seen-relations.js';

/** Reads an entity's row again, into the same object. */
export async function reload(
  repository: Repository<ObjectLiteral>,
  entity: ObjectLiteral,
): Promise<void> {
  const { metadata } = repository;
  const key = metadata.getEntityIdMap(entity);
  if (!key) {
    throw new ScopekitError('INVALID_ARGUMENT', `reload() needs the key of this ${metadata.name}.`);
  }
  const loaded = await repository.findOneByOrFail(key);
  Object.assign(entity, loaded);
  if (metadata.eagerRelations.length > 0) {
    rememberSeenRelations({ relations: metadata.eagerRelations }, [entity], undefined);
  }
}
