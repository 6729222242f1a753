import { createHash, randomUUID } from 'node:crypto';
import type { DataSource, QueryRunner } from 'typeorm';
import { policingOf } from '../../statement-origins.js';
import { dataSourceOf, type Select } from '../../typeorm/members.js';
import { standIn } from '../../typeorm/stand-ins.js';
import { liftsIn } from '../filter/lift-notes.js';
import { isScopeParameter, SCOPED } from '../filter/parameters.js';

type Cache = NonNullable<DataSource['queryResultCache']>;
type Entry = Parameters<Cache['getFromCache']>[0];

const DAY = 86_400_000;

/** Tells apart the queries that share a cache id but not their scopes, or the values of those. */
function fingerprintOf(builder: Select, sight: string): string {
  const values: unknown[] = [];
  const parameters = builder.getParameters();
  // The names of pasted parameters differ from one run to the next.
  const sql = builder.getQuery().replace(/:(?:\.\.\.)?([\w.]+)/g, (placeholder, name: string) => {
    if (!isScopeParameter(name)) return placeholder;
    values.push(parameters[name]);
    return '?';
  });
  const text = JSON.stringify([sql, values, ...(sight ? [sight] : [])], (_, value: unknown) =>
    typeof value === 'bigint' ? String(value) : value,
  );
  return createHash('sha256').update(text).digest('hex').slice(0, 32);
}

/** Under row-level security the same SQL gives each tenant other rows. */
function sightOf(builder: Select): string {
  return policingOf(dataSourceOf(builder))?.sightOf(liftsIn(builder.getParameters())) ?? '';
}

/** The cache as this query is to use it, unless that is the cache as it is. */
export function cacheFor(cache: Cache, builder: Select): Cache | undefined {
  const { cacheId, parameters } = builder.expressionMap;
  const sight = sightOf(builder);
  if (cacheId)
    return sight || SCOPED in parameters ? cacheVariant(cache, builder, sight) : undefined;
  if (!sight) return undefined;
  const own = (entry: Entry): Entry => ({ ...entry, query: `${entry.query} -- SIGHT: ${sight}` });
  return standIn(cache, {
    getFromCache: (entry: Entry, runner?: QueryRunner) => cache.getFromCache(own(entry), runner),
    storeInCache: (entry: Entry, saved: Entry | undefined, runner?: QueryRunner) =>
      cache.storeInCache(own(entry), saved, runner),
  });
}

/**
 * A view of the cache in which this query has an entry of its own. The plain id holds a token that
 * every such entry must match, so `queryResultCache.remove([id])` ends them all.
 */
function cacheVariant(cache: Cache, builder: Select, sight: string): Cache {
  const identifier = `scopekit:${fingerprintOf(builder, sight)}:${builder.expressionMap.cacheId}`;
  let token = '';

  const currentToken = async (plain: Entry, runner?: QueryRunner): Promise<string> => {
    const saved = await cache.getFromCache(plain, runner);
    if (saved?.query?.startsWith('scopekit:')) return saved.query;
    const query = `scopekit:${randomUUID()}`;
    const duration = Math.max(plain.duration, DAY);
    // It counts as expired for TypeORM, should a query without scopes use the same id.
    const entry = { identifier: plain.identifier, query, time: 0, duration, result: '[]' };
    await cache.storeInCache(entry, saved, runner);
    return query;
  };

  return standIn(cache, {
    async getFromCache(plain: Entry, runner?: QueryRunner) {
      token = await currentToken(plain, runner);
      const saved = await cache.getFromCache({ ...plain, identifier }, runner);
      // Expired and not absent, so that it is overwritten.
      return !saved || saved.query === token ? saved : { ...saved, time: 0, duration: 0 };
    },
    storeInCache: (entry: Entry, saved: Entry | undefined, runner?: QueryRunner) =>
      cache.storeInCache({ ...entry, identifier, query: token }, saved, runner),
    isExpired: (saved: Entry) => cache.isExpired(saved),
  });
}
