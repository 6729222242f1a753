import type { EntityMetadata } from 'typeorm';
import { isUndeclared, levelsOf } from '../../boundaries/tenant/index.js';
import { isList, type Relation } from '../../typeorm/members.js';
import { asTenantsTable, byColumn, byMemberships, byParent, bySource, type Clue } from './clues.js';
import { type Finding, finding } from './findings.js';

const SHARED = '@SharedByTenants()';

function remedyOf(clue: Clue | undefined, lists: readonly Relation[]): string {
  if (clue)
    return `Add ${clue.decorator} or, if that is meant, ${SHARED}. ${clue.remark ?? ''}`.trim();
  const names = lists.map(({ propertyPath }) => `'${propertyPath}'`).join(' or ');
  return lists.length > 0
    ? `If that is meant, add ${SHARED}. If a row is only for the tenants in one of its lists, add @TenantScope({ through: ${names} }).`
    : `If that is meant, add ${SHARED}. If not, give it a @TenantScope.`;
}

/** The entities that forgot a boundary. With `isStrict`, each would keep the app from starting. */
export function undeclaredEntities(
  entities: readonly EntityMetadata[],
  isStrict: boolean,
): Finding[] {
  const own = entities.flatMap(levelsOf).filter(({ through }) => !through);
  const [first] = own;
  if (!first && !isStrict) return [];
  const undeclared = entities.filter(isUndeclared);

  // What lies below a forgotten table is forgotten too, so this goes on until nothing turns up.
  const proofs = new Map<EntityMetadata, Clue>();
  const hasTenants = (entity: EntityMetadata): boolean =>
    levelsOf(entity).length > 0 || proofs.has(entity);
  const leadsToTenants = (relation: Relation): boolean =>
    hasTenants(relation.inverseEntityMetadata);
  for (let known = -1; first && known < proofs.size;) {
    known = proofs.size;
    const sources = entities.filter(hasTenants);
    for (const entity of undeclared.filter((one) => !proofs.has(one))) {
      const proof =
        byColumn(entity, own) ??
        bySource(entity, sources, first) ??
        byParent(entity.relationsWithJoinColumns.filter(leadsToTenants));
      if (proof) proofs.set(entity, proof);
    }
  }

  const held = [
    ...own.map((level) => ({ level, column: level.column })),
    ...[...proofs.values()].flatMap((proof) => proof.held ?? []),
  ];
  return undeclared.map((entity) => {
    const lists = entity.relations.filter(isList);
    const proof = proofs.get(entity);
    // A user may well point to the tenant that it visited last.
    const isSure = proof?.held?.some(({ column }) => !column.isNullable);
    const clue = isSure
      ? proof
      : (asTenantsTable(entity, held) ??
        byMemberships(
          lists.filter((list) => list.isManyToMany || leadsToTenants(list)),
          held,
        ) ??
        proof);
    const problem = `${entity.name} ${clue ? `${clue.reason}, and ` : ''}has no boundary: every tenant can reach all its rows.`;
    const severity =
      isStrict || proof || entity.ownerManyToManyRelations.some(leadsToTenants)
        ? 'error'
        : 'warning';
    return finding(
      'UNDECLARED_ENTITY',
      severity,
      entity,
      problem,
      remedyOf(clue, lists.filter(leadsToTenants)),
    );
  });
}
