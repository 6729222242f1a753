import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { checkOfOwners } from '../../boundaries/index.js';
import { ScopekitError, show } from '../../errors.js';
import { type Choices, forAccess, setRootChoices, updateState } from '../../scopes/choose/index.js';
import { assertReadable } from '../../scopes/filter/index.js';
import { filterUnder } from '../../scopes/write/index.js';
import { allOf, hasKeyAmong, keyMatches } from '../../sql/conditions.js';
import { type Key, keyText, storedValue } from '../../sql/keys.js';
import {
  type Column,
  dataSourceOf,
  escapedColumn,
  escapedTable,
  referencedBy,
  type Relation,
  type Select,
} from '../../typeorm/members.js';
import { subclassesInTable } from '../../typeorm/metadata/inheritance.js';
import { junctionOf } from '../../typeorm/metadata/relations.js';
import { keyChunks, type Owners, textOfRow } from './owners.js';

const [OWNER, JUNCTION, LINK, RELATED] = ['owner_row', 'junction_row', 'link_row', 'related'];

function among(query: Select, alias: string, entity: EntityMetadata, keys: readonly Key[]): string {
  return hasKeyAmong(query, alias, { columns: entity.primaryColumns, keys }, 'owner_key_');
}

function listensToLoads(entity: EntityMetadata): boolean {
  return (
    [entity, ...subclassesInTable(entity)].some(
      ({ afterLoadListeners }) => afterLoadListeners.length > 0,
    ) || dataSourceOf(entity).subscribers.some((subscriber) => 'afterLoad' in subscriber)
  );
}

/** Only their scopes' filters count, as wherever a relation is loaded. */
function queryOf(
  { manager }: Owners,
  entity: EntityMetadata,
  choices: Choices | undefined,
  columns: readonly Column[] | undefined,
): Select {
  const query = manager.createQueryBuilder<ObjectLiteral>(entity.target, RELATED).cache(false);
  if (choices) setRootChoices(query, choices);
  updateState(query, { filterOnly: true });
  if (!columns) return query;
  const wanted = entity.columns.filter(
    (column) => column.isPrimary || column.isDiscriminator || columns.includes(column),
  );
  const paths = [...new Set(wanted.map(({ propertyPath }) => `${RELATED}.${propertyPath}`))];
  // A listener may read any of the usual columns.
  return listensToLoads(entity) ? query.addSelect(paths) : query.select(paths);
}

/**
 * Joins a table of each owner's key and what it points to. The owners are found by key, so only their
 * required scopes count, and an entity need not hold the foreign key.
 */
function joinOwners(
  query: Select,
  { entity, choices }: Owners,
  relation: Relation,
  keys: readonly Key[],
): void {
  let from = `${escapedTable(query, entity)} ${query.escape(OWNER)}`;
  let [alias, own, theirs] = [OWNER, relation.joinColumns, referencedBy(relation.joinColumns)];
  if (relation.isManyToMany) {
    const { entity: junction, toOwner, toRelated } = junctionOf(relation);
    assertReadable(junction);
    from += ` JOIN ${escapedTable(query, junction)} ${query.escape(JUNCTION)} ON ${keyMatches(query, JUNCTION, toOwner, OWNER)}`;
    [alias, own, theirs] = [JUNCTION, toRelated, referencedBy(toRelated)];
  } else if (!relation.isWithJoinColumn) {
    theirs = relation.inverseRelation?.joinColumns ?? [];
    own = referencedBy(theirs);
  }
  const list = [
    ...entity.primaryColumns.map(
      (column, index) => `${escapedColumn(query, OWNER, column)} AS owner_${index}`,
    ),
    ...own.map((column, index) => `${escapedColumn(query, alias, column)} AS target_${index}`),
  ];
  const where = allOf([
    among(query, OWNER, entity, keys),
    filterUnder(query, entity, OWNER, forAccess(entity, choices, 'read')),
  ]);
  const on = theirs.map(
    (column, index) => `${escapedColumn(query, RELATED, column)} = ${LINK}.target_${index}`,
  );
  query.innerJoin(
    `(SELECT ${list.join(', ')} FROM ${from} WHERE ${where})`,
    LINK,
    on.join(' AND '),
  );
  entity.primaryColumns.forEach((_, index) =>
    query.addSelect(`${LINK}.owner_${index}`, `owner_${index}`),
  );
}

/** A row that was found by a key and comes back with another would be taken for one that is missing. */
function assertAskedFor({ entity, rows }: Owners, texts: Iterable<string>): void {
  const asked = new Set(rows.map((row) => textOfRow(entity, row)));
  const other = [...texts].find((text) => !asked.has(text));
  if (other === undefined) return;
  throw new ScopekitError(
    'UNSUPPORTED_QUERY',
    `A key of ${entity.name} comes back from the database as ${show(other)}, which is not how it was given. Give each key as find() loads it. On PostgreSQL, the driver needs DateStyle to be ISO and extra_float_digits above 0.`,
  );
}

/** The rows of a relation that its scopes let through, for each owner. Without `columns`, they have the usual ones. */
export async function relatedRows(
  owners: Owners,
  relation: Relation,
  choices: Choices | undefined,
  columns?: readonly Column[],
): Promise<(owner: ObjectLiteral) => ObjectLiteral[]> {
  const { entity } = owners;
  const target = relation.inverseEntityMetadata;
  const { driver } = dataSourceOf(entity);
  const textIn = (raw: ObjectLiteral, prefix: string, { primaryColumns }: EntityMetadata): string =>
    keyText(
      primaryColumns,
      primaryColumns.map((column, index) =>
        storedValue(column, driver.prepareHydratedValue(raw[`${prefix}_${index}`], column)),
      ),
    );

  await checkOfOwners(owners.manager.queryRunner, entity, owners.rows, owners.choices)?.();
  const byOwner = new Map<string, ObjectLiteral[]>();
  for (const keys of keyChunks(owners)) {
    const query = queryOf(owners, target, choices, columns);
    joinOwners(query, owners, relation, keys);
    // The entity's own order, if it declares one, and then its key.
    query.expressionMap.orderBys = { ...query.expressionMap.allOrderBys };
    target.primaryColumns.forEach((column, index) => {
      const sql = escapedColumn(query, RELATED, column);
      query.addSelect(sql, `target_${index}`).addOrderBy(sql);
    });
    const { entities, raw } = await query.getRawAndEntities<ObjectLiteral>();

    // TypeORM makes the entities in the order in which their rows first appear.
    const places = new Map<string, number>();
    for (const row of raw) {
      const text = textIn(row, 'target', target);
      const place = places.get(text) ?? places.set(text, places.size).size - 1;
      const owner = textIn(row, 'owner', entity);
      const list = byOwner.get(owner) ?? [];
      byOwner.set(owner, list);
      list.push(entities[place] as ObjectLiteral);
    }
    if (places.size !== entities.length) {
      throw new ScopekitError(
        'UNSUPPORTED_QUERY',
        `TypeORM makes no ${target.name} of some of its rows, so ${relation.propertyPath} cannot be loaded this way.`,
      );
    }
  }
  assertAskedFor(owners, byOwner.keys());
  return (owner) => [...(byOwner.get(textOfRow(entity, owner)) ?? [])];
}

/** The owners again, with these columns or the usual ones. One that is gone, or that their choices hide, is missing. */
export async function rowsAgain(
  owners: Owners,
  columns?: readonly Column[],
): Promise<(owner: ObjectLiteral) => ObjectLiteral | undefined> {
  const { entity, choices } = owners;
  const found = new Map<string, ObjectLiteral>();
  for (const keys of keyChunks(owners)) {
    const query = queryOf(owners, entity, choices, columns);
    for (const row of await query.where(among(query, RELATED, entity, keys)).getMany())
      found.set(textOfRow(entity, row), row);
  }
  assertAskedFor(owners, found.keys());
  return (owner) => found.get(textOfRow(entity, owner));
}
