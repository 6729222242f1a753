import type { EntityMetadata, EntitySchema, ObjectLiteral } from 'typeorm';
import { circularDependency, invalidArgument } from '../../errors.js';
import { relationChoices } from '../../scopes/choose/index.js';
import { dataSourceOf, isList } from '../../typeorm/members.js';
import { nameOf } from '../../typeorm/metadata/registry.js';
import { loadedEntities } from '../../typeorm/relation-values.js';
import { columnReader, holdsRelation, visibleAmong } from './held-rows.js';
import { checkedRows, originOf, type Owners, textOfRow } from './owners.js';
import {
  type Change,
  columnsOf,
  DECLARED,
  type Declared,
  flatParts,
  type Part,
  type Shape,
  shapeOf,
} from './projection-parts.js';
import type { Exact, Projected, Projection, Shape as GivenShape } from './projection-types.js';
import { relatedRows } from './related-rows.js';

export type { Projection };

type Read = (row: ObjectLiteral) => unknown;

/** The keys of the rows that a recursion passed on its way to each row. */
type Trails = ReadonlyMap<ObjectLiteral, readonly string[]>;

function idOf(entity: EntityMetadata, row: ObjectLiteral): unknown {
  const [only, ...more] = entity.primaryColumns;
  return more.length === 0 ? only?.getEntityValue(row) : entity.getEntityIdMap(row);
}

async function relationReader(
  owners: Owners,
  shape: Shape,
  { relation, as }: Part & { kind: 'relation' },
  trails: Trails | undefined,
): Promise<Read> {
  const entity = relation.inverseEntityMetadata;
  const choices = relationChoices(owners.choices, relation);
  const below = as === 'recursive' ? shape : as;
  const columns = below === 'entity' ? undefined : below === 'id' ? [] : columnsOf(below);
  const isLoaded = (row: ObjectLiteral): boolean => holdsRelation(relation, row, columns);
  const loaded = await relatedRows(
    { ...owners, rows: owners.rows.filter((row) => !isLoaded(row)) },
    relation,
    choices,
    columns,
  );
  const held = owners.rows.filter(isLoaded).flatMap((row) => loadedEntities(relation, row));
  const visible = await visibleAmong({ ...owners, entity, choices, rows: held }, columns);
  const rowsOf = (row: ObjectLiteral): ObjectLiteral[] =>
    isLoaded(row)
      ? loadedEntities(relation, row)
          .map(visible)
          .filter((related) => related !== undefined)
      : loaded(row);

  let read: Read = below === 'id' ? (row) => idOf(entity, row) : (row) => row;
  if (typeof below !== 'string') {
    const next = new Map<ObjectLiteral, readonly string[]>();
    for (const owner of owners.rows) {
      const trail =
        as === 'recursive' ? [...(trails?.get(owner) ?? []), textOfRow(owners.entity, owner)] : [];
      for (const row of rowsOf(owner)) {
        if (trail.length > 0 && trail.includes(textOfRow(entity, row))) {
          throw circularDependency(
            `Rows of ${entity.name} lead to each other by "${relation.propertyPath}"`,
            trail.slice(trail.indexOf(textOfRow(entity, row))),
            'Project it to a fixed depth.',
          );
        }
        next.set(row, trail);
      }
    }
    const rows = [...next.keys()];
    read = await readerOf(
      as === 'recursive' ? { ...owners, rows } : { ...owners, entity, choices, rows },
      below,
      next,
    );
  }
  return (owner) => {
    const results = rowsOf(owner).map((row) => read(row));
    return isList(relation) ? results : results.length > 0 ? results[0] : null;
  };
}

/** Loads what some rows lack, and returns what makes the result of each. The caller's own rows have no trails. */
async function readerOf(owners: Owners, shape: Shape, trails?: Trails): Promise<Read> {
  if (owners.rows.length === 0) return () => undefined;
  const readColumn = await columnReader(owners, columnsOf(shape), !trails);
  const readers = new Map<Part, Read>();
  for (const part of flatParts(shape.parts)) {
    if (part.kind === 'relation')
      readers.set(part, await relationReader(owners, shape, part, trails));
  }
  const objectOf = (parts: readonly Part[], row: ObjectLiteral): ObjectLiteral => {
    const result: ObjectLiteral = {};
    for (const part of parts) {
      const value =
        part.kind === 'column'
          ? readColumn(row, part.column)
          : part.kind === 'embedded'
            ? objectOf(part.parts, row)
            : readers.get(part)?.(row);
      result[part.name] = part.change ? part.change(value) : value;
    }
    return result;
  };
  return (row) =>
    shape.changes.reduce<unknown>((value, change) => change(value), objectOf(shape.parts, row));
}

function planOf(target: EntitySchema | (abstract new () => object), declared: Declared): object {
  const getMany = async (source: unknown, entities: unknown): Promise<unknown[]> => {
    const rows = checkedRows('A projection', entities);
    const { manager, choices } = originOf(source);
    const entity = dataSourceOf(manager).getMetadata(target);
    if (choices && choices.entity.tablePath !== entity.tablePath)
      throw invalidArgument('A projection', `a repository of ${entity.name}`, choices.entity.name);
    const read = await readerOf({ manager, entity, choices, rows }, shapeOf(entity, declared));
    return rows.map((row) => read(row));
  };
  return {
    [DECLARED]: declared,
    getMany,
    getOne: async (source: unknown, entity: unknown) => (await getMany(source, [entity]))[0],
    map: (change: Change) =>
      planOf(target, { ...declared, changes: [...declared.changes, change] }),
  };
}

/**
 * A reusable plan for turning entities into plain objects of an inferred type.
 *
 * @example
 * const card = projection(User, { id: true, posts: { title: true }, team: 'id' });
 * await card.getMany(manager, users);
 */
export function projection<Entity extends object, const Given extends GivenShape<Entity>>(
  entity: (abstract new (...args: never[]) => Entity) | EntitySchema<Entity>,
  shape: Given & Exact<Entity, Given>,
): Projection<Entity, Projected<Entity, Given>> {
  nameOf(entity);
  return planOf(entity, { given: shape, changes: [] }) as never;
}
