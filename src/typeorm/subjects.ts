import type { EntityMetadata, ObjectLiteral, QueryRunner, SaveOptions } from 'typeorm';
import type { Subject } from 'typeorm/persistence/Subject.js';
import { shallowCopy } from './members.js';

/** A row that `save`, `remove`, `softRemove` or `recover` is about to write. */
export type { Subject };

export type Change = Subject['changeMaps'][number];

/** The fields of TypeORM's classes that load and write subjects. */
export interface PersistExecutor {
  readonly queryRunner?: QueryRunner;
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
