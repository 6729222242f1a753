import { DataSource, EntitySchema } from 'typeorm';
import { ConnectionMetadataBuilder } from 'typeorm/connection/ConnectionMetadataBuilder.js';
import { DefaultScopes, DeleteMarker } from 'typeorm-scopekit';
import { expect, onTestFinished, test } from 'vitest';
import { appFolder } from '../../support/app-folders.js';
import { ids, insertRows, useDatabase } from '../../support/database.js';

const id = { type: 'int', primary: true };
const rank = { type: 'int' };
const ROWS = [1, 2].map((n) => ({ id: n, rank: n }));

const Topic = new EntitySchema({ name: 'topic', columns: { id } });
const Story = new EntitySchema({
  name: 'story',
  columns: { id },
  relations: { topics: { type: 'many-to-many', target: 'topic', joinTable: { name: 'filed' } } },
});
// Of another data source.
const Filed = new EntitySchema({ name: 'filed', columns: { id, gone: { type: 'boolean' } } });
DeleteMarker({ live: false })(Filed, 'gone');

const db = useDatabase([Topic, Story]);

test('a junction table takes no declaration from a schema of its name', async () => {
  await db.source.manager.save(Topic, [{ id: 1 }, { id: 2 }]);
  await db.source.manager.save(Story, { id: 1, topics: [{ id: 2 }] });
  const [story] = await db.source.manager.find(Story, { relations: { topics: true } });
  expect(ids(story.topics)).toEqual([2]);
});

/** The rows that a data source gives, whose glob finds this schema. */
async function rowsByGlob(schema) {
  const { name, tableName = name } = schema.options;
  const root = appFolder({ 'entity.cjs': 'exports.schema = globalThis.schemaToFind;' });
  globalThis.schemaToFind = schema;
  const entities = [`${root.replace(/[()]/g, '\\$&')}/*.cjs`];
  const source = await new DataSource({ ...db.options, entities, synchronize: true }).initialize();
  onTestFinished(() => source.destroy());
  await insertRows(source, tableName, ROWS);
  return ids(await source.manager.find(name));
}

function ranked(options, wanted) {
  const schema = new EntitySchema({ columns: { id, rank }, ...options });
  if (wanted) DefaultScopes({ ranked: { rank: wanted } })(schema);
  return schema;
}

test.each([
  ['table', { name: 'memo', tableName: 'old_memo' }],
  ['column', { name: 'draft', columns: { id, rank, size: rank } }],
])('a schema that a glob finds takes none from a namesake with another %s', async (_, options) => {
  ranked(options, 1);
  expect(await rowsByGlob(ranked({ name: options.name }))).toEqual([1, 2]);
});

test('its own declaration holds against that of a namesake', async () => {
  const own = ranked({ name: 'sheet' }, 2);
  ranked({ name: 'sheet' }, 1);
  expect(await rowsByGlob(own)).toEqual([2]);
});

test('it obeys what was declared on another load of its file', async () => {
  ranked({ name: 'page' }, 1);
  expect(await rowsByGlob(ranked({ name: 'page' }))).toEqual([1]);
});

test('a schema whose metadata the app adds to a running data source keeps its declarations', async () => {
  const Late = ranked({ name: 'late' }, 1);
  const builder = new ConnectionMetadataBuilder(db.source);
  const [metadata] = await builder.buildEntityMetadatas([Late]);
  db.source.entityMetadatas.push(metadata);
  db.source.entityMetadatasMap.set('late', metadata);
  await db.source.synchronize();
  await insertRows(db.source, 'late', ROWS);
  expect(ids(await db.source.manager.find(Late))).toEqual([1]);
});
