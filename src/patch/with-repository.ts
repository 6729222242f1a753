import { deriveHandle, isFace } from '../scopes/handles/index.js';
import { hookPoints } from '../typeorm/hook-points.js';
import { replace } from './replace.js';

/** TypeORM constructs the class again, which loses a handle and fails for `constructor(dataSource)`. */
export function hookWithRepository(): void {
  replace(
    hookPoints.withRepository,
    (original) =>
      function (repository) {
        if (!isFace(repository)) return original.call(this, repository);
        return deriveHandle(repository, {
          members: { manager: this, queryRunner: this.queryRunner },
        });
      },
  );
}
