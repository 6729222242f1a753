import { coverage } from '../boundaries/tenant/index.js';
import { invalidArgument, type ScopekitError } from '../errors.js';
import { checkOptions } from '../options.js';
import { type PaginationDefaults, setPaginationDefaults } from '../pagination/index.js';
import { updates } from '../scopes/write/index.js';
import { setViolationHandler } from '../violations.js';

/** What `patchSelectQueryBuilder` sets for the whole process. */
export interface Settings extends PaginationDefaults {
  /** `initialize()` refuses an entity that has neither a required scope nor `@SharedByTenants()`. */
  strict?: boolean;
  /** Gets each `MISSING_TENANT` and `OUT_OF_SCOPE`, whether it is thrown or only reported. */
  onViolation?: (error: ScopekitError) => unknown;
  /** With `false`, `update` and `increment` by criteria skip deleted rows, unless the handle shows them. */
  updateDeleted?: boolean;
}

/** Applies all of them, or none. */
export function applySettings(settings: Settings): void {
  const owner = 'patchSelectQueryBuilder()';
  const names = ['maxLimit', 'cursorSecret', 'strict', 'onViolation', 'updateDeleted'];
  checkOptions(settings, { owner, names, code: 'INVALID_ARGUMENT' });
  const { strict, onViolation, updateDeleted } = settings;
  for (const [name, value] of Object.entries<unknown>({ strict, updateDeleted })) {
    if (value !== undefined && typeof value !== 'boolean')
      throw invalidArgument(owner, `true or false as "${name}"`, value);
  }
  if (onViolation !== undefined && typeof onViolation !== 'function')
    throw invalidArgument(owner, 'a function as "onViolation"', onViolation);

  setPaginationDefaults(settings);
  if (strict !== undefined) coverage.isStrict = strict;
  if (updateDeleted !== undefined) updates.reachDeleted = updateDeleted;
  if (Object.hasOwn(settings, 'onViolation')) setViolationHandler(onViolation);
}
