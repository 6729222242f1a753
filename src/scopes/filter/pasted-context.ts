import { isDeepStrictEqual } from 'node:util';
import { currentFrame, type RequestContext } from '../../context.js';
import type { Builder } from '../../typeorm/members.js';
import { isLifted } from '../choose/choices.js';
import type { ScopeDefinition } from '../declare/definitions.js';
import { pastedInAnotherContext } from './errors.js';
import { PARAMETER_PREFIX, SCOPED, type ScopeParameters } from './parameters.js';

/** Notes are parameters that no SQL uses, so they go wherever the SQL is pasted. */
const NOTE = `${PARAMETER_PREFIX}context_`;

interface Note {
  readonly scope: ScopeDefinition;
  readonly read: Map<string, unknown>;
}

/** The context for a default scope. If a boundary's SQL is to be pasted, it notes what is read. */
export function contextFor(scope: ScopeDefinition, parameters: ScopeParameters): RequestContext {
  const { context } = currentFrame();
  if (!scope.required || !parameters.mayOutliveContext) return context;

  const note: Note = { scope, read: new Map() };
  parameters.values[`${NOTE}${scope.id}`] = note;
  return new Proxy(context, {
    get: (_, key): unknown => {
      const value: unknown = Reflect.get(context, key);
      if (typeof key === 'string') note.read.set(key, value);
      return value;
    },
  });
}

/** A subquery became text when it was added, so a kept builder would show its first tenant to all. */
export function assertSameContext({ expressionMap: { parameters } }: Builder): void {
  if (!parameters[SCOPED]) return;
  const frame = currentFrame();
  const spelled = (value: unknown): unknown =>
    typeof value === 'number' || typeof value === 'bigint' ? String(value) : value;

  for (const name in parameters) {
    if (!name.startsWith(NOTE)) continue;
    const { scope, read } = parameters[name] as Note;
    if (isLifted(scope, undefined, frame)) continue;
    for (const [key, value] of read) {
      if (isDeepStrictEqual(spelled(value), spelled(frame.context[key]))) continue;
      throw pastedInAnotherContext(scope.name, key);
    }
  }
}
