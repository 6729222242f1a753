import { selectPage } from '../pagination/page-numbers.js';
import { takeStep } from '../scopes/choose/builder-state.js';
import * as steps from '../scopes/choose/scope-calls.js';
import { hookPoints } from '../typeorm/hook-points.js';
import { replace } from './replace.js';

/** TypeORM ignores the find options that it does not know: `scope`, `current` and `size`. */
export function hookFindOptions(): void {
  replace(
    hookPoints.setFindOptions,
    (original) =>
      function (options) {
        original.call(this, options);
        const { scope, current, size } = options;
        if (scope !== undefined) takeStep(this, steps.setScope(scope));
        if (current !== undefined || size !== undefined)
          selectPage(this, 'entities', current, size, 'current');
        return this;
      },
  );
}
