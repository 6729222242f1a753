import type { EntityMetadata } from 'typeorm';
import { isUndeclared, type Level, levelsOf } from '../../boundaries/tenant/index.js';
import { type Column, dataSourceOf, isList, type Relation } from '../../typeorm/members.js';
import { type Finding, finding, mentions, propertyOf } from './findings.js';

/** Why an entity seems to hold tenants' rows, and the decorator that would say so. */
interface Clue {
  readonly reason: string;
  readonly decorator: string;
  /** The evidence alone does not say that its rows are a tenant's. */
  readonly isGuess?: boolean;
}

const SHARED = '@SharedByTenants()';

/** `org_id` and `orgId` are one name. */
const folded = (name: string): string => name.replaceAll('_', '').toLowerCase();

function decoratorFor({ name, contextKey }: Level, property: string): string {
  const options = [
    ...(property === contextKey ? [] : [`from: '${contextKey}'`]),
    ...(name === 'tenant' ? [] : [`name: '${name}'`]),
  ];
  return `@TenantScope('${property}'${options.length > 0 ? `, { ${options.join(', ')} }` : ''})`;
}

/** In the tenants' own table, the tenant is the primary key. */
function isOwnTable({ holder, column }: Level): boolean {
  return holder.primaryColumns.length === 1 && column.isPrimary && !column.referencedColumn;
}

function holdsLevel(column: Column, level: Level): boolean {
  const home = isOwnTable(level) ? level.column : level.column.referencedColumn;
  if (home && column.referencedColumn === home) return true;
  const names = isOwnTable(level) ? [] : [level.column.databaseName, propertyOf(level.column)];
  const known = [level.contextKey, ...names].map(folded).filter((name) => name !== 'id');
  return [column.databaseName, propertyOf(column)].some((name) => known.includes(folded(name)));
}

function byColumn(entity: EntityMetadata, levels: readonly Level[]): Clue | undefined {
  const found = new Map<string, { column: Column; level: Level }>();
  for (const level of levels) {
    const column = entity.columns.find((one) => !one.isVirtualProperty && holdsLevel(one, level));
    if (column && !found.has(level.name)) found.set(level.name, { column, level });
  }
  const all = [...found.values()];
  if (all.length === 0) return undefined;
  return {
    reason: `has the tenant's column ${all.map(({ column }) => `"${propertyOf(column)}"`).join(' and ')}`,
    decorator: all.map(({ column, level }) => decoratorFor(level, propertyOf(column))).join(' '),
  };
}

function byViewSource(view: EntityMetadata, levels: readonly Level[]): Clue | undefined {
  const { expression } = view;
  const sql =
    typeof expression === 'function' ? expression(dataSourceOf(view)).getQuery() : expression;
  const read = sql && levels.find(({ entity }) => mentions(sql, entity.tableName));
  if (!read) return undefined;
  return {
    reason: `is a view of ${read.entity.name}, whose scopes do not reach into it`,
    decorator: `${decoratorFor(read, read.contextKey)}, with that column in the view,`,
  };
}

/** Tables such as that of the tenants, or of users, which tenants' rows point to. */
function byReferrers(entity: EntityMetadata, levels: readonly Level[]): Clue | undefined {
  const own = levels.find(({ column }) => column.referencedColumn?.entityMetadata === entity);
  if (own?.column.referencedColumn) {
    const decorator = decoratorFor(own, own.column.referencedColumn.propertyPath);
    return { reason: 'is the table of the tenants', decorator, isGuess: true };
  }
  const list = entity.relations.find(
    (relation) => isList(relation) && levelsOf(relation.inverseEntityMetadata).length > 0,
  );
  if (!list) return undefined;
  const decorator = `@TenantScope({ through: '${list.propertyPath}' })`;
  return { reason: `has tenants' rows in "${list.propertyPath}"`, decorator, isGuess: true };
}

/** The entities that forgot a boundary. With `isStrict`, each would keep the app from starting. */
export function undeclaredEntities(
  entities: readonly EntityMetadata[],
  isStrict: boolean,
): Finding[] {
  const all = entities.flatMap(levelsOf);
  if (all.length === 0 && !isStrict) return [];
  const own = all.filter(({ through }) => !through);
  const undeclared = entities.filter(isUndeclared);

  const clues = new Map<EntityMetadata, Clue>();
  for (const entity of undeclared) {
    const clue = byColumn(entity, own) ?? byViewSource(entity, all);
    if (clue) clues.set(entity, clue);
  }
  // A table below a forgotten one is forgotten too.
  const holdsTenants = ({ inverseEntityMetadata: parent }: Relation): boolean =>
    levelsOf(parent).length > 0 || clues.has(parent);
  const weakness = ({ isNullable, inverseEntityMetadata: parent }: Relation): number =>
    (levelsOf(parent).some(({ byMembers }) => byMembers) ? 2 : 0) + Number(isNullable);
  for (let known = -1; known < clues.size;) {
    known = clues.size;
    for (const entity of undeclared.filter((one) => !clues.has(one))) {
      const [parent] = entity.relationsWithJoinColumns
        .filter(holdsTenants)
        .sort((a, b) => weakness(a) - weakness(b));
      if (!parent) continue;
      clues.set(entity, {
        reason: `points to a tenant's ${parent.inverseEntityMetadata.name}`,
        decorator: `@TenantScope({ through: '${parent.propertyPath}' })`,
      });
    }
  }

  return undeclared.map((entity) => {
    const clue = clues.get(entity) ?? byReferrers(entity, own);
    const problem = `${entity.name} ${clue ? `${clue.reason}, and ` : ''}has no boundary: every tenant can reach all its rows.`;
    const remedy = clue
      ? `Add ${clue.decorator} or, if that is meant, ${SHARED}.`
      : `If that is meant, add ${SHARED}. If not, give it a @TenantScope.`;
    const severity = isStrict || (clue && !clue.isGuess) ? 'error' : 'warning';
    return finding('UNDECLARED_ENTITY', severity, entity, problem, remedy);
  });
}
