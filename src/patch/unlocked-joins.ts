import { stateOf } from '../scopes/choose/index.js';
import { hookPoints } from '../typeorm/hook-points.js';
import { escapedTable, type Join, type Select } from '../typeorm/members.js';
import { replace } from './replace.js';

function withDerivedTables(query: Select, sql: string, join: Join): string {
  const { alias, metadata, relation } = join;
  const junction = relation?.isManyToMany ? relation.junctionEntityMetadata : undefined;
  const tables = [
    ...(metadata ? [[metadata, alias.name] as const] : []),
    ...(junction ? [[junction, join.junctionAlias] as const] : []),
  ];
  return tables.reduce((text, [entity, name]) => {
    const [table, as] = [escapedTable(query, entity), query.escape(name)];
    // A join's condition may select from the table too, under the same alias.
    return text.replaceAll(`${table} ${as}`, () => `(SELECT * FROM ${table}) ${as}`);
  }, sql);
}

/** MariaDB has no `FOR UPDATE OF`, and TypeORM writes none for MySQL. */
export function hookUnlockedJoins(): void {
  replace(
    hookPoints.renderJoins,
    (original) =>
      function () {
        const sql = original.call(this);
        const { lockMode, joinAttributes } = this.expressionMap;
        const unlocked = lockMode && stateOf(this)?.unlockedJoins;
        if (!unlocked) return sql;
        return joinAttributes
          .filter(({ alias }) => unlocked.has(alias.name))
          .reduce((text, join) => withDerivedTables(this, text, join), sql);
      },
  );
}
