import type { DataSourceOptions } from 'typeorm';

/** Laid over a data source's options, so that opening it changes nothing. */
export const UNTOUCHED = {
  synchronize: false,
  dropSchema: false,
  migrationsRun: false,
} as const satisfies Partial<DataSourceOptions>;

export interface Creation {
  readonly characterSet?: string | undefined;
  readonly charset?: string | undefined;
}

/** The database that some options name. `create` and `drop` say whether there was anything to do. */
export interface Database {
  readonly name: string;
  /** As `on localhost:5432`. */
  readonly place: string;
  create(creation: Creation): Promise<boolean>;
  drop(): Promise<boolean>;
}
