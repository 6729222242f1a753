import { copyState } from '../scopes/choose/index.js';
import { hookPoints } from '../typeorm/hook-points.js';
import { replace } from './replace.js';

/** `clone()` copies only the fields that TypeORM knows, and counts and writes all go through it. */
export function hookClone(): void {
  replace(
    hookPoints.cloneExpressionMap,
    (original) =>
      function () {
        const copy = original.call(this);
        copyState(this, copy);
        return copy;
      },
  );
}
