import type { Select } from './members.js';

/** What a select does about rows that another transaction holds. Nothing if it locks none. */
export function lockOf({ expressionMap }: Select): { waits: boolean; skips: boolean } | undefined {
  const mode: string = expressionMap.lockMode ?? '';
  if (!/^(pessimistic|for)_/.test(mode)) return undefined;
  // 0.3 has modes that say it too.
  const skips = expressionMap.onLocked === 'skip_locked' || mode === 'pessimistic_partial_write';
  const fails = expressionMap.onLocked === 'nowait' || mode === 'pessimistic_write_or_fail';
  return { waits: !skips && !fails, skips };
}
