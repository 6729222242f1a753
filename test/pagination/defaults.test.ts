import { patchSelectQueryBuilder } from 'typeorm-scopekit';
import { expect, test } from 'vitest';
import { idsInOrder, refused } from '../support/database.js';
import { useMusic } from '../support/schemas/music.js';

const db = useMusic();

test('the defaults of the process hold unless a call has its own', async () => {
  patchSelectQueryBuilder({ maxLimit: 2, cursorSecret: 'of the process' });
  expect(idsInOrder((await db.artists.paginate({ limit: 4 })).items)).toEqual([1, 2]);
  expect((await db.artists.paginate({ limit: 4, maxLimit: 3 })).items).toHaveLength(3);

  const after = (await db.artists.cursorPaginate()).pageInfo.endCursor;
  const next = await db.artists.cursorPaginate({ after, cursorSecret: 'of the process' });
  expect(idsInOrder(next.items)).toEqual([3, 4]);
  await refused(
    () => db.artists.cursorPaginate({ after, cursorSecret: 'other' }),
    'INVALID_CURSOR',
  );
});
