import type { EntityMetadata } from 'typeorm';
import { foreignKeysTo, schemaOf } from '../dialects/foreign-keys.js';
import { allOf } from '../scopes/conditions.js';
import { isJunction } from '../scopes/links.js';
import { type Column, dataSourceOf, tableRootOf, referencedBy } from '../typeorm/members.js';
import { cascadeOf, type Edge, endOf } from './graph.js';
import type { Statements } from './statements.js';

/** A foreign key of a table that no entity maps, or that its entity does not declare. */
export interface UnmappedKey {
  readonly name: string;
  readonly target: EntityMetadata;
  readonly escapedTable: string;
  readonly columns: readonly string[];
  readonly referenced: readonly string[];
}

/** All that points to the tables of a purge. Each edge leads from a row to those that refer to it. */
export interface References {
  readonly rows: readonly Edge[];
  readonly junctions: readonly Edge[];
  readonly unmapped: readonly UnmappedKey[];
  /** One-to-one cascades whose parent holds the key, and so is the one that refers. */
  readonly owned: readonly Edge[];
}

function mappedKeysOf(entity: EntityMetadata): { name: string; columns: Column[] }[] {
  if (!isJunction(entity)) {
    return entity.relationsWithJoinColumns.map((relation) => ({
      name: `${entity.name}.${relation.propertyPath}`,
      columns: relation.joinColumns,
    }));
  }
  const { ownerColumns, inverseColumns, ancestorColumns, descendantColumns, name } = entity;
  return [ownerColumns, inverseColumns, ancestorColumns, descendantColumns].map((columns) => ({
    name,
    columns,
  }));
}

function mappedEdges(anyEntity: EntityMetadata): Edge[] {
  const edges = dataSourceOf(anyEntity).entityMetadatas.flatMap((entity) =>
    entity.tableType === 'view'
      ? []
      : mappedKeysOf(entity).flatMap(({ name, columns }) => {
          const referenced = referencedBy(columns);
          const target = referenced[0]?.entityMetadata;
          if (!target) return [];
          return {
            name,
            from: endOf(tableRootOf(target), referenced),
            to: endOf(tableRootOf(entity), columns),
          };
        }),
  );
  const identity = ({ from, to }: Edge): string =>
    [from.table.tablePath, to.table.tablePath, ...to.columns].join();
  return edges.filter(
    (edge, index) => edges.findIndex((other) => identity(other) === identity(edge)) === index,
  );
}

const sameNames = (a: readonly string[], b: readonly string[]): boolean =>
  a.length === b.length && a.every((name) => b.includes(name));

export async function referencesFrom(sql: Statements, root: EntityMetadata): Promise<References> {
  const mapped = mappedEdges(root);
  const found = {
    rows: [] as Edge[],
    junctions: [] as Edge[],
    unmapped: [] as UnmappedKey[],
    owned: [] as Edge[],
  };
  const tables = new Set([root]);
  for (const table of tables) {
    const edges = mapped.filter(({ from }) => from.table === table);
    for (const edge of edges) {
      (isJunction(edge.to.table) ? found.junctions : found.rows).push(edge);
      if (edge.to.table.deleteDateColumn) tables.add(edge.to.table);
    }
    for (const edge of cascadeOf(table)?.edges ?? []) {
      const isListed = edges.some(
        ({ to }) => to.table === edge.to.table && sameNames(to.columns, edge.to.columns),
      );
      if (edge.from.table !== table || isListed) continue;
      found.owned.push(edge);
      tables.add(edge.to.table);
    }

    for (const key of await foreignKeysTo(sql.runner, sql.dialect, table, sql.table(table))) {
      const isMapped = edges.some(
        ({ to }) =>
          to.table.tableName === key.table &&
          schemaOf(sql.dialect, to.table) === key.schema &&
          sameNames(to.columns, key.columns),
      );
      if (isMapped) continue;
      const path = [key.schema ?? [], key.table].flat().map((name) => sql.host.escape(name));
      const name = `${key.table}.${key.columns.join(',')}`;
      found.unmapped.push({ ...key, name, target: table, escapedTable: path.join('.') });
    }
  }
  return found;
}

export const REFERRER = 'scope_referrer';

/** Whether a row of `escapedTable` that meets `where` refers to the row at hand. */
export function isReferredTo(sql: Statements, key: Omit<UnmappedKey, 'name'>, where = ''): string {
  const same = key.columns.map(
    (name, index) =>
      `${sql.column(REFERRER, name)} = ${sql.column(key.target.tableName, key.referenced[index] ?? '')}`,
  );
  const from = `${key.escapedTable} ${sql.host.escape(REFERRER)}`;
  return `EXISTS (SELECT 1 FROM ${from} WHERE ${allOf([...same, where])}${sql.lock('current')})`;
}

export function keyOfEdge(sql: Statements, { from, to }: Edge): Omit<UnmappedKey, 'name'> {
  return {
    target: from.table,
    escapedTable: sql.table(to.table),
    columns: to.columns,
    referenced: from.columns,
  };
}
