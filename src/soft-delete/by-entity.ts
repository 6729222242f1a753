import type { EntityMetadata, ObjectLiteral, SaveOptions } from 'typeorm';
import { exactKey } from '../dialects/values/key-literals.js';
import { choicesAbout, heldRows, setRootChoices } from '../scopes/choose/index.js';
import { softDeletionOf } from '../scopes/declare/index.js';
import type { Persist } from '../scopes/write/index.js';
import { atomically } from '../sql/atomically.js';
import { allOf } from '../sql/conditions.js';
import { keyOf, keyTextOf } from '../sql/keys.js';
import { tableRootOf } from '../typeorm/members.js';
import { loadedEntities } from '../typeorm/relation-values.js';
import { groupByEntity, type Subject } from '../typeorm/subjects.js';
import { deleterColumnsOf, type Direction } from './assignments.js';
import { boundaryFilter } from './boundary-filter.js';
import type { Roots } from './cascade/operation.js';
import { runCascade } from './cascade/run-cascade.js';
import { listingCascadeOf } from './changed-rows.js';
import type { Cascade } from './graph.js';
import { chunksOf, type Statements } from './statements.js';
import { hasLiveUniques, namingConflicts } from './unique-among-live.js';

/**
 * The entities of one `softRemove` or `recover` that take part in a cascade go as one deletion, with
 * one mark. `leaveToTypeorm` writes the others.
 */
export async function writeSubjects(
  persist: Persist,
  step: { subjects: readonly Subject[]; direction: Direction; options: SaveOptions | undefined },
  leaveToTypeorm: (subjects: Subject[]) => Promise<void>,
): Promise<void> {
  const { subjects, direction, options } = step;
  const [first] = subjects;
  const callsListeners = options?.listeners !== false;
  const others = subjects.filter(({ metadata }) => !listingCascadeOf(metadata, callsListeners));
  const mayCollide =
    direction === 'restore' && subjects.some(({ metadata }) => hasLiveUniques(metadata));
  if (!first || (others.length === subjects.length && !mayCollide)) return leaveToTypeorm(others);

  const { runner } = persist;
  const lifted = subjects.flatMap(
    ({ metadata }) => choicesAbout(persist.choices, metadata)?.lifted ?? [],
  );
  const write = async (): Promise<void> => {
    for (const [cascade, group] of byCascade(subjects, callsListeners)) {
      await runCascade(runner, {
        cascade,
        direction,
        lifted,
        callsListeners,
        named: [...groupByEntity(group).keys()].map(tableRootOf),
        roots: (sql) =>
          rootsOf(sql, direction === 'restore' ? group.filter(isNamed) : group, lifted),
      });
      if (options?.reload === false) continue;
      for (const [entity, ofEntity] of groupByEntity(group))
        await readBack(persist, entity, ofEntity);
    }
    await leaveToTypeorm(others);
  };
  return namingConflicts(first.metadata, () => atomically(runner, write));
}

function byCascade(subjects: readonly Subject[], callsListeners: boolean): [Cascade, Subject[]][] {
  // Each entity has its own description of a cascade, but they share the edges.
  const groups = new Map<unknown, [Cascade, Subject[]]>();
  for (const subject of subjects) {
    const cascade = listingCascadeOf(subject.metadata, callsListeners);
    if (!cascade) continue;
    const identity = cascade.edges[0] ?? cascade.restrictions[0];
    const group = groups.get(identity) ?? [cascade, []];
    group[1].push(subject);
    groups.set(identity, group);
  }
  return [...groups.values()];
}

/** A row that TypeORM's cascade adds along one of ours comes back only if ours finds it. */
function isNamed({ parentSubject: parent, entity }: Subject): boolean {
  const owner = parent?.mustBeRecovered ? parent.entity : undefined;
  if (!parent || !owner || !entity) return true;
  const { cascades } = softDeletionOf(parent.metadata);
  return !cascades.some((relation) => loadedEntities(relation, owner).includes(entity));
}

function rootsOf(
  sql: Statements,
  subjects: readonly Subject[],
  lifted: readonly string[],
): Roots[] {
  return [...groupByEntity(subjects)].flatMap(([entity, group]) => {
    const table = tableRootOf(entity);
    const { primaryColumns, tableName } = entity;
    const columns = primaryColumns.map(({ databaseName }) => sql.column(tableName, databaseName));
    const boundary = boundaryFilter(sql, table, lifted);
    return [...chunksOf(group)].map((chunk) => {
      const keys = chunk.map(({ identifier = {} }) =>
        exactKey(sql.dialect, primaryColumns, keyOf(primaryColumns, identifier)),
      );
      return { table, where: () => allOf([sql.condition({ columns, keys }), boundary]) };
    });
  });
}

/** TypeORM merges `generatedMap` into the entity before it calls the listeners. */
async function readBack(
  { runner, choices }: Persist,
  entity: EntityMetadata,
  subjects: readonly Subject[],
): Promise<void> {
  const { primaryColumns } = entity;
  const deleters = deleterColumnsOf(entity);
  const changed = entity.columns.filter(
    (column) =>
      column.isDeleteDate ||
      column.isUpdateDate ||
      column.isVersion ||
      column.asExpression !== undefined ||
      deleters.includes(column),
  );
  const text = (row: ObjectLiteral): string => keyTextOf(primaryColumns, row);

  for (const chunk of chunksOf(subjects.filter((subject) => subject.entity))) {
    const query = runner.manager
      .createQueryBuilder<ObjectLiteral>(entity.target, 'written')
      .select([...primaryColumns, ...changed].map(({ propertyPath }) => `written.${propertyPath}`))
      .whereInIds(chunk.map(({ identifier }) => identifier))
      .setOption('create-pojo')
      .callListeners(false)
      .cache(false);
    setRootChoices(query, heldRows(entity, choicesAbout(choices, entity)?.lifted));
    const rows = new Map((await query.getMany()).map((row) => [text(row), row]));
    for (const subject of chunk) {
      const row = rows.get(text(subject.identifier ?? {}));
      if (!row) continue;
      const generated = (subject.generatedMap ??= {});
      for (const column of changed) column.setEntityValue(generated, column.getEntityValue(row));
    }
  }
}
