import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { invalidArgument, ScopekitError } from '../../errors.js';
import { relationChoices, unknownRelation } from '../../scopes/choose/index.js';
import { frameOfLoad, mayHideRows, rememberSeen } from '../../scopes/select/index.js';
import { isList, type Relation, tableRootOf } from '../../typeorm/members.js';
import { subclassesInTable } from '../../typeorm/metadata/inheritance.js';
import type { Item } from '../../typeorm/metadata/property-types.js';
import { fillRelation } from '../../typeorm/relation-values.js';
import { isRecord } from '../../values.js';
import {
  checkedRows,
  entityOfRow,
  type Origin,
  originOf,
  type Owners,
  textOfRow,
} from './owners.js';
import type { Recursive, RelationKeys } from './path-types.js';
import { relatedRows } from './related-rows.js';

/* eslint-disable @typescript-eslint/no-generated-empty-object-type -- for an entity without relations, it is empty */

/** `'recursive'` repeats the object that it stands in, until the relation leads no further. */
type Relations<Entity> = {
  [Key in RelationKeys<Entity>]?:
    boolean | Relations<Item<Entity[Key]>> | Recursive<Entity, Entity[Key]>;
};

interface Wanted {
  readonly relation: Relation;
  readonly below: readonly Wanted[] | 'recursive';
}

export function assertRecursive(
  call: string,
  { propertyPath, entityMetadata, inverseEntityMetadata }: Relation,
): void {
  if (entityMetadata.tablePath === inverseEntityMetadata.tablePath) return;
  throw invalidArgument(
    call,
    `"recursive" for a relation of ${entityMetadata.name} to itself`,
    propertyPath,
  );
}

/** The classes of one table may each have a relation of this name. */
export function relationNamed(entity: EntityMetadata, path: string): Relation | undefined {
  const all = [entity, ...subclassesInTable(entity)].flatMap(
    (each) => each.findRelationWithPropertyPath(path) ?? [],
  );
  if (new Set(all.map(({ inverseEntityMetadata }) => inverseEntityMetadata)).size <= 1)
    return entity.findRelationWithPropertyPath(path);
  throw new ScopekitError(
    'UNSUPPORTED_QUERY',
    `The subclasses of ${entity.name} mean different entities by "${path}". Load it for one subclass at a time.`,
  );
}

function wantedIn(entity: EntityMetadata, given: unknown, prefix = ''): Wanted[] {
  if (!isRecord(given))
    throw invalidArgument('loadRelations()', 'an object of relations, as { posts: true }', given);
  return Object.entries<unknown>(given).flatMap(([name, value]): Wanted[] => {
    if (value === false || value === undefined) return [];
    if (entity.hasEmbeddedWithPropertyPath(prefix + name))
      return wantedIn(entity, value, `${prefix}${name}.`);
    const relation = relationNamed(entity, prefix + name);
    if (!relation) throw unknownRelation(entity, prefix + name);
    if (value !== 'recursive')
      return [
        { relation, below: value === true ? [] : wantedIn(relation.inverseEntityMetadata, value) },
      ];
    assertRecursive('loadRelations()', relation);
    return [{ relation, below: value }];
  });
}

/** `visited` holds the rows of a recursion, each of which is loaded once, so that a circle in the data ends it. */
async function fill(
  owners: Owners,
  wanted: readonly Wanted[],
  fills: (() => void)[],
  visited = new Map<string, ObjectLiteral>(),
): Promise<void> {
  const { entity, rows, choices } = owners;
  if (rows.length === 0) return;
  if (wanted.some(({ below }) => below === 'recursive'))
    for (const row of rows) visited.set(textOfRow(entity, row), row);

  for (const { relation, below } of wanted) {
    const inner = relationChoices(choices, relation);
    const rowsOf = await relatedRows(owners, relation, inner);
    const [hides, frame] = [mayHideRows(relation, choices), frameOfLoad(relation, inner)];
    const next = new Set<ObjectLiteral>();
    for (const owner of rows) {
      const related = rowsOf(owner).map((row) => {
        const known = below === 'recursive' ? visited.get(textOfRow(entity, row)) : undefined;
        if (!known) next.add(row);
        return known ?? row;
      });
      fills.push(() => {
        fillRelation(relation, owner, isList(relation) ? [...related] : (related[0] ?? null));
        // So that a later `save` unlinks nothing that the scopes hid here.
        if (hides) rememberSeen(owner, relation, { rows: related, frame });
      });
    }
    if (below === 'recursive') await fill({ ...owners, rows: [...next] }, wanted, fills, visited);
    else
      await fill(
        { ...owners, entity: relation.inverseEntityMetadata, choices: inner, rows: [...next] },
        below,
        fills,
      );
  }
}

/**
 * Fills relations of entities that are loaded already, with one query for each relation, under the
 * related entities' scopes. Returns the entities.
 *
 * @example
 * await loadRelations(manager, users, { posts: { comments: true } });
 */
export async function loadRelations<Entity extends ObjectLiteral>(
  source: Origin<Entity>,
  entities: readonly Entity[],
  relations: Relations<Entity>,
): Promise<Entity[]> {
  const rows = checkedRows('loadRelations()', entities);
  const { manager, choices, entity: known } = originOf(source);
  const classes = known
    ? [known]
    : [
        ...new Set(
          rows.map((row) =>
            entityOfRow(
              'loadRelations()',
              manager,
              row,
              "Pass the entity's repository in place of the manager.",
            ),
          ),
        ),
      ];
  const [entity, other] = classes.length > 1 ? new Set(classes.map(tableRootOf)) : classes;
  if (other)
    throw invalidArgument(
      'loadRelations()',
      `entities of one table, ${entity?.name ?? ''}`,
      other.name,
    );

  // Nothing is changed until all is loaded.
  const fills: (() => void)[] = [];
  if (entity) await fill({ manager, entity, choices, rows }, wantedIn(entity, relations), fills);
  for (const assign of fills) assign();
  return [...entities];
}
