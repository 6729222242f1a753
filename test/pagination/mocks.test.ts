import { mock } from 'node:test';
import { cursorPaginate, paginate, ScopeRepository } from 'typeorm-scopekit';
import { paginateQuery } from 'typeorm-scopekit/query';
import { expect, test, vi } from 'vitest';
import { refused } from '../support/database.js';
import { Ticket, ticketRules } from '../support/schemas/tickets.js';

// What an app's own unit tests hand to the package. test/deployment/nest-versions.test.ts does so under Jest.

const answer = async () => [[{ id: 3 }, { id: 4 }], 5];
const meta = { totalItems: 5, totalPages: 3, currentPage: 2, hasNextPage: true, itemCount: 2 };

test.each([
  ['a repository', () => ({ findAndCount: vi.fn(answer) })],
  ['a repository of node:test', () => ({ findAndCount: mock.fn(answer) })],
  ['a builder', () => ({ getManyAndCount: vi.fn(answer) })],
  [
    "a repository's builder",
    () => ({ createQueryBuilder: vi.fn(() => ({ getManyAndCount: vi.fn(answer) })) }),
  ],
  ['a manager', () => new ScopeRepository(Ticket, { findAndCount: answer }).scoped('any')],
])('the answer of a mock of %s is the page', async (_, source) => {
  const page = { items: [{ id: 3 }, { id: 4 }], meta };
  expect(await paginate(source(), { page: 2, limit: 2 })).toMatchObject(page);
  expect(await paginateQuery(source(), 'page=2&limit=2&sort=id', ticketRules)).toMatchObject(page);
});

test('an object that only looks like a repository is refused, as no filter would reach its rows', async () => {
  const lookalike = { findAndCount: answer };
  await refused(() => paginate(lookalike, {}), 'INVALID_ARGUMENT', 'a mock of findAndCount()');
  await refused(() => paginateQuery(lookalike, '', ticketRules), 'INVALID_ARGUMENT');
});

test('cursors, a bad page and a mock without an answer are refused', async () => {
  const source = { findAndCount: vi.fn(answer) };
  await refused(() => cursorPaginate(source, {}), 'INVALID_ARGUMENT', 'cursors need a database');
  await refused(() => paginate(source, { page: 0 }), 'INVALID_PAGINATION');
  await refused(
    () => paginate({ findAndCount: vi.fn() }, {}),
    'INVALID_ARGUMENT',
    '[items, total]',
  );
});
