import { selectPage } from '../pagination/index.js';
import { steps, takeStep } from '../scopes/choose/index.js';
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
