import { type EntityMetadata, InstanceChecker, SelectQueryBuilder } from 'typeorm';
import { allOf, keyMatches } from '../../sql/conditions.js';
import {
  type Builder,
  dataSourceOf,
  isList,
  type WhereClause,
  whereText,
} from '../../typeorm/members.js';
import { junctionOf } from '../../typeorm/metadata/relations.js';
import { isRecord } from '../../values.js';
import { markApplied } from '../choose/builder-state.js';
import { type Choices, relationChoices } from '../choose/choices.js';
import { scopesOf } from '../declare/entity-scopes.js';
import type { CountClause, RelationCount } from './builder-notes.js';
import { deletionTest, type Rendering } from './rendering.js';
import { nestingDepth } from './scope-builder.js';
import { restOfLink } from './wider-keys.js';

const COMPARISONS = ['moreThan', 'moreThanOrEqual', 'lessThan', 'lessThanOrEqual'];

/** The counts that one level of a find `where` asks for, in the order that TypeORM adds them. */
export function relationCountsIn(
  where: unknown,
  entity: EntityMetadata,
  alias: string,
  prefix: string | undefined,
): RelationCount[] | undefined {
  if (!isRecord(where)) return undefined;
  let counts: RelationCount[] | undefined;
  for (const key in where) {
    const value: unknown = where[key];
    if (!InstanceChecker.isFindOperator(value) || !COMPARISONS.includes(value.type)) continue;
    const relation = entity.findRelationWithPropertyPath(prefix ? `${prefix}.${key}` : key);
    if (relation && isList(relation)) (counts ??= []).push({ alias, relation });
  }
  return counts;
}

export function countsScopedRows({ scopekitCount }: CountClause): boolean {
  return (
    scopekitCount !== undefined && scopesOf(scopekitCount.relation.inverseEntityMetadata).declared
  );
}

/** The builder's clauses, with each relation count counting only the rows that pass the scopes. */
export function scopedClauses(
  rendering: Rendering,
  builder: Builder,
  choicesByAlias: ReadonlyMap<string, Choices>,
  outerPlace?: string,
): WhereClause[] {
  return builder.expressionMap.wheres.map((clause: CountClause, index) => {
    const count = clause.scopekitCount;
    if (!count) return clause;
    const choices = relationChoices(choicesByAlias.get(count.alias), count.relation);
    if (!choices && !countsScopedRows(clause)) return clause;

    const text = whereText(builder, [{ type: 'simple', condition: clause.condition }]);
    const comparison = text.slice(text.lastIndexOf(')') + 1);
    const place = outerPlace ? `${outerPlace}_c${index}` : `${choices?.id ?? 0}`;
    return {
      type: clause.type,
      condition: countSql(rendering, count, choices, place) + comparison,
    };
  });
}

function countSql(
  rendering: Rendering,
  { alias: owner, relation }: RelationCount,
  choices: Choices | undefined,
  place: string,
): string {
  const entity = relation.inverseEntityMetadata;
  const alias = `counted_${nestingDepth()}`;
  const query = new SelectQueryBuilder(dataSourceOf(rendering.host))
    .select('COUNT(*)')
    .from(entity.target, alias)
    .withDeleted()
    .setOption('disable-global-order');
  markApplied(query);

  let belongs: string;
  if (relation.isManyToMany) {
    const { entity: junction, toOwner, toRelated } = junctionOf(relation);
    const link = `${alias}_link`;
    query.innerJoin(junction.target, link, keyMatches(query, link, toRelated, alias));
    belongs = keyMatches(query, link, toOwner, owner);
  } else {
    belongs = keyMatches(query, alias, relation.inverseRelation?.joinColumns ?? [], owner);
  }
  const { conditions, deleted } = rendering.rowFilter(rendering, { entity, alias, choices, place });
  query.where(
    allOf([
      belongs,
      ...restOfLink(query, relation, owner, alias),
      ...conditions,
      deletionTest(entity, alias, deleted, 'live'),
    ]),
  );
  // A subclass in a shared table has a parameter for its discriminator.
  const rename = rendering.parameters.adopt(
    query.getParameters(),
    `${place}_${entity.name.replace(/\W/g, '')}`,
  );
  return `(${rename(query.getQuery())})`;
}
