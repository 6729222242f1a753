import type { EntityMetadata } from 'typeorm';
import { choicesAbout } from '../../scopes/choose/index.js';
import { junctionChoices } from '../../scopes/filter/index.js';
import { type Persist, persistChoices } from '../../scopes/write/index.js';
import { type Key, keyOf } from '../../sql/keys.js';
import { isJunction } from '../../typeorm/metadata/relations.js';
import { groupByEntity, type Subject } from '../../typeorm/subjects.js';
import { type Guards, guardsOf, isGuarded } from '../guards.js';

export function* guardedGroups(
  persist: Persist,
  subjects: readonly Subject[],
): Generator<[Guards, Subject[]]> {
  for (const [entity, group] of groupByEntity(subjects)) {
    if (!isGuarded(entity)) continue;
    const choices = isJunction(entity)
      ? junctionChoices(entity, ({ target }) => choicesAbout(persist.choices, target))
      : persistChoices(persist, entity);
    yield [guardsOf(entity, choices, 'insert'), group];
  }
}

export function keysOf(entity: EntityMetadata, subjects: readonly Subject[]): Key[] {
  return subjects
    .flatMap(({ identifier }) => (identifier ? [keyOf(entity.primaryColumns, identifier)] : []))
    .filter((key) => !key.includes(null));
}
