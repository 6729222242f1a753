import type { EntityMetadata } from 'typeorm';
import { currentFrame, getContext } from '../../context.js';
import { rethrowWithCallers } from '../../errors.js';
import { type Choices, isLifted } from '../../scopes/choose/index.js';
import { scopesOf } from '../../scopes/declare/index.js';
import { currentFrames } from '../../stack-traces.js';
import { asOneCall, isWatching, reportedKeys } from '../../violations.js';
import { isBlank } from '../../values.js';

function lacksTenant(entity: EntityMetadata, choices: () => Choices | undefined): boolean {
  return scopesOf(entity).defaults.some(
    ({ scope, entity: holder }) =>
      holder === entity &&
      scope.contextKey !== undefined &&
      isBlank(getContext()[scope.contextKey]) &&
      !isLifted(scope, choices(), currentFrame()),
  );
}

/** Any query may come to a relation whose missing tenant is only reported. */
function mayBeReported(): boolean {
  for (const key of reportedKeys) if (isBlank(getContext()[key])) return true;
  return false;
}

/** Has a read that takes several statements tell `onViolation` once, and with the app's line. */
export function reportingOnce<T>(run: () => Promise<T>): Promise<T> {
  return isWatching() ? asOneCall(run, mayBeReported) : run();
}

/**
 * Has a refusal show the app's line, also after an `await`. V8 finds only the functions that await
 * the result, and only while one chain of promises leads to them, so they are looked for again on
 * the way out. A call that is bound to fail notes its callers first, also those that await nothing.
 */
export function showingCallers<T>(
  entity: EntityMetadata | undefined,
  choices: () => Choices | undefined,
  run: () => Promise<T>,
): Promise<T> {
  const callers = entity && lacksTenant(entity, choices) ? currentFrames() : [];
  return reportingOnce(() => run().catch((error: unknown) => rethrowWithCallers(error, callers)));
}
