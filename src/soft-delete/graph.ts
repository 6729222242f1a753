import type { EntityMetadata } from 'typeorm';
import { fractionDigitsOf } from '../dialects/dates.js';
import { requireDialect } from '../dialects/dialect.js';
import { scopesOf } from '../scopes/entity-scopes.js';
import { invalidDeclaration } from '../scopes/errors.js';
import { perEntity } from '../scopes/registry.js';
import {
  type Column,
  dataSourceOf,
  type Relation,
  tableRootOf,
  referencedBy,
} from '../typeorm/members.js';
import { softDeletionOf } from './declarations.js';

/** One side of an edge. A table goes by the class that stands for all its rows. */
export interface End {
  readonly table: EntityMetadata;
  /** The class whose rows the edge is about, which may be one of several in the table. */
  readonly entity: EntityMetadata;
  readonly columns: readonly string[];
}

export interface Edge {
  readonly name: string;
  readonly from: End;
  readonly to: End;
}

/** Tables that `@CascadeSoftDelete()` connects. */
export interface Cascade {
  readonly edges: readonly Edge[];
  /** The digits of a second that all its tables keep, so that a mark is the same in each. */
  readonly digits: number;
}

export function endOf(entity: EntityMetadata, columns: readonly Column[]): End {
  return { table: tableRootOf(entity), entity, columns: columns.map((c) => c.databaseName) };
}

export function reversed({ name, from, to }: Edge): Edge {
  return { name, from: to, to: from };
}

/** The graph holds no table without one. */
export function markColumnOf(table: EntityMetadata): Column {
  return table.deleteDateColumn as Column;
}

function edgeOf(entity: EntityMetadata, relation: Relation): Edge {
  const keys = relation.isWithJoinColumn
    ? relation.joinColumns
    : (relation.inverseRelation?.joinColumns ?? []);
  const referenced = referencedBy(keys);
  const [own, other] = relation.isWithJoinColumn ? [keys, referenced] : [referenced, keys];
  return {
    name: `${entity.name}.${relation.propertyPath}`,
    from: endOf(entity, own),
    to: endOf(relation.inverseEntityMetadata, other),
  };
}

const edgesOf = perEntity((anyEntity): Edge[] => {
  const all = dataSourceOf(anyEntity).entityMetadatas;
  const isInherited = (entity: EntityMetadata, { propertyPath }: Relation): boolean =>
    all.some(
      (base) =>
        base.tablePath === entity.tablePath &&
        base.childEntityMetadatas.includes(entity) &&
        softDeletionOf(base).cascades.some((other) => other.propertyPath === propertyPath),
    );
  return all.flatMap((entity) =>
    softDeletionOf(entity)
      .cascades.filter((relation) => !isInherited(entity, relation))
      .map((relation) => edgeOf(entity, relation)),
  );
});

/** The tables that one or more of the edges lead to from these. */
export function reachable(
  edges: readonly Edge[],
  start: Iterable<EntityMetadata>,
): Set<EntityMetadata> {
  const reached = new Set<EntityMetadata>();
  const queue = new Set(start);
  for (const table of queue) {
    for (const { from, to } of edges) {
      if (from.table !== table) continue;
      reached.add(to.table);
      queue.add(to.table);
    }
  }
  return reached;
}

function digitsOf(table: EntityMetadata, edge: Edge): number {
  const digits = fractionDigitsOf(markColumnOf(table));
  if (digits !== undefined) return digits;
  throw invalidDeclaration(
    edge.name,
    `@CascadeSoftDelete() tells deletions apart by their time, so the @DeleteDateColumn() of ${table.name} must be a timestamp.`,
  );
}

/** The cascade that an entity is part of, as a parent or as a child. */
export const cascadeOf = perEntity((entity): Cascade | undefined => {
  const dataSource = dataSourceOf(entity);
  const all = edgesOf(dataSource.entityMetadatas[0] ?? entity);
  const tables = reachable([...all, ...all.map(reversed)], [tableRootOf(entity)]);
  const edges = all.filter(({ from }) => tables.has(from.table));
  if (edges.length === 0) return undefined;

  requireDialect(dataSource, `@CascadeSoftDelete() on ${edges[0]?.name ?? ''}`);
  const digits = edges.flatMap((edge) => [
    digitsOf(edge.from.table, edge),
    digitsOf(edge.to.table, edge),
  ]);
  return { edges, digits: Math.min(...digits) };
});

/** An entity that does not is left to TypeORM as it is. */
export function declaresAnything(entity: EntityMetadata): boolean {
  return (
    scopesOf(entity).declared || softDeletionOf(entity).declared || cascadeOf(entity) !== undefined
  );
}

export function edgesInto({ edges }: Cascade, table: EntityMetadata): Edge[] {
  return edges.filter(({ to }) => to.table === table);
}

/** A table with one parent and no children. Its rows need not be listed, only updated. */
export function isPlainLeaf(cascade: Cascade, table: EntityMetadata): boolean {
  return (
    edgesInto(cascade, table).length === 1 &&
    !cascade.edges.some(({ from }) => from.table === table)
  );
}
