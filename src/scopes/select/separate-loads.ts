import type { ObjectLiteral } from 'typeorm';
import { isList, type Relation, type Select, shallowCopy } from '../../typeorm/members.js';
import { fillRelation } from '../../typeorm/relation-values.js';
import { choosesColumnsAt, mapSeparateLoads } from '../../typeorm/separate-loads.js';
import { isRecord } from '../../values.js';

/**
 * With `relationLoadStrategy: 'query'` the caller's load of a relation comes after a scope's. TypeORM would
 * keep the scope's entity on 1.x and the caller's on 0.3.20, and write one list over the other.
 * `joined` has the paths that the scopes load.
 */
export function settleSeparateLoads(query: Select, joined: ReadonlySet<string>): void {
  const together = (
    relation: Relation,
    path: string,
    scopes: unknown,
    callers: unknown,
  ): unknown => {
    if (callers === undefined) return scopes;
    if (!joined.has(path) || isList(relation) || !isRecord(scopes) || !isRecord(callers))
      return callers;
    // The caller's entity is shared by all its owners, and the scope's is not.
    const kept = choosesColumnsAt(query, path) ? shallowCopy(callers) : scopes;
    // Without its key, a cascading save would insert the row again.
    for (const column of relation.inverseEntityMetadata.primaryColumns) {
      const key: unknown = column.getEntityValue(callers);
      if (key !== undefined && column.getEntityValue(kept) === undefined)
        column.setEntityValue(kept, key);
    }
    for (const below of relation.inverseEntityMetadata.relations) {
      const place = `${path}.${below.propertyPath}`;
      fill(
        below,
        kept,
        together(below, place, below.getEntityValue(scopes), below.getEntityValue(callers)),
      );
    }
    return kept;
  };

  mapSeparateLoads(query, (relation) => {
    const path = relation.propertyPath;
    if (!joined.has(path)) return relation;
    return Object.assign(shallowCopy(relation), {
      setEntityValue(owner: ObjectLiteral, value: unknown): void {
        fill(relation, owner, together(relation, path, relation.getEntityValue(owner), value));
      },
    });
  });
}

function fill(relation: Relation, owner: ObjectLiteral, value: unknown): void {
  if (value !== undefined) fillRelation(relation, owner, value);
}
