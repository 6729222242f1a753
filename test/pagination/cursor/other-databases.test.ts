import { DataSource, EntitySchema } from 'typeorm';
import { cursorPaginate } from 'typeorm-scopekit';
import { test } from 'vitest';
import { refused } from '../../support/database.js';

test('on a database that is not supported, cursors are refused by its name before any query', async () => {
  const Row = new EntitySchema({ name: 'row', columns: { id: { type: 'int', primary: true } } });
  const source = new DataSource({ type: 'cockroachdb', entities: [Row] });
  await source.buildMetadatas();
  await refused(
    () => cursorPaginate(source.getRepository(Row)),
    'UNSUPPORTED_DATABASE',
    'not on cockroachdb',
  );
});
