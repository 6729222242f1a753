import { randomUUID } from 'node:crypto';
import ts from 'typescript';
import * as typeorm from 'typeorm';
import * as scopekit from 'typeorm-scopekit';
import express from 'express';
import { expect, onTestFinished, test } from 'vitest';
import { refused, tableRows } from '../support/database.js';
import { examplesIn } from '../support/docs.js';
import { serve } from '../support/http.js';

/** Runs examples with these names in reach, and gives what they declare. */
function evaluate(examples, given) {
  const code = examples.map((one) => one.code.replace(/^import .*/gm, '')).join('\n');
  const declared = [...code.matchAll(/^(?:async )?(?:class|const|function) (\w+)/gm)].map(
    ([, name]) => name,
  );
  const compilerOptions = { target: 'es2021', experimentalDecorators: true };
  const { outputText } = ts.transpileModule(code, { compilerOptions });
  const names = { ...typeorm, ...scopekit, ...given };
  const used = Object.keys(names).filter((name) => name !== 'default' && code.includes(name));
  return new Function(...used, `${outputText}; return { ${declared} };`)(
    ...used.map((name) => names[name]),
  );
}

test('the recipes of docs/login.md do what it says', async () => {
  const [entities, ...recipes] = examplesIn('docs/login.md');
  const { Org, User, Invitation } = evaluate([entities], {});
  const options = { type: 'sqljs', entities: [Org, User, Invitation], synchronize: true };
  const dataSource = await new typeorm.DataSource(options).initialize();
  onTestFinished(() => dataSource.destroy());
  const [orgs, users, invitations] = options.entities.map((entity) =>
    scopekit.scopeRepository(dataSource, entity),
  );
  const app = express();
  const requireAdmin = (req, res, next) => next();
  const { findUser, isTaken, signUp, invite, accept } = evaluate(recipes, {
    ...{ dataSource, orgs, users, invitations, app, requireAdmin, randomUUID },
  });
  const as = (orgId, body) => scopekit.runWithContext({ orgId }, body);

  await signUp('Acme', 'ann@acme.test');
  await signUp('Bolt', 'bob@bolt.test');
  await expect(signUp('Copy', 'ann@acme.test')).rejects.toThrow(/UNIQUE/);
  expect(await tableRows(dataSource, 'org', 'name')).toEqual(['Acme', 'Bolt']);
  await refused(() => users.findOneBy({ email: 'bob@bolt.test' }), 'MISSING_TENANT');
  expect(await findUser('bob@bolt.test')).toMatchObject({ orgId: 2 });
  expect(await as(1, () => isTaken('bob@bolt.test'))).toBe(true);

  const { token } = await as(2, () => invite('cy@bolt.test'));
  await expect(accept(undefined)).rejects.toThrow('no token');
  expect(await findUser(undefined)).toBeNull();
  expect(await accept(token)).toMatchObject({ orgId: 2, email: 'cy@bolt.test' });
  await expect(accept(token)).rejects.toThrow(/Could not find/);
  await as(2, () => users.softDelete({ email: 'bob@bolt.test' }));
  expect([await findUser('bob@bolt.test'), await isTaken('bob@bolt.test')]).toEqual([null, false]);

  app.get('/admin/count', async (req, res) => res.json(await users.count()));
  const request = await serve(app);
  expect((await request('/admin/count')).body).toBe(2);
  expect((await request('/admin/orgs/2/users')).body).toMatchObject([{ email: 'cy@bolt.test' }]);
});
