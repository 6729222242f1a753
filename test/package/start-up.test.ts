import { SelectQueryBuilder } from 'typeorm';
import { DefaultScopes } from 'typeorm-scopekit';
import { expect, test } from 'vitest';

test('start-up fails, and patches nothing, if TypeORM lacks a method that scopes need', () => {
  const { prototype } = SelectQueryBuilder;
  const { getQuery } = prototype;
  delete prototype.createJoinExpression;

  expect(() => DefaultScopes({})).toThrow(
    expect.objectContaining({
      code: 'UNSUPPORTED_TYPEORM',
      message: expect.stringContaining('lacks SelectQueryBuilder.createJoinExpression'),
    }),
  );
  expect(prototype.getQuery).toBe(getQuery);
});
