import { type DataSource, type EntityMetadata, InstanceChecker, type ObjectLiteral } from 'typeorm';
import { guardsOf, tenantAt } from '../../boundaries/index.js';
import { missingSetup, ScopekitError } from '../../errors.js';
import { type DeclaredLink, declaredMember } from '../../typeorm/metadata/declared-members.js';
import { type Declarable, nameOf } from '../../typeorm/metadata/registry.js';
import {
  type Definition,
  definitionOf,
  MAX_ROWS,
  type PropertySeed,
  seedsOf,
} from './definitions.js';
import { session } from './session.js';

/** All that is known of an entity, looked up once for a call. */
export interface Blueprint {
  readonly entity: Declarable;
  readonly definition: Definition | undefined;
  readonly seeds: ReadonlyMap<string, PropertySeed>;
  /** The properties that the context's tenant fills, for which nothing is to be made. */
  readonly stamped: ReadonlySet<string>;
  /** For each relation, the properties that hold its key, beside the tenant. */
  readonly keys: ReadonlyMap<string, readonly string[]>;
  readonly linkAt: (property: string) => DeclaredLink | undefined;
}

export function metadataOf(dataSource: DataSource, entity: Declarable): EntityMetadata {
  if (dataSource.hasMetadata(entity)) return dataSource.getMetadata(entity);
  throw missingSetup(
    `The data source has no entity ${nameOf(entity)}. List it in "entities", from the same file that the factory imports.`,
  );
}

function stampedIn(entity: EntityMetadata): string[] {
  const { tenants } = guardsOf(entity, undefined, 'insert');
  const relations = entity.relationsWithJoinColumns.filter(({ joinColumns }) =>
    joinColumns.every((column) => tenantAt(tenants, column)),
  );
  return [
    ...tenants.map(({ property }) => property),
    ...relations.map(({ propertyPath }) => propertyPath),
  ];
}

export function instanceOf(entity: Declarable): ObjectLiteral {
  const target = InstanceChecker.isEntitySchema(entity) ? entity.options.target : entity;
  return target ? new (target as new () => ObjectLiteral)() : {};
}

/** The entities of one call. It has a data source if they are to be saved. */
export class Graph {
  readonly rows = new Map<ObjectLiteral, Declarable>();
  /** Many-to-ones that point back to an entity above. As properties they would make the objects circular. */
  readonly backLinks: { row: ObjectLiteral; property: string; target: ObjectLiteral }[] = [];
  /** What is left to do for a row just before it is saved. */
  readonly finishes = new Map<ObjectLiteral, () => Promise<void>>();
  private readonly blueprints = new Map<Declarable, Blueprint>();

  constructor(readonly dataSource?: DataSource) {}

  add(row: ObjectLiteral, entity: Declarable): void {
    if (this.rows.set(row, entity).size <= MAX_ROWS) return;
    throw new ScopekitError(
      'INVALID_ARGUMENT',
      `One call makes at most ${MAX_ROWS} entities, with their relations. Make fewer of ${nameOf(entity)} at a time.`,
    );
  }

  blueprintOf(entity: Declarable): Blueprint {
    const known = this.blueprints.get(entity);
    if (known) return known;
    const links = new Map<string, DeclaredLink | undefined>();
    const linkAt = (property: string): DeclaredLink | undefined => {
      if (!links.has(property)) {
        const member = declaredMember(entity, property);
        links.set(property, member && 'target' in member ? member : undefined);
      }
      return links.get(property);
    };
    const source = this.dataSource ?? session.dataSource;
    const metadata = source?.hasMetadata(entity) ? source.getMetadata(entity) : undefined;
    const stamped = new Set(metadata && this.dataSource ? stampedIn(metadata) : []);
    const keys = new Map(
      metadata?.relationsWithJoinColumns.map(({ propertyPath, joinColumns }) => [
        propertyPath,
        joinColumns.map((column) => column.propertyPath).filter((path) => !stamped.has(path)),
      ]),
    );
    const blueprint = {
      entity,
      definition: definitionOf(entity),
      seeds: seedsOf(entity),
      stamped,
      keys,
      linkAt,
    };
    this.blueprints.set(entity, blueprint);
    return blueprint;
  }
}
