import { invalidArgument, ScopekitError, type ScopekitErrorCode, show } from './errors.js';
import { editDistance, nearestName } from './nearest-name.js';
import { isRecord } from './values.js';

/** The options of a decorator, or a function that sets something for the process. */
export interface KnownOptions {
  /** As an error names it, such as `Post: @TenantScope`. */
  readonly owner: string;
  readonly names: readonly string[];
  readonly code: ScopekitErrorCode;
  /**
   * What becomes of a key that resembles no option. An app may pass an object that holds its own
   * settings too, so by default that is a warning.
   */
  readonly others?: 'refuse' | 'warn' | 'allow';
}

function resembles(key: string, name: string): boolean {
  const [typed, meant] = [key.toLowerCase(), name.toLowerCase()];
  if (editDistance(typed.slice(0, 64), meant) <= 2) return true;
  return typed.length > 3 && (typed.startsWith(meant) || meant.startsWith(typed));
}

/** A misspelt option would leave a boundary or a guard off, and nothing else would show that. */
export function checkOptions(given: unknown, known: KnownOptions): void {
  const { owner, names, code, others = 'warn' } = known;
  if (given === undefined) return;
  if (!isRecord(given)) {
    const { message } = invalidArgument(owner, 'an object of options', given);
    if (others === 'refuse') throw new ScopekitError(code, message);
    process.emitWarning(message, { type: 'ScopekitWarning', code });
    return;
  }
  for (const key of Object.keys(given).filter((key) => !names.includes(key))) {
    const meant = nearestName(
      key,
      // Beside the option that it resembles, a key is no misspelling of that.
      names.filter((name) => !(name in given) && resembles(key, name)),
    );
    const remedy = meant ? `Did you mean "${meant}"?` : `It takes ${names.join(', ') || 'none'}.`;
    const message = `${owner} has no option ${show(key)}. ${remedy}`;
    if (meant ?? others === 'refuse') throw new ScopekitError(code, message);
    if (others === 'warn') process.emitWarning(message, { type: 'ScopekitWarning', code });
  }
}
