import { createHash } from 'node:crypto';
import type { DataSource, EntityMetadata } from 'typeorm';
import { type Level, levelsOf } from '../../boundaries/tenant/index.js';
import { typeNameOf } from '../../dialects/values/column-kinds.js';
import { dataSourceOf } from '../../typeorm/members.js';
import { perEntity } from '../../typeorm/metadata/registry.js';

/** Lists the settings whose levels are lifted. */
export const LIFTED = 'scopekit.lifted';

/** A setting of the server that holds the tenant of some levels. They take it from one key of the context, in one spelling. */
export interface Setting {
  readonly name: string;
  readonly levels: readonly [Level, ...Level[]];
  /** Some table's policy has no test for its being lifted, as that would cost the index. */
  readonly isOutermost: boolean;
}

export interface Settings {
  readonly all: readonly Setting[];
  /** Some levels can be lifted while others stay. */
  readonly areApart: boolean;
}

export const digest = (...parts: unknown[]): string =>
  createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 12);

/** Policies have it in their text, so it depends on the declarations alone. */
export function settingNameOf({ name, contextKey, column, holder }: Level): string {
  const spelling = column.transformer
    ? [holder.tableName, column.databaseName]
    : typeNameOf(column);
  return `scopekit.${name.replace(/^\d|\W/g, '_').toLowerCase()}_${digest(name, contextKey, spelling)}`;
}

/** The levels of a table by which its rows are found. The others only narrow those. */
export function outermostOf(table: EntityMetadata): Level[] {
  const levels = levelsOf(table);
  const names = levels.map(({ name }) => name).sort();
  const outermost = names.includes('tenant') ? 'tenant' : names[0];
  return levels.filter(({ name }) => name === outermost);
}

const settingsBeside = perEntity((first): Settings => {
  const entities = dataSourceOf(first).entityMetadatas;
  const outermost = new Set(entities.flatMap(outermostOf).map(settingNameOf));
  const byName = new Map<string, [Level, ...Level[]]>();
  for (const level of entities.flatMap(levelsOf).filter(({ through }) => !through)) {
    const name = settingNameOf(level);
    byName.set(name, [level, ...(byName.get(name) ?? [])]);
  }
  const all = [...byName].map(([name, levels]) => ({
    name,
    levels,
    isOutermost: outermost.has(name),
  }));
  const kinds = new Set(all.map(({ levels: [{ name, contextKey }] }) => digest(name, contextKey)));
  return { all: all.sort((a, b) => (a.name < b.name ? -1 : 1)), areApart: kinds.size > 1 };
});

export function settingsOf({ entityMetadatas: [first] }: DataSource): Settings {
  return first ? settingsBeside(first) : { all: [], areApart: false };
}
