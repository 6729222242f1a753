import type { Join, Relation, WhereClause } from '../../typeorm/members.js';

/** A join with our notes. They have string keys because TypeORM's `clone()` copies only those. */
export type NotedJoin = Join & {
  /** Set if TypeORM appended its not-deleted test to `condition`: the caller's part alone. */
  scopekitCondition?: string;
  /** It had a condition before the scopes added theirs. */
  scopekitNarrowed?: boolean;
  /** TypeORM chose INNER by itself, trusting that the related row is always there. */
  scopekitImplicit?: boolean;
  /** The join only finds the node that a tree query starts from. */
  scopekitTreeStart?: boolean;
  /** Goes into the ON of a many-to-many's junction table. */
  scopekitJunctionCondition?: string;
};

/** A find condition on the size of a relation, such as `{ comments: MoreThan(1) }`. */
export interface RelationCount {
  readonly alias: string;
  readonly relation: Relation;
}

/** TypeORM's clause for such a condition, which counts every row, and what it counts. */
export type CountClause = WhereClause & { scopekitCount?: RelationCount };
