import { surveyBefore } from '../boundaries/index.js';
import { reportingOnce } from '../boundaries/tenant/index.js';
import { outsideHandleCalls } from '../scopes/handles/index.js';
import { type Purpose, scopedSelect } from '../scopes/select/index.js';
import { workingCopy } from '../typeorm/builder-copies.js';
import { type HookPoint, hookPoints, type Runs } from '../typeorm/hook-points.js';
import type { Select } from '../typeorm/members.js';
import { replace } from './replace.js';

/**
 * A select runs as its scoped copy. One call may make several statements from clones, and decides
 * from the joins and limits how to page and count, so the scopes must be in before it starts.
 */
export function hookSelectRun(): void {
  hook(hookPoints.getRawAndEntities, 'entities');
  hook(hookPoints.getManyAndCount, 'entities');
  hook(hookPoints.getRawMany, 'rows');
  hook(hookPoints.getCount, 'count');
  hook(hookPoints.getExists, 'count');
}

function hook(point: HookPoint<Runs>, purpose: Purpose): void {
  replace(point, (original) => {
    const run = (builder: Select, args: unknown[]): Promise<unknown> =>
      reportingOnce(() => {
        let query: Select;
        try {
          query = scopedSelect(builder, purpose, 'run');
        } catch (error) {
          return Promise.reject(error as Error);
        }
        return outsideHandleCalls(() => original.apply(query, args));
      });

    return function (...args) {
      const survey = surveyBefore(this);
      if (!survey) return run(this, args);
      const asked = workingCopy(this);
      return survey.then(async () => await run(asked, args));
    };
  });
}
