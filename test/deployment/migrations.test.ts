import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { useApps } from '../support/apps.js';
import { tableRows, useDatabase } from '../support/database.js';
import { run, writeFiles } from '../support/programs.js';

const apps = useApps();

const ENTITIES = `
  const { EntitySchema } = require('typeorm');
  const { TenantScope, UniqueAmongLive } = require('typeorm-scopekit');
  exports.Account = new EntitySchema({
    name: 'account',
    columns: {
      id: { type: 'int', primary: true },
      orgId: { type: 'int' },
      email: { type: 'text' },
      deletedAt: { type: 'timestamptz', deleteDate: true, nullable: true },
    },
  });
  TenantScope('orgId')(exports.Account);
  UniqueAmongLive(['orgId', 'email'])(exports.Account);`;

const migration = (name, body) => `
  const { runWithContext, withoutScopes } = require('typeorm-scopekit');
  const { Account } = require('../entities.js');
  exports.${name} = class ${name}9000000000000 { async up({ manager }) { ${body} } async down() {} };`;

describe.each(['0.3.20', '1'])('the CLI of TypeORM %s', (version) => {
  const db = useDatabase([]);

  test('generates the index once, and runs migrations under the scopes', async () => {
    const cwd = await apps.install(version, [apps.tarball, `typeorm@${version}`, 'pg']);
    const options = JSON.stringify({
      type: 'postgres',
      url: db.options.url,
      migrations: ['migrations/*.js'],
    });
    writeFiles(cwd, {
      'entities.js': ENTITIES,
      'source.js': `module.exports = new (require('typeorm').DataSource)({ ...${options}, entities: [require('./entities.js').Account] });`,
    });
    const typeorm = (...args) => run('npx', ['typeorm', ...args, '-d', 'source.js'], { cwd });

    await typeorm('migration:generate', 'migrations/Start', '--outputJs');
    const [file] = readdirSync(join(cwd, 'migrations'));
    expect(readFileSync(join(cwd, 'migrations', file), 'utf8')).toMatch(
      /CREATE UNIQUE INDEX .* WHERE "deletedAt" IS NULL/,
    );
    await typeorm('migration:run');
    expect(await typeorm('migration:generate', 'migrations/Again', '--check')).toContain(
      'No changes',
    );

    writeFiles(cwd, {
      'migrations/fill.js': migration(
        'Fill',
        `await manager.insert(Account, { id: 1, orgId: 1, email: 'a' });`,
      ),
    });
    await expect(typeorm('migration:run')).rejects.toThrow('MISSING_TENANT');

    const fill = `
      await withoutScopes(['tenant'], () => manager.insert(Account, [1, 2].map((id) => ({ id, orgId: id, email: 'a' }))));
      await runWithContext({ orgId: 2 }, () => manager.update(Account, { email: 'a' }, { email: 'b' }));`;
    writeFiles(cwd, { 'migrations/fill.js': migration('Fill', fill) });
    await typeorm('migration:run');
    expect(await tableRows(db.source, 'account', 'orgId', 'email')).toEqual([
      [1, 'a'],
      [2, 'b'],
    ]);
  });
});
