import { createHash } from 'node:crypto';
import type { DataSource, EntityMetadata } from 'typeorm';
import { identifier, literal } from '../../dialects/postgres-text.js';

/** `docs/audit.md` describes the format. A change to it needs a new version and a migration. */
export const FORMAT = 'typeorm-scopekit audit format 1';

export const CHANGE_TABLE = 'scopekit_change';

export function qualified(schema: string | undefined, name: string): string {
  return [...(schema ? [schema] : []), name].map(identifier).join('.');
}

export const tableOf = ({ schema, tableName }: EntityMetadata): string =>
  qualified(schema, tableName);

/** By this name, a table's trigger tells under which path it records. */
export function functionNameOf(tablePath: string): string {
  return `scopekit_audit_${createHash('sha256').update(tablePath).digest('hex').slice(0, 16)}`;
}

/** True for a row of `pg_trigger` that fires for each changed row. That of TRUNCATE has the same function. */
export const FIRES_FOR_ROWS = "tgtype & 1 = 1 AND tgenabled IN ('O', 'A')";

export interface Storage {
  readonly changes: string;
  /** When each table was recorded. */
  readonly periods: string;
}

/** The tables lie where TypeORM looks for that of `Change`. */
export function storageOf({ options }: DataSource, defaultSchema?: string): Storage {
  const { schema = defaultSchema, entityPrefix = '' } = options as {
    schema?: string;
    entityPrefix?: string;
  };
  return {
    changes: qualified(schema, entityPrefix + CHANGE_TABLE),
    periods: qualified(schema, `${entityPrefix}scopekit_audit`),
  };
}

export function createStorage({ changes, periods }: Storage): string {
  return `
    CREATE TABLE ${changes} (
      id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
      table_name text COLLATE "C" NOT NULL,
      primary_key jsonb NOT NULL,
      operation text NOT NULL,
      before jsonb,
      after jsonb,
      context jsonb,
      changed_at timestamptz NOT NULL DEFAULT ${NOW},
      tenant text,
      tenant_key text,
      guarded boolean NOT NULL
    );
    CREATE INDEX ON ${changes} (table_name, primary_key, id);
    COMMENT ON TABLE ${changes} IS ${literal(FORMAT)};
    CREATE TABLE IF NOT EXISTS ${periods} (
      table_name text NOT NULL,
      since timestamptz NOT NULL,
      until timestamptz,
      key_columns text[] NOT NULL,
      key_types text[] NOT NULL,
      key_position smallint NOT NULL,
      tenant_column text,
      tenant_type text,
      tenant_position smallint NOT NULL,
      tenant_key text,
      guarded boolean NOT NULL
    )`;
}

/** Times are cut to what a `Date` holds, so that the time of a change, once loaded, still names it. */
export const NOW = "date_trunc('milliseconds', clock_timestamp())";
