import type { EntityMetadata } from 'typeorm';
import { hasTypes, needsTypes, readTypes } from '../dialects/values/view-types.js';
import type { Select } from '../typeorm/members.js';
import { perEntity } from '../typeorm/metadata/registry.js';
import { onRunner } from './on-runner.js';

/** The views among an entity and all that its relations lead to. */
const viewsAround = perEntity((entity): EntityMetadata[] => {
  const reached = new Set([entity]);
  for (const { relations } of reached) {
    for (const { inverseEntityMetadata } of relations) reached.add(inverseEntityMetadata);
  }
  return [...reached].filter(needsTypes);
});

/**
 * Reads the types of the views within a builder's reach that were made after start-up. Usually there
 * is nothing to wait for, and the caller goes on to read its arguments before they can change.
 */
export function readMissingViews(builder: Select): Promise<void> | undefined {
  const views = builder.expressionMap.aliases
    .flatMap((alias) => (alias.hasMetadata ? viewsAround(alias.metadata) : []))
    .filter((view) => !hasTypes(view));
  if (views.length === 0) return undefined;
  return onRunner(builder, async (runner) => {
    for (const view of new Set(views)) await readTypes(runner, view);
  });
}
