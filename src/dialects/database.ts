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
