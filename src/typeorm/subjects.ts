import type {
  EntityMetadata,
  EntityTarget,
  ObjectLiteral,
  QueryRunner,
  SaveOptions,
} from 'typeorm';
import type { Subject } from 'typeorm/persistence/Subject.js';
import { dataSourceOf, shallowCopy } from './members.js';

/** A row that `save`, `remove`, `softRemove` or `recover` is about to write. */
export type { Subject };

export type Change = Subject['changeMaps'][number];

/** The fields of TypeORM's classes that load and write subjects. */
export interface PersistExecutor {
  readonly queryRunner?: QueryRunner;
  readonly mode: string;
  readonly target?: EntityTarget<ObjectLiteral>;
  readonly entity: unknown;
  readonly options?: SaveOptions;
}

/** The entities of the objects that a call was given. TypeORM reports those that have none. */
export function persistedEntities(executor: PersistExecutor): EntityMetadata[] {
  const dataSource = dataSourceOf(executor);
  const given = [executor.entity].flat() as (object | undefined)[];
  const targets = executor.target ? [executor.target] : given.map((row) => row?.constructor);
  return [...new Set(targets)].flatMap((target) =>
    target && dataSource.hasMetadata(target) ? dataSource.getMetadata(target) : [],
  );
}

export function isInChunks({ entity, options }: PersistExecutor): boolean {
  return Array.isArray(entity) && entity.length > (options?.chunk || Infinity);
}

export interface SubjectLoader {
  readonly queryRunner: QueryRunner;
  readonly subjects: Subject[];
}

export interface SubjectWriter {
  readonly queryRunner: QueryRunner;
  readonly allSubjects: Subject[];
  readonly softRemoveSubjects: Subject[];
  readonly recoverSubjects: Subject[];
  readonly options?: SaveOptions;
}

/** The values that TypeORM will write for some of a subject's changes. The subject keeps them. */
export function valuesOfChanges(subject: Subject, changes: Change[]): ObjectLiteral {
  const [{ column, value } = {}] = changes as Partial<Change>[];
  // The common case, at a fraction of the cost.
  if (changes.length === 1 && column && !subject.metadata.isJunction && typeof value !== 'object') {
    return column.createValueMap(value);
  }
  const copy = Object.assign(shallowCopy(subject), {
    changeMaps: changes,
    updatedRelationMaps: [],
  });
  return copy.createValueSetAndPopChangeMap();
}

export function groupByEntity(subjects: readonly Subject[]): Map<EntityMetadata, Subject[]> {
  const groups = new Map<EntityMetadata, Subject[]>();
  for (const subject of subjects) {
    const group = groups.get(subject.metadata);
    if (group) group.push(subject);
    else groups.set(subject.metadata, [subject]);
  }
  return groups;
}
