import type { ObjectLiteral } from 'typeorm';
import { shared } from '../../shared-state.js';
import type { Relation } from '../../typeorm/members.js';
import { loadedEntities } from '../../typeorm/relation-values.js';
import { type Choices, relationChoices } from '../choose/choices.js';

const loadedWith = shared('lazyChoices', () => new WeakMap<object, Choices>());

/** Keeps what `scopeRelation` said about lazy relations, which load after the query has ended. */
export function rememberLazyChoices(entities: readonly ObjectLiteral[], choices: Choices): void {
  for (const [path, inner] of choices.relations) {
    const relation = choices.entity.findRelationWithPropertyPath(path);
    if (!relation) continue;
    for (const entity of entities) {
      if (relation.isLazy) loadedWith.set(entity, choices);
      if (inner.relations.size > 0) rememberLazyChoices(loadedEntities(relation, entity), inner);
    }
  }
}

export function lazyChoices(owner: object, relation: Relation): Choices | undefined {
  return relationChoices(loadedWith.get(owner), relation);
}
