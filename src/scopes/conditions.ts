import type { EntityMetadata } from 'typeorm';
import type { Builder } from '../typeorm/members.js';
import type { Choices } from './choices.js';
import type { ScopeParameters } from './parameters.js';
import type { Subject } from './scope-runs.js';

export interface RowFilter {
  /** One for each scope that filters. Property paths in them are not resolved yet. */
  readonly conditions: readonly string[];
  readonly deleted: Choices['deleted'];
}

/** What the pieces of one query share while its scopes are turned into SQL. */
export interface Rendering {
  readonly host: Builder;
  readonly parameters: ScopeParameters;
  /** The joins of scopes find deleted rows too. */
  readonly seesDeleted?: boolean | undefined;
  /** Passed along because it is recursive: a scope may join an entity that has scopes. */
  readonly rowFilter: (rendering: Rendering, subject: Subject) => RowFilter;
}

/** ANDs conditions, each in its own brackets. Empty ones are left out. */
export function allOf(conditions: readonly (string | undefined)[]): string {
  let result = '';
  for (const condition of conditions) {
    if (condition) result += result ? ` AND (${condition})` : `(${condition})`;
  }
  return result;
}

/** The test of the delete date. `otherwise` is what holds if nothing was chosen. */
export function deletionTest(
  entity: EntityMetadata,
  alias: string,
  deleted: Choices['deleted'],
  otherwise: 'live' | 'any',
): string {
  if (!entity.deleteDateColumn) return '';
  const column = `${alias}.${entity.deleteDateColumn.propertyPath}`;
  if (deleted === 'only') return `${column} IS NOT NULL`;
  return deleted === undefined && otherwise === 'live' ? `${column} IS NULL` : '';
}
