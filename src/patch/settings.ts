import { coverage } from '../boundaries/tenant/index.js';
import { invalidArgument, type ScopekitError } from '../errors.js';
import { checkOptions } from '../options.js';
import { setOtherStore } from '../other-store.js';
import { type PaginationDefaults, setPaginationDefaults } from '../pagination/index.js';
import { updates } from '../scopes/write/index.js';
import { setViolationHandler } from '../violations.js';

/** What `patchSelectQueryBuilder` sets for the whole process. */
export interface Settings extends PaginationDefaults {
  /** Gives the values of another store, such as nestjs-cls, at each query. Those of `runWithContext` win. */
  context?: () => object | null | undefined;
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
  const names = ['maxLimit', 'cursorSecret', 'strict', 'onViolation', 'updateDeleted', 'context'];
  checkOptions(settings, { owner, names, code: 'INVALID_ARGUMENT' });
  const { strict, onViolation, updateDeleted, context } = settings;
  for (const [name, value] of Object.entries<unknown>({ strict, updateDeleted })) {
    if (value !== undefined && typeof value !== 'boolean')
      throw invalidArgument(owner, `true or false as "${name}"`, value);
  }
  for (const [name, value] of Object.entries<unknown>({ onViolation, context })) {
    if (value !== undefined && typeof value !== 'function')
      throw invalidArgument(owner, `a function as "${name}"`, value);
  }

  setPaginationDefaults(settings);
  if (strict !== undefined) coverage.isStrict = strict;
  if (updateDeleted !== undefined) updates.reachDeleted = updateDeleted;
  if (Object.hasOwn(settings, 'onViolation')) setViolationHandler(onViolation);
  if (Object.hasOwn(settings, 'context')) setOtherStore(context);
}
