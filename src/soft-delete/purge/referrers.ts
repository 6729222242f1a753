import type { EntityMetadata } from 'typeorm';
import { levelsOf } from '../../boundaries/tenant/index.js';
import {
  foreignKeysTo,
  liesIn,
  type StoredForeignKey,
} from '../../dialects/catalog/foreign-keys.js';
import { markerOf } from '../../scopes/declare/index.js';
import { allOf } from '../../sql/conditions.js';
import { referencedBy } from '../../typeorm/members.js';
import { familyOf } from '../../typeorm/metadata/inheritance.js';
import { isJunction } from '../../typeorm/metadata/relations.js';
import { cascadeOf, type Edge, endOf, tablesBeside } from '../graph.js';
import { type HeldKey, keysHeldIn, namesOf, referencedIn, sameNames } from '../held-keys.js';
import type { Statements } from '../statements.js';
import { ownColumn } from '../tenant-keys.js';

/** Columns by which the rows of some table refer to `target`. */
export interface Referrer {
  readonly name: string;
  readonly target: EntityMetadata;
  readonly escapedTable: string;
  readonly columns: readonly string[];
  readonly referenced: readonly string[];
  /** Of the referring table, if one maps it. */
  readonly entity?: EntityMetadata;
  /** The same for a key that the entity does not declare. */
  readonly holder?: EntityMetadata | undefined;
}

/** All that points to the tables of a purge. Each edge leads from a row to those that refer to it. */
export interface References {
  /** The tables that may lose rows, with the foreign keys that the database has to each. */
  readonly tables: Map<EntityMetadata, StoredForeignKey[]>;
  /** Those tables, and the ones whose entities refer to them. */
  readonly mapped: Set<EntityMetadata>;
  /** To the rows that may refer to a row, and so keep it. */
  readonly rows: Edge[];
  /** To the rows that surely belong to a row, and so go with it if they are old. */
  readonly belonging: Edge[];
  /** Those of `rows` that have no foreign key. */
  readonly unenforced: Edge[];
  readonly junctions: Edge[];
  /** The foreign keys of tables that no entity maps, or that their entity does not declare. */
  readonly unmapped: Referrer[];
  /** Where the database would not refuse to delete a row that is referred to. */
  readonly undefended: Referrer[];
}

/** An edge to every class that has the key, and those of them in which it can mean nothing else. */
interface Mapped {
  readonly edge: Edge;
  readonly sure: readonly EntityMetadata[];
}

function linksTo(table: EntityMetadata, junction: EntityMetadata): Mapped[] {
  const { ownerColumns, inverseColumns, ancestorColumns, descendantColumns, name } = junction;
  return [ownerColumns, inverseColumns, ancestorColumns, descendantColumns].flatMap((columns) => {
    const referenced = referencedBy(columns);
    if (referenced[0]?.entityMetadata.tablePath !== table.tablePath) return [];
    return {
      edge: { name, from: endOf(table, referenced), to: endOf(junction, columns) },
      sure: [],
    };
  });
}

function keysTo(table: EntityMetadata, other: EntityMetadata): Mapped[] {
  const groups = new Map<string, { edge: Edge; keys: HeldKey[] }>();
  for (const key of keysHeldIn(other)) {
    const { relation, target } = key;
    if (target.tablePath !== table.tablePath) continue;
    const referenced = referencedIn(target, relation);
    // A primary key names its row, whichever class that has now.
    const isOfAnyClass =
      !familyOf(table).includes(target) ||
      sameNames(namesOf(referenced), namesOf(table.primaryColumns));
    const from = endOf(table, referenced, familyOf(isOfAnyClass ? table : target));
    const to = endOf(other, relation.joinColumns);
    const identity = JSON.stringify([from.columns, from.classes && target.name, to.columns]);
    const edge = { name: `${other.name}.${relation.propertyPath}`, from, to };
    const group = groups.get(identity) ?? { edge, keys: [] as HeldKey[] };
    group.keys.push(key);
    groups.set(identity, group);
  }
  return [...groups.values()].map(({ edge, keys }) => {
    const { classes } = endOf(
      other,
      [],
      keys.map(({ holder }) => holder),
    );
    return {
      edge: { ...edge, to: { ...edge.to, classes, withUnknown: true } },
      sure: keys.filter(({ rival }) => !rival).map(({ holder }) => holder),
    };
  });
}

/** Of two entities for one table, such as a junction and an entity of the app's, the first counts. */
function mappedTo(table: EntityMetadata): Mapped[] {
  const all = tablesBeside(table)
    .filter(({ tableType }) => tableType !== 'view')
    .flatMap((other) => (isJunction(other) ? linksTo(table, other) : keysTo(table, other)));
  const place = ({ edge: { to } }: Mapped): string => [to.table.tablePath, ...to.columns].join();
  return all.filter(
    (one) => all.find((other) => place(other) === place(one))?.edge.to.table === one.edge.to.table,
  );
}

export async function referencesFrom(sql: Statements, root: EntityMetadata): Promise<References> {
  const found: References = {
    tables: new Map([[root, []]]),
    mapped: new Set(),
    rows: [],
    belonging: [],
    unenforced: [],
    junctions: [],
    unmapped: [],
    undefended: [],
  };
  for (const [table, stored] of found.tables) {
    stored.push(...(await foreignKeysTo(sql.runner, sql.dialect, table, sql.table(table))));
    const cascades = (cascadeOf(table)?.edges ?? []).filter(({ from }) => from.table === table);
    found.mapped.add(table);
    for (const { to } of [...mappedTo(table).map(({ edge }) => edge), ...cascades])
      found.mapped.add(to.table);
    await sql.tenants.learn(sql.runner, found.mapped, true);
    addReferencesTo(sql, table, stored, found);
    for (const { to } of found.belonging) {
      if (!found.tables.has(to.table)) found.tables.set(to.table, []);
    }
  }
  return found;
}

/** In the database, the key of a relation may also have the tenant. */
function standsFor({ columns, referenced }: StoredForeignKey, { from, to }: Edge): boolean {
  const isTenant = (index: number): boolean =>
    !to.columns.includes(columns[index] ?? '') &&
    levelsOf(from.table).some(
      (level) =>
        !level.through &&
        level.column.databaseName === referenced[index] &&
        ownColumn(to.table, level) === columns[index],
    );
  const own = (names: readonly string[]): string[] => names.filter((_, index) => !isTenant(index));
  return sameNames(to.columns, own(columns)) && sameNames(from.columns, own(referenced));
}

function addReferencesTo(
  sql: Statements,
  table: EntityMetadata,
  stored: readonly StoredForeignKey[],
  found: References,
): void {
  const mapped = mappedTo(table).map(({ edge, sure }) => ({ edge: sql.tenants.exact(edge), sure }));
  const enforces = (key: StoredForeignKey, edge: Edge): boolean =>
    liesIn(sql.dialect, key, edge.to.table) && standsFor(key, edge);

  for (const { edge, sure } of mapped) {
    const { name, from, to } = edge;
    if (isJunction(to.table)) {
      found.junctions.push(edge);
      continue;
    }
    const keys = stored.filter((key) => enforces(key, edge));
    // A foreign key binds the rows of every class.
    const whole = {
      name,
      from: { ...from, classes: undefined },
      to: { ...to, classes: undefined },
    };
    found.rows.push(keys.length > 0 ? whole : edge);
    if (keys.length === 0) found.unenforced.push(edge);
    if (keys.length === 0 || !keys.every((key) => key.restricts))
      found.undefended.push(referrerOf(sql, edge));
    if (markerOf(to.table)?.time && sure.length > 0)
      found.belonging.push({
        name,
        from,
        to: { ...endOf(to.table, [], sure), columns: to.columns },
      });
  }

  // The parent of a one-to-one cascade may hold the key, and so be the one that refers.
  for (const edge of (cascadeOf(table)?.edges ?? []).map((one) => sql.tenants.exact(one))) {
    const isListed = mapped.some(
      ({ edge: { to } }) => to.table === edge.to.table && sameNames(to.columns, edge.to.columns),
    );
    if (edge.from.table === table && !isListed) found.belonging.push(edge);
  }

  for (const key of stored) {
    if (mapped.some(({ edge }) => enforces(key, edge))) continue;
    const path = [key.schema ?? [], key.table].flat().map((name) => sql.host.escape(name));
    const name = `${key.table}.${key.columns.join(',')}`;
    const holder = tablesBeside(table).find((other) => liesIn(sql.dialect, key, other));
    const referrer = { ...key, name, holder, target: table, escapedTable: path.join('.') };
    found.unmapped.push(referrer);
    if (!key.restricts) found.undefended.push(referrer);
  }
}

export const REFERRER = 'scope_referrer';

/** Whether a row of `escapedTable` that meets `where` refers to the row at hand. */
export function isReferredTo(sql: Statements, key: Referrer, where = ''): string {
  const same = key.columns.map(
    (name, index) =>
      `${sql.column(REFERRER, name)} = ${sql.column(key.target.tableName, key.referenced[index] ?? '')}`,
  );
  const from = `${key.escapedTable} ${sql.host.escape(REFERRER)}`;
  return `EXISTS (SELECT 1 FROM ${from} WHERE ${allOf([...same, sql.tenants.ofReferrers(key, REFERRER, key.entity), where])}${sql.lock('current')})`;
}

/** Whether a row across an edge that meets `where` refers to the row at hand. */
export function isReferredAcross(sql: Statements, edge: Edge, where = ''): string {
  const { from, to } = edge;
  const refers = isReferredTo(sql, referrerOf(sql, edge), allOf([sql.isAt(to, REFERRER), where]));
  return `(${allOf([sql.isAt(from, from.table.tableName), refers])})`;
}

function referrerOf(sql: Statements, { name, from, to }: Edge): Referrer {
  return {
    name,
    target: from.table,
    escapedTable: sql.table(to.table),
    columns: to.columns,
    referenced: from.columns,
    entity: to.table,
  };
}
