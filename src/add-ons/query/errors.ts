import { ScopekitError, show } from '../../errors.js';
import { nearestName } from '../../nearest-name.js';

export function invalidQuery(parameter: string, problem: string, cause?: unknown): ScopekitError {
  const options = cause === undefined ? { status: 400 } : { status: 400, cause };
  return new ScopekitError('INVALID_QUERY', `${show(parameter)} ${problem}`, options);
}

/** The remedy for a name that is not among `allowed`. It tells nothing about what else exists. */
export function alternatives(name: string, allowed: Iterable<string>): string {
  const names = [...allowed];
  if (names.length === 0) return 'This endpoint allows none.';
  return names.length <= 12
    ? `Allowed: ${names.join(', ')}.`
    : `The nearest that is allowed: ${nearestName(name, names) ?? ''}.`;
}

export function notAllowed(
  parameter: string,
  name: string,
  allowed: Iterable<string>,
): ScopekitError {
  return invalidQuery(parameter, `does not allow ${show(name)}. ${alternatives(name, allowed)}`);
}

export function invalidRule(entityName: string, rule: string, problem: string): ScopekitError {
  return new ScopekitError('INVALID_ARGUMENT', `The rule "${rule}" for ${entityName} ${problem}`);
}
