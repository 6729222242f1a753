import { DataSource, EntitySchema } from 'typeorm';
import {
  CascadeSoftDelete,
  DefaultScopes,
  DeletedByColumn,
  patchSelectQueryBuilder,
  runWithContext,
  Scopes,
  SharedByTenants,
  TenantScope,
  UniqueAmongLive,
} from 'typeorm-scopekit';
import { configureAudit } from 'typeorm-scopekit/audit';
import { Seeder } from 'typeorm-scopekit/seeding';
import { expect, onTestFinished, test, vi } from 'vitest';
import { ids, insertRows, refused } from '../../support/database.js';

/** Each has a parent of the next one's name, and the last has the first. */
function schemas(names, { orgId = {}, relations = {} } = {}) {
  return names.map(
    (name, index) =>
      new EntitySchema({
        name,
        columns: {
          id: { type: 'int', primary: true },
          orgId: { type: 'int', nullable: true, ...orgId },
        },
        relations: {
          parent: { type: 'many-to-one', target: names[index + 1] ?? names[0] },
          ...relations,
        },
      }),
  );
}

async function start(entities) {
  const source = await new DataSource({ type: 'sqljs', entities, synchronize: true }).initialize();
  onTestFinished(() => source.destroy());
  return source;
}

const through = (path = 'parent') => TenantScope({ through: path });
const column = (options) => TenantScope('orgId', options);

test.each([
  ['a circle', [[through()], [through()]], /circle: A.parent → B.parent → A\. Give one/],
  [
    'a parent without a tenant',
    [[through()], []],
    /^A: .*B, which has no tenant\. Declare @TenantScope on B/,
  ],
  ['a misspelt relation', [[through('parnet')], [column()]], /Did you mean 'parent'/],
  ['two of through', [[through(), through('other')], [column()]], /Keep one/],
  [
    'a level of another tenant',
    [[through(), column({ from: 'site' })], [column()]],
    /Rename that one/,
  ],
  ['shared beside a tenant', [[SharedByTenants(), column()]], /both @SharedByTenants/],
  [
    'shared rows without NULL',
    [[column({ shared: true })]],
    /Make it nullable/,
    { orgId: { nullable: false } },
  ],
  [
    'shared rows by SET NULL',
    [[TenantScope('org', { shared: true })]],
    /show a tenant's rows to everyone/,
    { relations: { org: { type: 'many-to-one', target: 'A', onDelete: 'SET NULL' } } },
  ],
  [
    'the inverse side of a one-to-one',
    [[through('twin')], [column()]],
    /Move the @JoinColumn/,
    { relations: { twin: { type: 'one-to-one', target: 'B', inverseSide: 'parent' } } },
  ],
])('start-up refuses %s', async (_, decorators, message, options) => {
  const entities = schemas(['A', 'B'].slice(0, decorators.length), options);
  decorators.forEach((list, index) => list.forEach((decorate) => decorate(entities[index])));
  await refused(() => start(entities), 'INVALID_DECLARATION', message);
});

test('a column of its own stands in for that level of the parent', async () => {
  const [child, parent] = schemas(['A', 'B']);
  for (const decorate of [through(), column()]) decorate(child);
  for (const decorate of [column(), TenantScope('id', { name: 'team', from: 'teamId' })])
    decorate(parent);
  const source = await start([child, parent]);
  await insertRows(source, 'b', [
    { id: 1, orgId: 1 },
    { id: 2, orgId: 1 },
  ]);
  await insertRows(source, 'a', [
    { id: 1, orgId: 1, parentId: 2 },
    { id: 2, orgId: 2, parentId: 1 },
  ]);
  await runWithContext({ orgId: 1, teamId: 1 }, async () => {
    await source.manager.insert(child, { id: 3, parent: { id: 1 } });
    expect(ids(await source.manager.find(child))).toEqual([3]);
  });
});

test('strict lists every entity that says nothing, and no junction table', async () => {
  patchSelectQueryBuilder({ strict: true });
  onTestFinished(() => patchSelectQueryBuilder({ strict: false }));
  const relations = { links: { type: 'many-to-many', target: 'A', joinTable: true } };
  const [a, b, c, d, e] = schemas(['A', 'B', 'C', 'D', 'E'], { relations });
  column()(a);
  SharedByTenants()(b);
  DefaultScopes({ mine: { id: 1 } }, { required: true })(c);
  DefaultScopes({ shown: { id: 1 } })(d);
  await refused(() => start([e, d, c, b, a]), 'INVALID_DECLARATION', /these do not: D, E\. Give/);
  for (const entity of [d, e]) SharedByTenants()(entity);
  expect(await (await start([e, d, c, b, a])).manager.count(b)).toBe(0);
});

test.each([
  [column({ form: 'x' }), /"form"\. Did you mean "from"/],
  [column({ sharedRows: true }), /Did you mean "shared"/],
  [column({ shared: 'false' }), /true or false/],
  [column({ missing: 'warn' }), /'throw' or 'report'/],
  [column({ through: 'parent' }), /not both/],
  [TenantScope({ trough: 'parent' }), /Did you mean "through"/],
  [TenantScope({ through: 'parent', shared: true }), /Set it there/],
  [TenantScope({ through: 'parent', optional: true }), /It takes through, missing/],
  [SharedByTenants({ reason: 'x' }), /It takes none/],
  [DefaultScopes({}, { requierd: true }), /Did you mean "required"/],
  [UniqueAmongLive(['id'], { nmae: 'x' }), /Did you mean "name"/],
  [(target) => DeletedByColumn({ form: 'userId' })(target, 'id'), /Did you mean "from"/],
  [() => Seeder({ runAfter: [] })(class A {}), /Did you mean "runsAfter"/],
])('a wrong option of a decorator is refused: %#', (decorate, message) =>
  refused(() => decorate(schemas(['A'])[0]), 'INVALID_DECLARATION', message),
);

test.each([
  [() => patchSelectQueryBuilder({ stict: true }), /Did you mean "strict"/],
  [() => patchSelectQueryBuilder({ onViolations() {} }), /Did you mean "onViolation"/],
  [() => patchSelectQueryBuilder({ strict: 'false' }), /true or false/],
  [() => patchSelectQueryBuilder({ onViolation: console }), /a function/],
  [() => configureAudit({ contxt() {} }), /Did you mean "context"/],
])('so is a wrong setting: %#', (call, message) => refused(call, 'INVALID_ARGUMENT', message));

test('a key that resembles no option is a warning, and the rest holds', async () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const [entity] = schemas(['A']);
  column({ comment: 'x' })(entity);
  Scopes({}, { required: true })(entity);
  CascadeSoftDelete({ depth: 1 })(schemas(['B'])[0], 'parent');
  patchSelectQueryBuilder({ port: 80, maxLimit: 100, maxLimitForAdmins: 500 });
  expect(warn.mock.calls.map(([message]) => /"(\w+)"/.exec(message)[1])).toEqual([
    'comment',
    'required',
    'depth',
    'port',
    'maxLimitForAdmins',
  ]);
  const source = await start([entity]);
  await refused(() => source.manager.find(entity), 'MISSING_TENANT');
});
