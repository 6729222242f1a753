import type { EntityManager, EntityTarget, ObjectLiteral } from 'typeorm';
import { missingSetup } from '../../../errors.js';
import {
  type CursorPage,
  cursorPaginate,
  type CursorPaginateOptions,
} from '../../../pagination/cursor/index.js';
import { steps, takeStep } from '../../../scopes/choose/index.js';
import { liftPolicies } from '../../../scopes/filter/index.js';
import { binderOn } from '../../../sql/binders.js';
import { dataSourceOf } from '../../../typeorm/members.js';
import {
  changesSql,
  disclosedSql,
  explained,
  type Id,
  notInstalled,
  readingOf,
  subjectOf,
  unreadableDates,
} from './asked-row.js';
import { Change } from '../change.js';
import { isRecorded } from '../periods.js';
import { ofOneRow } from './repeated-keys.js';
import { withholdContexts } from '../unrecorded-levels.js';

type HistoryOptions = Pick<
  CursorPaginateOptions<Change>,
  'first' | 'after' | 'last' | 'before' | 'maxLimit' | 'cursorSecret'
>;

/**
 * A page of the changes of one row, newest first. It may have been deleted since.
 *
 * @example
 * const { items, pageInfo } = await historyOf(manager, Post, 7, { first: 20, after });
 */
export async function historyOf<Entity extends ObjectLiteral>(
  manager: EntityManager,
  entity: EntityTarget<Entity>,
  id: Id<Entity>,
  { first, after, last, before, maxLimit, cursorSecret }: HistoryOptions = {},
): Promise<CursorPage<Change>> {
  const subject = await ofOneRow(manager, await subjectOf('historyOf()', manager, entity, id), id);
  const dataSource = dataSourceOf(manager);
  if (!dataSource.hasMetadata(Change))
    throw missingSetup('historyOf() needs Change among the "entities" of the data source.');

  // The subject has the boundaries of its own entity.
  const builder = takeStep(
    manager.createQueryBuilder(Change, 'change'),
    steps.unscoped(['tenant']),
  );
  liftPolicies(builder);
  const bind = binderOn(builder, 'value');
  const condition = `${changesSql(subject, '"change"', bind)} AND ${disclosedSql(subject, '"change"', bind)}`;
  builder.where(condition).orderBy('change.id', 'DESC').cache(false);
  try {
    // A history that is not kept must not be taken for a row that did not change.
    if (!(await isRecorded(manager, subject.table, readingOf(subject))))
      throw notInstalled(subject.table);
  } catch (error) {
    throw explained(subject.table, error);
  }
  const page = await cursorPaginate(builder, {
    first,
    after,
    last,
    before,
    maxLimit,
    cursorSecret,
  });
  if (page.items.some(({ time }) => (time as Date | null) === null))
    throw unreadableDates(subject.table);
  withholdContexts(page.items, subject.currents);
  return page;
}
