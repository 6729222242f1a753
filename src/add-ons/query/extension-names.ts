import type { EntityMetadata } from 'typeorm';
import { invalidArgument, ScopekitError } from '../../errors.js';
import { patchSelectQueryBuilder } from '../../patch/index.js';
import { firstRelation, type Select } from '../../typeorm/members.js';
import { isRecord } from '../../values.js';
import { pathsByAlias } from './joins.js';
import { entityOf } from './request.js';

/** A join, as `{ key: 'user.profile', value: 'profile' }`. */
export interface AppliedRelation {
  key: string;
  value: string;
}

export interface ApplyOptions {
  /** Property paths. For fields also lists by alias, as `{ user: ['id'], profile: ['avatar'] }`. */
  allowed: readonly string[] | Readonly<Record<string, readonly string[]>>;
  /** The name that stands for the builder's own entity; its alias unless given. */
  defaultAlias?: string;
  /** What `applyQueryRelations` returned. The columns of any other relation are skipped. */
  relations?: readonly AppliedRelation[];
}

/** A column under an alias that the builder has. */
export interface AliasedName {
  readonly alias: string;
  readonly key: string;
  /** From the builder's own entity. */
  readonly path: string;
}

export interface Names {
  readonly entity: EntityMetadata;
  readonly listed: readonly string[];
  /** Nothing if the name is not listed, or its relation is not joined. */
  readonly resolve: (name: string) => AliasedName | undefined;
}

const OPTIONS = ['allowed', 'defaultAlias', 'relations'];

function listedIn(call: string, options: unknown): string[] {
  if (!isRecord(options)) throw invalidArgument(call, 'options with "allowed"', options);
  const unknown = Object.keys(options).find((name) => !OPTIONS.includes(name));
  if (unknown !== undefined) {
    throw new ScopekitError(
      'INVALID_ARGUMENT',
      `${call} has no option "${unknown}". Use ${OPTIONS.join(', ')}.`,
    );
  }
  const allowed: unknown = options.allowed;
  const names: unknown = isRecord(allowed)
    ? Object.entries(allowed).flatMap(([alias, keys]) =>
        [keys].flat().map((key) => `${alias}.${String(key)}`),
      )
    : allowed;
  if (Array.isArray(names) && names.every((name) => typeof name === 'string')) return names;
  throw invalidArgument(call, 'a list of names as "allowed"', allowed);
}

/** typeorm-extension names a column by the alias of its join, where the rest of this subpath has a path. */
export function namesFor(call: string, builder: Select, options: ApplyOptions): Names {
  patchSelectQueryBuilder();
  const entity = entityOf(call, builder);
  const listed = listedIn(call, options);
  const { defaultAlias = builder.alias, relations } = options;
  const bare = (name: string): string =>
    name.startsWith(`${defaultAlias}.`) ? name.slice(defaultAlias.length + 1) : name;

  const joined = [...pathsByAlias(builder)]
    .filter(([alias, path]) => path && (relations?.some(({ value }) => value === alias) ?? true))
    .map(([alias, path]) => ({ alias, prefix: `${path}.` }));

  const locate = (given: string): AliasedName | undefined => {
    const name = bare(given);
    for (const { alias, prefix } of joined.toReversed()) {
      const start = [prefix, `${alias}.`].find((candidate) => name.startsWith(candidate));
      const key = name.slice(start?.length);
      const holder = builder.expressionMap.findAliasByName(alias).metadata;
      if (start && !firstRelation(holder, key)) return { alias, key, path: prefix + key };
    }
    const isOwn =
      !firstRelation(entity, name) &&
      (!name.includes('.') || entity.findColumnWithPropertyPath(name));
    return isOwn ? { alias: builder.alias, key: name, path: name } : undefined;
  };
  const paths = new Set(listed.map((name) => locate(name)?.path));
  const resolve = (name: string): AliasedName | undefined => {
    const found = locate(name);
    return found && paths.has(found.path) ? found : undefined;
  };
  return { entity, listed, resolve };
}
