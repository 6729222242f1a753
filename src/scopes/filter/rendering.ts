import type { EntityMetadata } from 'typeorm';
import type { Builder } from '../../typeorm/members.js';
import type { Choices } from '../choose/choices.js';
import { markerOf } from '../declare/markers.js';
import type { ScopeParameters } from './parameters.js';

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

/** The test of the marker. `otherwise` is what holds if nothing was chosen. */
export function deletionTest(
  entity: EntityMetadata,
  alias: string,
  deleted: Choices['deleted'],
  otherwise: 'live' | 'any',
): string {
  const marker = entity.deleteDateColumn && markerOf(entity);
  if (!marker) return '';
  const column = `${alias}.${marker.column.propertyPath}`;
  if (deleted === 'only') return marker.isDeleted(column);
  return deleted === undefined && otherwise === 'live' ? marker.isLive(column) : '';
}

/** An entity under an alias, whose rows are to be filtered. */
export interface Subject {
  readonly entity: EntityMetadata;
  readonly alias: string;
  readonly choices: Choices | undefined;
  /** Tells the parameters of its scopes from all others in the query. */
  readonly place: string;
  readonly access?: 'read' | 'write';
}
