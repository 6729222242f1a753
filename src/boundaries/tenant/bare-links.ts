import type { EntityMetadata, QueryRunner } from 'typeorm';
import { type Link, linksOf } from '../../scopes/declare/index.js';
import { dataSourceOf } from '../../typeorm/members.js';
import { firstBeside, perEntity } from '../../typeorm/metadata/registry.js';
import { keyLevelsOf, levelsBesideKey } from './key-levels.js';
import { type Level, levelsOf } from './levels.js';

/** A link that names a row without the `level` that the key of its table has. */
export interface BareLink {
  readonly holder: EntityMetadata;
  readonly link: Link;
  readonly level: Level;
}

/** All the links of a data source, by the table that they lead to. */
const linksBeside = perEntity((first) => {
  const links = new Map<string, Omit<BareLink, 'level'>[]>();
  for (const holder of dataSourceOf(first).entityMetadatas) {
    for (const link of linksOf(holder)) {
      const known = links.get(link.target.tablePath);
      if (known) known.push({ holder, link });
      else links.set(link.target.tablePath, [{ holder, link }]);
    }
  }
  return links;
});

/** Those that would be bare if the table's key had their level, which only the database knows. */
export const possibleBareLinksTo = perEntity((entity): readonly BareLink[] =>
  levelsBesideKey(entity).flatMap((level) =>
    (linksBeside(firstBeside(entity)).get(entity.tablePath) ?? [])
      .filter(
        ({ holder, link }) =>
          !levelsOf(holder).some(({ name, through }) => name === level.name && !through) &&
          !link.referenced.some(({ databaseName }) => databaseName === level.column.databaseName),
      )
      .map(({ holder, link }) => ({ holder, link, level })),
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
