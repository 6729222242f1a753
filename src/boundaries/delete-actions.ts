import type { EntityMetadata } from 'typeorm';
import { linksOf, scopesOf } from '../scopes/declare/index.js';
import { type Column, dataSourceOf, tableRootOf } from '../typeorm/members.js';
import { firstBeside, perEntity } from '../typeorm/metadata/registry.js';
import { isJunction } from '../typeorm/metadata/relations.js';
import { isGuarded } from './guards.js';
import { isMember, type Level, levelsOf, sameColumns } from './tenant/levels.js';

/** What becomes of the rows of `child` when the row that they refer to is deleted. */
export interface DeleteAction {
  readonly child: EntityMetadata;
  readonly columns: readonly Column[];
  readonly referenced: readonly Column[];
  readonly deletes: boolean;
  /** The levels that they had through that row, and lose. */
  readonly orphans: readonly Level[];
  /** It may reach rows that are not the tenant's to change, though the deleted row is. */
  readonly overreaches: boolean;
}

function actionOf(
  child: EntityMetadata,
  columns: readonly Column[],
  referenced: readonly Column[],
  deletes: boolean,
): DeleteAction {
  const levels = levelsOf(child);
  const inherited = levels.filter(
    ({ through }) => through?.isWithJoinColumn && sameColumns(through.joinColumns, columns),
  );
  const orphans = deletes ? [] : inherited;
  // Other tenants may link to a row that they have too.
  const isOfSeveral = referenced.some(({ entityMetadata }) =>
    levelsOf(tableRootOf(entityMetadata)).some(({ byMembers }) => byMembers),
  );
  const overreaches =
    orphans.length > 0 ||
    (isOfSeveral && inherited.length === 0 && isGuarded(child)) ||
    levels.some(
      (level) => (level.shared && !inherited.includes(level)) || (deletes && isMember(level)),
    );
  return { child, columns, referenced, deletes, orphans, overreaches };
}

/** By the path of the table that they refer to. */
const allActions = perEntity((anyEntity): ReadonlyMap<string, DeleteAction[]> => {
  const actions = new Map<string, DeleteAction[]>();
  const add = (path: string, action: DeleteAction): unknown =>
    (actions.get(path) ?? actions.set(path, []).get(path))?.push(action);

  for (const entity of dataSourceOf(anyEntity).entityMetadatas) {
    const child = tableRootOf(entity);
    for (const {
      referencedTablePath,
      columns,
      referencedColumns,
      onDelete = '',
    } of entity.foreignKeys) {
      if (/CASCADE|SET|DEFAULT/.test(onDelete))
        add(
          referencedTablePath,
          actionOf(child, columns, referencedColumns, onDelete === 'CASCADE'),
        );
    }
    // Without a foreign key the children stay, and go to whoever gets the parent's key next.
    const { through, hops } =
      levelsOf(entity).find((level) => level.through && level.entity === entity) ?? {};
    const [hop] = hops ?? [];
    if (
      hop &&
      through?.isWithJoinColumn &&
      !through.createForeignKeyConstraints &&
      entity.tableType !== 'view'
    )
      add(hop.entity.tablePath, actionOf(child, hop.near, hop.far, false));
  }
  return actions;
});

export function actionsOn(table: EntityMetadata): readonly DeleteAction[] {
  return allActions(firstBeside(table)).get(table.tablePath) ?? [];
}

/** All that the database may do when a row of this table is deleted, at any depth. */
export const actionsBelow = perEntity((entity): readonly DeleteAction[] => {
  const deleted = new Set([entity]);
  for (const table of deleted)
    for (const { child, deletes } of actionsOn(table)) if (deletes) deleted.add(child);
  return [...deleted].flatMap(actionsOn);
});

export function requiredScopesOf(table: EntityMetadata): string[] {
  return scopesOf(tableRootOf(table)).defaults.flatMap(({ scope }) =>
    scope.required ? scope.name : [],
  );
}

/** Whether `table` has a boundary that `entity` lacks. The links of a row with a boundary are its own. */
function hasFurtherBoundary(entity: EntityMetadata, table: EntityMetadata): boolean {
  const own = requiredScopesOf(entity);
  return isJunction(table)
    ? own.length === 0 && linksOf(table).length > 0
    : requiredScopesOf(table).some((name) => !own.includes(name));
}

/** The actions that may carry a delete of this entity over a boundary. */
export const crossingActions = perEntity((entity): readonly DeleteAction[] =>
  actionsBelow(entity).filter(
    ({ child, overreaches }) => overreaches || hasFurtherBoundary(entity, child),
  ),
);
