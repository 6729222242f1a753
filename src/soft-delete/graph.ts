import type { EntityMetadata } from 'typeorm';
import { requireDialect } from '../dialects/dialect.js';
import { digitsOf, type MarkTime } from '../dialects/values/mark-times.js';
import { markerOf, softDeletionOf } from '../scopes/declare/index.js';
import { type Column, dataSourceOf, type Relation, tableRootOf } from '../typeorm/members.js';
import { familyOf } from '../typeorm/metadata/inheritance.js';
import { firstBeside, invalidDeclaration, perEntity } from '../typeorm/metadata/registry.js';
import { FLAG_REMEDY, hasOneDeleteColumn } from './delete-columns.js';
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

/** Tables that `@CascadeSoftDelete()` and `@RestrictSoftDelete()` connect. */
export interface Cascade {
  readonly edges: readonly Edge[];
  /** From a parent to the children that it must not leave live. */
  readonly restrictions: readonly Edge[];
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

/** For a table of a cascade's edge or of a purge, which is known to have one. */
export function timeOf(table: EntityMetadata): MarkTime {
  return markerOf(table)?.time as MarkTime;
}

const DECORATORS = { cascades: '@CascadeSoftDelete()', restrictions: '@RestrictSoftDelete()' };

type Kind = keyof typeof DECORATORS;

/** `parents` are the classes of one table that have this relation. */
function edgeOf(
  parents: readonly [EntityMetadata, ...EntityMetadata[]],
  relation: Relation,
  kind: Kind,
): Edge {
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
      `${DECORATORS[kind]} cannot tell whether ${namesOf(owning.joinColumns).join(' and ')} names a row of ${target.name} or of ${rival.name}. Give each relation a column or a @ChildEntity() of its own.`,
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
function edgesFrom(table: EntityMetadata, kind: Kind): Edge[] {
  const groups: { relation: Relation; parents: [EntityMetadata, ...EntityMetadata[]] }[] = [];
  for (const entity of familyOf(table)) {
    for (const relation of new Set(softDeletionOf(entity)[kind])) {
      const group = groups.find(
        ({ relation: other }) =>
          other.propertyPath === relation.propertyPath &&
          other.inverseEntityMetadata === relation.inverseEntityMetadata,
      );
      if (group) group.parents.push(entity);
      else groups.push({ relation, parents: [entity] });
    }
  }
  return groups.map(({ parents, relation }) => edgeOf(parents, relation, kind));
}

const graphBeside = perEntity((first): Record<Kind, Edge[]> => {
  const edges = (kind: Kind): Edge[] => tablesBeside(first).flatMap((one) => edgesFrom(one, kind));
  const graph = { cascades: edges('cascades'), restrictions: edges('restrictions') };
  graph.restrictions.forEach(validateRestriction);
  return graph;
});

/** Those in which an entity's table is the parent or the child. */
export const restrictionsOf = perEntity((entity): readonly Edge[] =>
  graphBeside(firstBeside(entity)).restrictions.filter(({ from, to }) =>
    [from.table, to.table].includes(tableRootOf(entity)),
  ),
);

/** All the tables of an entity's data source. */
export function tablesBeside(entity: EntityMetadata): EntityMetadata[] {
  return dataSourceOf(entity).entityMetadatas.filter((other) => tableRootOf(other) === other);
}

export function tablesOf(edges: readonly Edge[]): Set<EntityMetadata> {
  return new Set(edges.flatMap(({ from, to }) => [from.table, to.table]));
}

/** The tables that one or more of the edges lead to from these. */
export function reachable(
  edges: readonly Edge[],
  start: Iterable<EntityMetadata>,
): Set<EntityMetadata> {
  const next = new Map<EntityMetadata, EntityMetadata[]>();
  for (const { from, to } of edges) {
    const tables = next.get(from.table);
    if (tables) tables.push(to.table);
    else next.set(from.table, [to.table]);
  }
  const reached = new Set<EntityMetadata>();
  const queue = new Set(start);
  for (const table of queue) {
    for (const other of next.get(table) ?? []) {
      reached.add(other);
      queue.add(other);
    }
  }
  return reached;
}

function digitsAt(table: EntityMetadata, edge: Edge): number {
  const time = markerOf(table)?.time;
  const digits = time && digitsOf(time);
  if (digits !== undefined && hasOneDeleteColumn(table)) return digits;
  const lack = time
    ? `so the @DeleteDateColumn() of ${table.name} must be ${digits === undefined ? 'a timestamp' : 'the same for all classes in its table'}`
    : `and the marker of ${table.name} is a flag alone. ${FLAG_REMEDY}`;
  throw invalidDeclaration(
    edge.name,
    `@CascadeSoftDelete() tells deletions apart by their time, ${lack}.`,
  );
}

function validateRestriction({ name, from, to }: Edge): void {
  for (const table of [from.table, to.table]) {
    const twin = tablesBeside(table).find(
      (other) => other !== table && other.tablePath === table.tablePath,
    );
    if (!twin && hasOneDeleteColumn(table)) continue;
    const need = twin
      ? `all writes to the table of ${table.name} to pass that entity, and ${twin.name} maps it too. Make that one a @ViewEntity`
      : `one marker for all classes in the table of ${table.name}`;
    throw invalidDeclaration(name, `@RestrictSoftDelete() needs ${need}.`);
  }
}

/** The tables that the edges connect share one, which is made when it is first asked for. */
const cascadesBeside = perEntity((first): Map<EntityMetadata, () => Cascade> => {
  const graph = graphBeside(first);
  const groups = new Map<EntityMetadata, Set<EntityMetadata>>();
  for (const { from, to } of [...graph.cascades, ...graph.restrictions]) {
    const [small, large] = [from.table, to.table]
      .map((table) => groups.get(table) ?? new Set([table]))
      .sort((one, other) => one.size - other.size) as [Set<EntityMetadata>, Set<EntityMetadata>];
    if (small !== large) for (const table of small) groups.set(table, large.add(table));
    groups.set(from.table, large).set(to.table, large);
  }

  const cascades = new Map<EntityMetadata, () => Cascade>();
  for (const tables of new Set(groups.values())) {
    const isPart = ({ from }: Edge): boolean => tables.has(from.table);
    let cascade: Cascade | undefined;
    const get = (): Cascade =>
      (cascade ??= cascadeWith(graph.cascades.filter(isPart), graph.restrictions.filter(isPart)));
    for (const table of tables) cascades.set(table, get);
  }
  return cascades;
});

function cascadeWith(edges: readonly Edge[], restrictions: readonly Edge[]): Cascade {
  const [first] = [...edges, ...restrictions] as [Edge];
  const decorator = DECORATORS[edges.length > 0 ? 'cascades' : 'restrictions'];
  requireDialect(dataSourceOf(first.from.table), `${decorator} on ${first.name}`);
  const digits = edges.flatMap((edge) => [
    digitsAt(edge.from.table, edge),
    digitsAt(edge.to.table, edge),
  ]);
  return { edges, restrictions, digits: Math.min(6, ...digits) };
}

/** The cascade that an entity is part of, as a parent or as a child. */
export const cascadeOf = perEntity((entity): Cascade | undefined => {
  const cascade = cascadesBeside(firstBeside(entity)).get(tableRootOf(entity));
  return markerOf(entity) && cascade?.();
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
