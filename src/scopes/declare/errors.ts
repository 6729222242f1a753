import { ScopekitError } from '../../errors.js';
import { violation } from '../../violations.js';

/** A scope as an error names it. */
export interface Culprit {
  readonly entity: { readonly name: string };
  readonly scope: { readonly name: string };
}

export function describe({ entity, scope }: Culprit): string {
  return `Scope "${scope.name}" of ${entity.name}`;
}

export function asyncScope(culprit: Culprit): ScopekitError {
  return new ScopekitError(
    'ASYNC_SCOPE',
    `${describe(culprit)} is asynchronous. Load what it needs first, and pass that as an argument or through runWithContext().`,
  );
}

/** These say nothing of the row, not even which of several it was. */
export function outOfScope(problem: string, scopes: readonly string[]): ScopekitError {
  const names = scopes.map((name) => `'${name}'`).join(', ');
  return violation(
    new ScopekitError(
      'OUT_OF_SCOPE',
      `${problem} Code that may cross this boundary runs inside withoutScopes([${names}], body).`,
      { status: 403 },
    ),
  );
}
