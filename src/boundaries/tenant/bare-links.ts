import type { EntityMetadata, QueryRunner } from 'typeorm';
import { type Link, linksOf } from '../../scopes/declare/index.js';
import { dataSourceOf } from '../../typeorm/members.js';
import { perEntity } from '../../typeorm/metadata/registry.js';
import { keyLevelsOf, levelsBesideKey } from './key-levels.js';
import { type Level, levelsOf } from './levels.js';

/** A link that names a row without the `level` that the key of its table has. */
export interface BareLink {
  readonly holder: EntityMetadata;
  readonly link: Link;
  readonly level: Level;
}

/** Those that would be bare if the table's key had their level, which only the database knows. */
export const possibleBareLinksTo = perEntity((entity): readonly BareLink[] =>
  levelsBesideKey(entity).flatMap((level) =>
    dataSourceOf(entity)
      .entityMetadatas.filter(
        (holder) => !levelsOf(holder).some(({ name, through }) => name === level.name && !through),
      )
      .flatMap((holder) =>
        linksOf(holder)
          .filter(
            ({ target, referenced }) =>
              target.tablePath === entity.tablePath &&
              !referenced.some(({ databaseName }) => databaseName === level.column.databaseName),
          )
          .map((link) => ({ holder, link, level })),
      ),
  ),
);

export async function bareLinksTo(
  runner: QueryRunner,
  entity: EntityMetadata,
): Promise<BareLink[]> {
  const possible = possibleBareLinksTo(entity);
  if (possible.length === 0) return [];
  const inKey = await keyLevelsOf(runner, entity);
  return possible.filter(({ level }) => inKey.some((one) => one.level.scope === level.scope));
}
