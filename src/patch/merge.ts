import { passOnSeen } from '../scopes/select/index.js';
import { hookPoints } from '../typeorm/hook-points.js';
import { replace } from './replace.js';

/** `create`, `merge` and `preload` copy an entity down to its rows, which leaves no trace of what its load hid. */
export function hookMerge(): void {
  replace(
    hookPoints.mergeInto,
    (original) =>
      function (target, source, entity, ...rest) {
        original.call(this, target, source, entity, ...rest);
        passOnSeen(entity, source, target);
      },
  );
}
