import type { EntityMetadata } from 'typeorm';

/** A way past the policies, or a difference between them and the entities. */
export interface Flaw {
  readonly code: 'ROW_SECURITY_BYPASS' | 'ROW_SECURITY_DRIFT';
  readonly severity: 'error' | 'warning';
  /** Nothing if it is about a role, or about a table that no entity maps. */
  readonly entity: EntityMetadata | undefined;
  readonly problem: string;
  readonly remedy: string;
  /** A plain statement on an entity's table would get wrong rows, or fail. */
  readonly stopsApp: boolean;
}

export const INSTALL_AGAIN = 'Run installRowSecurity again, in a new migration.';

export function bypass(
  entity: Flaw['entity'],
  problem: string,
  remedy: string,
  more: Partial<Flaw> = {},
): Flaw {
  return {
    code: 'ROW_SECURITY_BYPASS',
    severity: 'error',
    entity,
    problem,
    remedy,
    stopsApp: true,
    ...more,
  };
}

export function drift(entity: Flaw['entity'], problem: string, remedy = INSTALL_AGAIN): Flaw {
  return bypass(entity, problem, remedy, { code: 'ROW_SECURITY_DRIFT' });
}

export const WARNING = { severity: 'warning', stopsApp: false } as const;
