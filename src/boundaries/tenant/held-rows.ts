import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { currentFrame, getContext } from '../../context.js';
import { type Choices, heldRows, isLifted } from '../../scopes/choose/index.js';
import { keyOf, keyText } from '../../sql/keys.js';
import { isBlank, isRecord } from '../../values.js';
import { currentAt, tenantsOf } from './current.js';
import { type Level, levelsOf } from './levels.js';

function namesAnother(level: Level, rows: readonly ObjectLiteral[]): boolean {
  const { through, contextKey, column, shared } = level;
  const current = through || isBlank(getContext()[contextKey]) ? undefined : currentAt(level);
  if (!current) return false;
  const own = new Set(tenantsOf(current).map(({ stored }) => keyText([column], [stored])));
  return rows.filter(isRecord).some((row) => {
    const [held] = keyOf([column], row);
    return held === null ? !shared : held !== undefined && !own.has(keyText([column], [held]));
  });
}

/** For finding these entities again. They are the context's tenant's, unless they or their choices say otherwise. */
export function choicesOfHeld(
  entity: EntityMetadata,
  rows: readonly ObjectLiteral[],
  choices: Choices | undefined,
): Choices {
  const lifted = choices?.lifted ?? [];
  const frame = currentFrame();
  const others = levelsOf(entity).filter(
    (level) =>
      choices?.lifts === 'all' ||
      isLifted(level.scope, choices, frame) ||
      namesAnother(level, rows),
  );
  return heldRows(entity, [...lifted, ...others.map(({ name }) => name)]);
}
