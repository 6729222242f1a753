import { Validator } from '@seriousme/openapi-schema-validator';
import { EntitySchema } from 'typeorm';
import { openApiParameters } from 'typeorm-scopekit/query';
import { expect, test } from 'vitest';
import { refused } from '../../support/database.js';
import { rules, TOKEN, User, useStaff } from '../../support/schemas/staff.js';

// Before there is a data source, as in a decorator.
const parameters = openApiParameters(User, rules);
const { page } = useStaff();
const named = (name) => parameters.find((parameter) => parameter.name === name).schema;

test.each(['3.0.3', '3.1.0'])('the parameters are valid in OpenAPI %s', async (openapi) => {
  const get = { parameters, responses: { 200: { description: 'A page' } } };
  const result = await new Validator().validate({
    openapi,
    info: { title: 't', version: '1' },
    paths: { '/users': { get } },
  });
  expect(result).toEqual({ valid: true });
});

test('they give the types, the operators and the limit', () => {
  expect(named('filter[age]').properties).toMatchObject({
    gte: { type: 'integer' },
    isnull: { type: 'boolean' },
  });
  expect(named('filter[age]').properties).not.toHaveProperty('contains');
  expect(named('filter[role]').properties.eq.enum).toEqual(['admin', 'member']);
  expect(named('filter[city]').properties).toHaveProperty('icontains');
  expect(named('page[size]').maximum).toBe(50);
  expect(openApiParameters(User, {}).every(({ name }) => name.startsWith('page['))).toBe(true);
});

test('the endpoint takes each operator and each name that they describe', async () => {
  const example = (name, { type, format, enum: members }) =>
    members?.[0] ??
    { 'filter[seenAt]': '2024-03-01', 'filter[starts]': '10:00' }[name] ??
    { uuid: TOKEN, date: '2024-03-01' }[format] ??
    (type === 'string' ? 'a' : '1');
  const inputs = parameters.flatMap(({ name, schema }) => {
    if (schema.items) return schema.items.enum.map((item) => `${name}=${item}`);
    return Object.keys(schema.properties ?? {}).map((operator) => {
      const value =
        operator === 'isnull' ? 'true' : example(name, schema.properties.eq ?? { type: 'string' });
      return `${name}[${operator}]=${operator === 'between' ? `${value},${value}` : value}`;
    });
  });
  expect(inputs.length).toBeGreaterThan(200);
  for (const input of inputs) expect((await page(input)).meta.currentPage, input).toBe(1);
});

test('an EntitySchema is described too, and a wrong path is refused', async () => {
  const Shelf = new EntitySchema({
    name: 'shelf',
    columns: { id: { type: Number, primary: true }, open: { type: Boolean } },
  });
  const [open] = openApiParameters(Shelf, { filters: ['open'] });
  expect(open.schema.properties.eq).toEqual({ type: 'boolean' });
  await refused(
    () => openApiParameters(User, { filters: ['profile.nope'] }),
    'INVALID_ARGUMENT',
    'profile.nope',
  );
});
