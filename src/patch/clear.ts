import { assertMayClear } from '../boundaries/index.js';
import { takeHandedOver } from '../scopes/choose/index.js';
import { hookPoints } from '../typeorm/hook-points.js';
import { dataSourceOf } from '../typeorm/members.js';
import { replace } from './replace.js';

/** `clear()` truncates the table without any builder. */
export function hookClear(): void {
  replace(
    hookPoints.clear,
    (original) =>
      async function (target, options) {
        const choices = takeHandedOver();
        assertMayClear(dataSourceOf(this).getMetadata(target), choices, Boolean(options?.cascade));
        return original.call(this, target, options);
      },
  );
}
