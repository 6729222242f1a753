import { randomBytes } from 'node:crypto';
import { DataSource } from 'typeorm';
import { installRowSecurity, useRowSecurity } from 'typeorm-scopekit/row-security';
import { afterAll, beforeAll } from 'vitest';

const PASSWORD = 'secret';

export async function onRunnerOf(source, body) {
  const runner = source.createQueryRunner();
  try {
    return await body(runner);
  } finally {
    await runner.release();
  }
}

export const newRoleName = () => `scopekit_test_${randomBytes(6).toString('hex')}`;

export async function createRole(owner, attributes = '') {
  const role = newRoleName();
  await owner.query(`CREATE ROLE ${role} LOGIN PASSWORD '${PASSWORD}' ${attributes}`);
  return role;
}

/** Drops a role, and those that were made for it. Only this database may have given them anything. */
export async function dropRoles(owner, role) {
  const found = await owner.query('SELECT rolname FROM pg_roles WHERE starts_with(rolname, $1)', [
    role,
  ]);
  const list = found.map(({ rolname }) => owner.driver.escape(rolname)).join();
  if (list) await owner.query(`DROP OWNED BY ${list} CASCADE; DROP ROLE ${list}`);
}

export const urlAs = (url, username) =>
  Object.assign(new URL(url), { username, password: PASSWORD }).href;

export const install = (owner, role, options) =>
  onRunnerOf(owner, (runner) => installRowSecurity(runner, { role, ...options }));

/** A data source of the app's role, under the policies. */
export async function connectAs(role, options, use) {
  const source = await new DataSource({ ...options, url: urlAs(options.url, role) }).initialize();
  await useRowSecurity(source, use).catch(async (error) => {
    await source.destroy();
    throw error;
  });
  return source;
}

/**
 * Puts a file's tests under the policies. What they set up and look at with `source.query(sql)` stays the
 * owner's doing. Returns the way to end it.
 */
export async function secure(db) {
  const { owner } = db;
  const role = await createRole(owner);
  await owner.query(
    `ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO ${role}; GRANT ALL ON ALL TABLES IN SCHEMA public TO ${role}`,
  );
  const end = async () => {
    if (db.source !== owner) await db.source.destroy();
    await dropRoles(owner, role);
  };
  const isSecured = await install(owner, role).then(
    () => true,
    (error) =>
      /no entity with a @TenantScope/.test(error.message) ? false : Promise.reject(error),
  );
  if (!isSecured) return end;

  db.afterMigration = () => install(owner, role);
  const source = (db.source = await connectAs(role, db.options));
  const query = source.query.bind(source);
  source.query = (...args) => (args.length < 3 ? owner.query(...args) : query(...args));
  return end;
}

/** Gives a file's database a `role` with policies, and `app`, a data source of that role. */
export function useApp(db, options) {
  beforeAll(async () => {
    db.role = await createRole(db.owner);
    db.report = await install(db.owner, db.role);
    db.app = await connectAs(db.role, { ...db.options, ...options });
  });
  afterAll(async () => {
    await db.app?.destroy();
    await dropRoles(db.owner, db.role);
  });
  return db;
}

/** The first value of each row, sorted. */
export const firstValues = (rows) => rows.map((row) => Object.values(row)[0]).sort((a, b) => a - b);
