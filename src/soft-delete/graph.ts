import type { EntityMetadata } from 'typeorm';
import { requireDialect } from '../dialects/dialect.js';
import { fractionDigitsOf } from '../dialects/values/dates.js';
import { softDeletionOf } from '../scopes/declare/index.js';
import { type Column, dataSourceOf, type Relation, tableRootOf } from '../typeorm/members.js';
import { familyOf } from '../typeorm/metadata/inheritance.js';
import { invalidDeclaration, perEntity } from '../typeorm/metadata/registry.js';
import { hasOneDeleteColumn } from './delete-columns.js';
import { keysHeldIn, namesOf, referencedIn } from './held-keys.js';

/** One side of an edge. A table goes by the class that stands for all its rows. */
export interface End {
  readonly table: EntityMetadata;
  readonly columns: readonly string[];
  /** Set if the edge is about only some of the classes in the table. */
  readonly classes?: readonly EntityMetadata[] | undefined;
  /** Whether rows of a class that no entity describes count too. */
  readonly withUnknown?: boolean;
}

export interface Edge {
  readonly name: string;
  readonly from: End;
  readonly to: End;
  /** The foreign key is at `from`, and not at `to`. */
  readonly isFromHolder?: boolean;
}

/** Tables that `@CascadeSoftDelete()` connects. */
export interface Cascade {
  readonly edges: readonly Edge[];
  /** The digits of a second that all its tables keep, so that a mark is the same in each. */
  readonly digits: number;
}

export function endOf(
  table: EntityMetadata,
  columns: readonly Column[],
  classes: readonly EntityMetadata[] = familyOf(table),
): End {
  const isWhole = familyOf(table).every((entity) => classes.includes(entity));
  return { table, columns: namesOf(columns), classes: isWhole ? undefined : classes };
}

export function reversed({ name, from, to, isFromHolder }: Edge): Edge {
  return { name, from: to, to: from, isFromHolder: !isFromHolder };
}

/** The graph holds no table without one. */
export function markColumnOf(table: EntityMetadata): Column {
  return table.deleteDateColumn as Column;
}

/** `parents` are the classes of one table that have this cascade. */
function edgeOf(parents: readonly [EntityMetadata, ...EntityMetadata[]], relation: Relation): Edge {
  const [parent] = parents;
  const child = relation.inverseEntityMetadata;
  const name = `${parent.name}.${relation.propertyPath}`;
  const [from, to] = [tableRootOf(parent), tableRootOf(child)];
  const owning = relation.isWithJoinColumn ? relation : (relation.inverseRelation as Relation);
  const [holders, target] = owning === relation ? [parents, child] : [familyOf(child), parent];
  const keys = keysHeldIn(owning === relation ? from : to).filter(
    (key) =>
      key.relation.propertyPath === owning.propertyPath &&
      key.target.tablePath === target.tablePath &&
      holders.includes(key.holder),
  );
  const rival = keys.find((key) => key.rival)?.rival;
  if (rival) {
    throw invalidDeclaration(
      name,
      `@CascadeSoftDelete() cannot tell whether ${namesOf(owning.joinColumns).join(' and ')} names a row of ${target.name} or of ${rival.name}. Give each relation a column or a @ChildEntity() of its own.`,
    );
  }

  const classes = keys.length > 0 ? keys.map(({ holder }) => holder) : holders;
  const referenced = referencedIn(target, owning);
  return owning === relation
    ? {
        name,
        from: endOf(from, owning.joinColumns, classes),
        to: endOf(to, referenced, familyOf(child)),
        isFromHolder: true,
      }
    : { name, from: endOf(from, referenced, parents), to: endOf(to, owning.joinColumns, classes) };
}

/** A subclass shares the edge of its base class, unless it gives the relation another target. */
function edgesFrom(table: EntityMetadata): Edge[] {
  const groups: { relation: Relation; parents: [EntityMetadata, ...EntityMetadata[]] }[] = [];
  for (const entity of familyOf(table)) {
    for (const relation of new Set(softDeletionOf(entity).cascades)) {
      const group = groups.find(
        ({ relation: other }) =>
          other.propertyPath === relation.propertyPath &&
          other.inverseEntityMetadata === relation.inverseEntityMetadata,
      );
      if (group) group.parents.push(entity);
      else groups.push({ relation, parents: [entity] });
    }
  }
  return groups.map(({ parents, relation }) => edgeOf(parents, relation));
}

const edgesOf = perEntity((anyEntity): Edge[] => tablesBeside(anyEntity).flatMap(edgesFrom));

/** All the tables of an entity's data source. */
export function tablesBeside(entity: EntityMetadata): EntityMetadata[] {
  return dataSourceOf(entity).entityMetadatas.filter((other) => tableRootOf(other) === other);
}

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
  if (digits !== undefined && hasOneDeleteColumn(table)) return digits;
  throw invalidDeclaration(
    edge.name,
    `@CascadeSoftDelete() tells deletions apart by their time, so the @DeleteDateColumn() of ${table.name} must be ${digits === undefined ? 'a timestamp' : 'the same for all classes in its table'}.`,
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
