import { DataSource, EntitySchema, In } from 'typeorm';
import {
  DefaultScopes,
  runWithContext,
  SharedByTenants,
  TenantScope,
  withoutScopes,
} from 'typeorm-scopekit';
import { Audited, installAudit } from 'typeorm-scopekit/audit';
import { checkScopes } from 'typeorm-scopekit/check';
import {
  installRowSecurity,
  uninstallRowSecurity,
  useRowSecurity,
} from 'typeorm-scopekit/row-security';
import { afterEach, beforeEach, describe, expect, test } from 'vitest';
import { refused, tableRows, useDatabase } from '../../support/database.js';
import {
  connectAs,
  createRole,
  dropRoles,
  firstValues,
  install,
  onRunnerOf,
  urlAs,
} from '../../support/row-security.js';

const [id, orgId] = [{ type: 'int', primary: true }, { type: 'int' }];

function entity(name, more, ...declarations) {
  const schema = new EntitySchema({
    name,
    columns: { id, orgId },
    indices: [{ columns: ['orgId'] }],
    ...more,
  });
  for (const declare of declarations) declare(schema);
  return schema;
}

const tenant = () => TenantScope('orgId');
const doc = (...more) =>
  entity('doc', { columns: { id: { ...id, generated: true }, orgId } }, tenant(), ...more);
const view = (name, more, ...declarations) =>
  entity(
    name,
    {
      type: 'view',
      expression: 'SELECT * FROM doc',
      columns: { id: orgId, orgId },
      indices: [],
      ...more,
    },
    ...declarations,
  );

const db = useDatabase([]);
const sql = (text) => db.owner.query(text.replaceAll('$role', role));
const asOrg = (orgId, body) => runWithContext({ orgId }, body);
let role, version, sources;

const opened = (source) => (sources.push(source), source);
const ownerOf = async (entities, options) =>
  opened(await new DataSource({ ...db.options, entities, ...options }).initialize());
const appOf = async (entities) => opened(await connectAs(role, { ...db.options, entities }));
const seenBy = async (app, org, table = 'doc') =>
  firstValues(await asOrg(org, () => app.query(`SELECT id FROM ${table}`)));

/** Makes the tables, with a row of `doc` for each of two tenants, and installs the policies. */
async function installed(entities = [doc()]) {
  const owner = await ownerOf(entities, { synchronize: true });
  await sql('INSERT INTO doc ("orgId") VALUES (1), (2)');
  return { owner, entities, report: await install(owner, role) };
}

/** As the app's own data source gives them, before it has called `useRowSecurity`. */
async function findingsOf(entities, options) {
  const source = await ownerOf(entities, { url: urlAs(db.options.url, role) });
  const { findings } = await checkScopes(source, options);
  return findings.map(
    ({ severity, code, entity, message }) => `${severity} ${code} ${entity}: ${message}`,
  );
}

beforeEach(async () => {
  sources = [];
  role = await createRole(db.owner);
  [{ version }] = await sql(`SELECT current_setting('server_version_num')::int / 10000 AS version`);
});
afterEach(async () => {
  for (const source of sources) await source.destroy();
  await sql('DROP SCHEMA public CASCADE; CREATE SCHEMA public');
  await dropRoles(db.owner, role);
});

describe('installRowSecurity', () => {
  test('gives a bare role all that it needs, and can run again, also at once', async () => {
    const { owner, entities, report } = await installed([
      doc(),
      entity('plan', {}, SharedByTenants()),
    ]);
    expect(report).toEqual({ tables: ['doc'], skipped: [] });
    const policies = await sql('SELECT oid FROM pg_policy ORDER BY 1');
    expect(await Promise.all([install(owner, role), install(owner, role)])).toEqual([
      report,
      report,
    ]);
    expect(await sql('SELECT oid FROM pg_policy ORDER BY 1')).toEqual(policies);

    const app = await appOf(entities);
    await asOrg(1, () => app.manager.save('doc', {}));
    await withoutScopes(['tenant'], () => app.manager.save('doc', { orgId: 2 }));
    await withoutScopes(['tenant'], () => app.manager.insert('plan', { id: 1, orgId: 1 }));
    expect([await seenBy(app, 1), await seenBy(app, 2), await seenBy(app, 2, 'plan')]).toEqual([
      [1, 3],
      [2, 4],
      [1],
    ]);
    expect(await findingsOf(entities, { data: true })).toEqual([]);
  });

  test("missing: 'report' lets a builder without a tenant through, and no raw SQL", async () => {
    const { entities } = await installed([
      entity(
        'doc',
        { columns: { id: { ...id, generated: true }, orgId } },
        TenantScope('orgId', { missing: 'report' }),
      ),
    ]);
    const app = await appOf(entities);
    expect([await app.manager.count('doc'), await seenBy(app, undefined)]).toEqual([2, []]);
    expect(await asOrg(1, () => app.manager.count('doc'))).toBe(1);
  });

  test('takes from a request for several tenants what the app has lost', async () => {
    const { owner, entities } = await installed();
    await sql('REVOKE DELETE ON doc FROM $role');
    await install(owner, role);
    const app = await appOf(entities);
    await expect(asOrg(In([1]), () => app.query('DELETE FROM doc'))).rejects.toThrow(
      'permission denied',
    );
    expect(await seenBy(app, In([1, 2]))).toEqual([1, 2]);
  });

  test("only: 'raw' keeps a builder under the policies if it reads what no entity maps", async ({
    skip,
  }) => {
    skip(version < 15);
    const { owner, entities } = await installed();
    await sql('CREATE VIEW v WITH (security_invoker) AS TABLE doc; GRANT SELECT ON v TO $role');
    await install(owner, role);
    const app = opened(await connectAs(role, { ...db.options, entities }, { only: 'raw' }));
    const fromView = (query) => query.select('v.id').from('v', 'v');
    await asOrg(1, async () => {
      expect(firstValues(await fromView(app.createQueryBuilder()).getRawMany())).toEqual([1]);
      const outer = app.createQueryBuilder().select('s.id').from(fromView, 's');
      expect(firstValues(await outer.getRawMany())).toEqual([1]);
    });
  });

  test('keeps a privilege withheld, and moves TRUNCATE to admin code', async () => {
    const entities = [doc()];
    const owner = await ownerOf(entities, { synchronize: true });
    await sql('INSERT INTO doc ("orgId") VALUES (1); GRANT SELECT, TRUNCATE ON doc TO $role');
    await install(owner, role);
    const app = await appOf(entities);
    await withoutScopes(['tenant'], () =>
      expect(app.query('DELETE FROM doc')).rejects.toThrow('permission denied'),
    );
    await asOrg(1, () => expect(app.query('TRUNCATE doc')).rejects.toThrow('permission denied'));
    await withoutScopes(['tenant'], () => app.manager.clear('doc'));
    expect(await tableRows(db.owner, 'doc', 'id')).toEqual([]);
  });

  test("names the statements for a superuser, changes nothing till then, and leaves the owner's migrations whole", async () => {
    const migrator = `${role}_owner`;
    await sql(
      `CREATE ROLE ${migrator} LOGIN PASSWORD 'secret'; ALTER SCHEMA public OWNER TO ${migrator}`,
    );
    const entities = [doc()];
    const owner = await ownerOf(entities, {
      url: urlAs(db.options.url, migrator),
      synchronize: true,
    });
    await owner.query('INSERT INTO doc ("orgId") VALUES (1), (2)');
    const { message } = await refused(() => install(owner, role), 'MISSING_SETUP', 'superuser');
    expect(await sql('SELECT FROM pg_policy')).toEqual([]);

    await sql(message.slice(message.indexOf('\n')));
    await install(owner, role);
    expect(await seenBy(await appOf(entities), 2)).toEqual([2]);
    expect(await owner.query('UPDATE doc SET id = id + 10')).toEqual([[], 2]);
  });

  test('lists what cannot become a policy, and makes a view with a tenant obey', async () => {
    await sql('CREATE MATERIALIZED VIEW kept AS SELECT 1 AS id, 1 AS "orgId"');
    const { entities, report } = await installed([
      doc(DefaultScopes({ odd: { id: 1 } }, { required: true })),
      view('recent', {}, tenant()),
      entity('kept', { synchronize: false }, tenant()),
      entity('later', { synchronize: false }, tenant()),
    ]);
    expect(report.tables).toEqual(['doc']);
    expect(report.skipped.map(Object.values).sort()).toEqual([
      ['doc', 'odd', expect.stringContaining('Only a @TenantScope')],
      ['kept', 'tenant', expect.stringContaining('materialized view')],
      ['later', 'tenant', 'The table later does not exist.'],
      ...(version < 15 ? [['recent', 'tenant', expect.stringContaining('PostgreSQL 15')]] : []),
    ]);
    await refused(() => appOf(entities), 'MISSING_SETUP', 'later does not exist');
    expect(await seenBy(await appOf(entities.slice(0, 3)), 2, 'recent')).toEqual(
      version < 15 ? [1, 2] : [2],
    );
  });

  test('follows the entities, and a column is retyped between an uninstall and an install', async () => {
    await installed([doc(), entity('memo', {}, tenant())]);
    await sql('INSERT INTO memo VALUES (1, 1), (2, 2)');
    const entities = [
      entity('doc', { columns: { id, orgId: { type: 'bigint' } } }, tenant()),
      entity('memo', {}),
    ];
    await refused(() => appOf(entities), 'MISSING_SETUP', 'policies of doc are not those');

    const owner = await ownerOf(entities);
    await install(owner, role);
    expect(await seenBy(await appOf(entities), 1, 'memo')).toEqual([1, 2]);
    await owner.transaction(async ({ queryRunner }) => {
      await uninstallRowSecurity(queryRunner);
      await queryRunner.query(
        'ALTER TABLE doc ALTER "orgId" TYPE bigint; UPDATE doc SET "orgId" = 2 ^ 40 WHERE id = 2',
      );
      await installRowSecurity(queryRunner, { role });
    });
    expect(await seenBy(await appOf(entities), 2 ** 40)).toEqual([2]);

    for (let round = 0; round < 2; round++) await onRunnerOf(owner, uninstallRowSecurity);
    await refused(() => appOf(entities), 'MISSING_SETUP', 'finds no policy');
    expect(await sql('SELECT FROM pg_class WHERE relrowsecurity')).toEqual([]);
  });

  test('covers each partition, a schema and odd names', async () => {
    await sql(`
      CREATE SCHEMA "a ""b"; CREATE TABLE doc (id int, "orgId" int) PARTITION BY LIST ("orgId");
      CREATE TABLE "a ""b"."It's" PARTITION OF doc FOR VALUES IN (1, 2); INSERT INTO doc VALUES (1, 1), (2, 2);
      GRANT USAGE ON SCHEMA "a ""b" TO $role; GRANT SELECT ON "a ""b"."It's" TO $role;
      CREATE SCHEMA "Other"; CREATE TABLE "Other"."my table" AS TABLE doc`);
    const entities = [
      doc(),
      entity('my table', { schema: 'Other' }, TenantScope('orgId', { name: '1 é' })),
    ];
    expect((await install(await ownerOf(entities), role)).tables).toEqual([
      'Other.my table',
      'doc',
    ]);
    const app = await appOf(entities);
    for (const table of ['doc', `"a ""b"."It's"`, '"Other"."my table"'])
      expect(await seenBy(app, 2, table)).toEqual([2]);

    await sql('CREATE TABLE late PARTITION OF doc DEFAULT');
    await appOf(entities);
    await sql('GRANT SELECT ON late TO $role');
    await refused(() => appOf(entities), 'MISSING_SETUP', 'partition late');
    await sql('DROP SCHEMA "a ""b", "Other" CASCADE');
  });

  test('keeps the audit trail to its tenant, and read only', async () => {
    const { owner, entities } = await installed([doc(Audited())]);
    await onRunnerOf(owner, installAudit);
    await sql('GRANT ALL ON scopekit_change TO $role');
    await refused(() => appOf(entities), 'MISSING_SETUP', 'scopekit_change has no policies');

    await install(owner, role);
    const app = await appOf(entities);
    for (const org of [1, 2])
      await asOrg(org, () => app.query('UPDATE doc SET id = id + 10 WHERE id < 10'));
    const tenants = () => app.query('SELECT DISTINCT tenant FROM scopekit_change ORDER BY 1');
    expect([await asOrg(2, tenants), await tenants()]).toEqual([[{ tenant: '2' }], []]);
    expect(await withoutScopes(['tenant'], tenants)).toHaveLength(2);
    expect(await asOrg(2, () => app.query('DELETE FROM scopekit_change'))).toEqual([[], 0]);
  });

  test('refuses bad options, a role that cannot be bound, and another database', async () => {
    const owner = await ownerOf([doc()], { synchronize: true });
    for (const options of [
      { role: '' },
      { role: 'x'.repeat(50) },
      { adminRole: role },
      { admin: 'x' },
    ])
      await refused(() => install(owner, role, options), 'INVALID_ARGUMENT');
    await refused(() => installRowSecurity(owner, { role }), 'INVALID_ARGUMENT', 'query runner');
    await refused(() => install(owner, `${role}_none`), 'MISSING_SETUP', 'CREATE ROLE');
    await refused(() => install(db.owner, role), 'MISSING_SETUP', 'no entity with a @TenantScope');
    const [{ me }] = await sql('SELECT current_user AS me');
    await refused(() => install(owner, me), 'MISSING_SETUP', 'superuser');
    await refused(() => install(owner, role, { adminRole: me }), 'MISSING_SETUP', 'can log in');
    await sql('ALTER TABLE doc OWNER TO $role');
    await refused(() => install(owner, role), 'MISSING_SETUP', "table's owner");
    expect(await sql(`SELECT rolname FROM pg_roles WHERE starts_with(rolname, '$role_')`)).toEqual(
      [],
    );

    await refused(() => useRowSecurity(owner, { only: true }), 'INVALID_ARGUMENT', 'raw');
    await refused(() => useRowSecurity(new DataSource(db.options)), 'MISSING_SETUP', 'initialize');
    const sqlite = opened(await new DataSource({ type: 'sqljs' }).initialize());
    await refused(() => useRowSecurity(sqlite), 'UNSUPPORTED_DATABASE', 'sqljs');
    await refused(() => install(sqlite, role), 'UNSUPPORTED_DATABASE', 'sqljs');
  });
});

describe('the check', () => {
  test.each([
    ['ALTER ROLE $role SUPERUSER', 'BYPASS', 'is a superuser'],
    ['ALTER ROLE $role BYPASSRLS', 'BYPASS', 'has BYPASSRLS'],
    ['ALTER TABLE doc OWNER TO $role', 'BYPASS', "table's owner"],
    ['GRANT $role_admin TO $role_admin_partial', 'BYPASS', 'inherits the policies'],
    ['ALTER TABLE doc DISABLE ROW LEVEL SECURITY', 'BYPASS', 'switched off'],
    [
      'CREATE POLICY everyone ON doc FOR SELECT USING (true)',
      'BYPASS',
      '"everyone" on doc is permissive',
    ],
    [
      'ALTER POLICY scopekit_tenant ON doc USING (true)',
      'DRIFT',
      'not those that the entities give',
    ],
    [
      'ALTER POLICY scopekit_admin ON doc TO $role_admin, $role',
      'DRIFT',
      'not those that the entities give',
    ],
    ['DROP POLICY scopekit_admin ON doc', 'DRIFT', 'not those that the entities give'],
    ['DROP POLICY scopekit_tenant ON doc', 'DRIFT', 'not those that the entities give'],
    ['REVOKE UPDATE ON doc FROM $role_admin', 'DRIFT', 'lacks UPDATE on doc'],
  ])('and the start of the app find: %s', async (change, code, text) => {
    const { entities } = await installed();
    await sql(change);
    expect(await findingsOf(entities)).toEqual([
      expect.stringMatching(`^error ROW_SECURITY_${code} doc: .*${text}`),
    ]);
    await refused(() => appOf(entities), 'MISSING_SETUP', text);
  });

  test.each([
    [
      'CREATE VIEW v AS TABLE doc; GRANT SELECT ON v TO PUBLIC',
      'error ROW_SECURITY_BYPASS doc: The view v',
    ],
    [
      'CREATE VIEW a AS TABLE doc; CREATE VIEW b AS TABLE a; GRANT SELECT (id) ON b TO PUBLIC',
      'error ROW_SECURITY_BYPASS doc: The view b',
    ],
    [
      'CREATE MATERIALIZED VIEW v AS TABLE doc; GRANT SELECT ON v TO PUBLIC',
      'error ROW_SECURITY_BYPASS doc: The materialized view v',
    ],
    [
      'GRANT TRUNCATE ON doc TO $role',
      'error ROW_SECURITY_BYPASS doc: The role .* can TRUNCATE doc',
    ],
    [
      'CREATE TABLE log ("orgId" int); GRANT SELECT ON log TO $role, $role_admin, $role_admin_partial',
      'error ROW_SECURITY_BYPASS doc: No entity maps log',
    ],
    [
      'CREATE TABLE log (doc int REFERENCES doc); GRANT SELECT ON log TO PUBLIC',
      'error ROW_SECURITY_BYPASS doc: No entity maps log',
    ],
    [
      'CREATE TABLE rates (id int); GRANT SELECT ON rates TO $role',
      'warning ROW_SECURITY_DRIFT doc: The role .* lacks SELECT on rates',
    ],
    ['ALTER TABLE doc FORCE ROW LEVEL SECURITY', 'warning ROW_SECURITY_DRIFT doc: doc has FORCE'],
  ])('finds, while the app starts: %s', async (change, text) => {
    const { entities } = await installed();
    await sql(change);
    expect(await findingsOf(entities)).toEqual([expect.stringMatching(`^${text}`)]);
    expect(await seenBy(await appOf(entities), 1)).toEqual([1]);
  });

  test('lets pass a restrictive policy, and a view that is shared or out of reach', async () => {
    const page = entity(
      'page',
      {
        relations: { doc: { type: 'many-to-one', target: 'doc' } },
        columns: { id },
        indices: [{ columns: ['doc'] }],
      },
      TenantScope({ through: 'doc' }),
    );
    const { entities } = await installed([doc(), page, view('totals', {}, SharedByTenants())]);
    await sql(
      'CREATE POLICY mine ON doc AS RESTRICTIVE USING (id > 0); CREATE VIEW hidden AS TABLE doc',
    );
    expect(await findingsOf(entities)).toEqual([]);
  });

  test('finds a foreign key without the tenant, and the rows that raw SQL has linked by it', async () => {
    const memo = entity(
      'memo',
      { relations: { doc: { type: 'many-to-one', target: 'doc' } } },
      tenant(),
    );
    const { owner, entities } = await installed([doc(), memo]);
    const app = await appOf(entities);
    await asOrg(1, () => app.query('INSERT INTO memo VALUES (1, 1, 2)'));
    const expected = ['error CROSS_TENANT_LINK memo', 'warning ROW_SECURITY_BYPASS memo'];
    expect((await findingsOf(entities, { data: true })).map((one) => one.split(':')[0])).toEqual(
      expected,
    );
    expect((await checkScopes(app, { data: true })).findings).toHaveLength(2);

    await sql(
      'DELETE FROM memo; ALTER TABLE doc ADD UNIQUE ("orgId", id); ALTER TABLE memo ADD FOREIGN KEY ("orgId", "docId") REFERENCES doc ("orgId", id)',
    );
    expect(await findingsOf(entities, { data: true })).toEqual([]);
    expect((await checkScopes(owner)).findings).toMatchObject([
      { severity: 'warning', message: expect.stringContaining('If the app uses this data source') },
    ]);
  });
});
