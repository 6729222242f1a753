import { ownFrame, runInFrame } from '../context.js';
import { invalidArgument } from '../errors.js';
import { hasOtherStore, watchStore } from '../other-store.js';
import { unknownScope } from './choose/errors.js';
import { checkedNames } from './choose/scope-calls.js';
import { scopeRegistry } from './declare/definitions.js';

/** Valid even before the entities that declare them are loaded. */
const BUILT_IN_NAMES = ['tenant', 'default'];

/**
 * Runs `body` with default scopes lifted on every entity: all the ordinary ones, or the named ones.
 * A required scope is lifted only by its name.
 *
 * @example
 * await withoutScopes(() => posts.count());
 * await withoutScopes(['published'], () => posts.count());
 */
export function withoutScopes<T>(body: () => T): T;
export function withoutScopes<T>(names: readonly string[], body: () => T): T;
export function withoutScopes<T>(first: readonly string[] | (() => T), body?: () => T): T {
  const frame = ownFrame();
  if (typeof first === 'function') {
    return runInFrame({ lifts: frame.lifts === 'all' ? 'all' : 'ordinary' }, first);
  }
  if (!Array.isArray(first)) throw invalidArgument('withoutScopes()', 'a list of names', first);
  if (typeof body !== 'function') throw invalidArgument('withoutScopes()', 'a function', body);

  const lifted = new Map(frame.lifted);
  const watches = new Map(frame.watches);
  for (const name of checkedNames('withoutScopes()', first)) {
    if (!BUILT_IN_NAMES.includes(name)) assertDeclared(name);
    lifted.set(name, []);
    if (hasOtherStore()) watches.set(name, watchStore());
  }
  return runInFrame({ lifted, watches }, body);
}

function assertDeclared(name: string): void {
  const defaults = scopeRegistry.all().filter((scope) => scope.kind === 'default');
  const known = new Set(defaults.map((scope) => scope.name));
  if (!known.has(name)) throw unknownScope('The app', 'default', name, [...known]);
}
