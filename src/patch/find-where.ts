import { markApplied } from '../scopes/choose/index.js';
import { type CountClause, relationCountsIn } from '../scopes/filter/index.js';
import { hookPoints } from '../typeorm/hook-points.js';
import type { Select } from '../typeorm/members.js';
import { replace } from './replace.js';

/**
 * For `{ comments: MoreThan(1) }` TypeORM turns a subquery into text at once, and for a many-to-many
 * counts the links without looking at the rows. Its clause is noted, to be written anew with scopes.
 */
export function hookFindWhere(): void {
  replace(
    hookPoints.buildFindWhere,
    (original) =>
      function (where, entity, alias, prefix) {
        const counts = relationCountsIn(where, entity, alias, prefix);
        if (!counts) return original.call(this, where, entity, alias, prefix);

        const before = this.expressionMap.wheres.length;
        const condition = withPlainSubquerySql(this, () =>
          original.call(this, where, entity, alias, prefix),
        );
        for (const clause of this.expressionMap.wheres.slice(before) as CountClause[]) {
          clause.scopekitCount ??= counts.shift();
        }
        return condition;
      },
  );
}

function withPlainSubquerySql(builder: Select, build: () => string): string {
  if (Object.hasOwn(builder, 'subQuery')) return build();
  const subQuery = builder.subQuery.bind(builder);
  builder.subQuery = () => {
    const query = subQuery();
    const getSql = query.getSql.bind(query);
    query.getSql = () => {
      markApplied(query);
      return getSql();
    };
    return query;
  };
  try {
    return build();
  } finally {
    Reflect.deleteProperty(builder, 'subQuery');
  }
}
