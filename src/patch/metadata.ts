import type { DataSource, EntityMetadata } from 'typeorm';
import {
  prepareCompositeKeys,
  validateCoverage,
  validateTenant,
} from '../boundaries/tenant/index.js';
import { runInFrame } from '../context.js';
import { markerOf, validateScopes } from '../scopes/declare/index.js';
import { scopedSelect } from '../scopes/select/index.js';
import { cascadeOf } from '../soft-delete/index.js';
import { hookPoints } from '../typeorm/hook-points.js';
import { dataSourceOf, type Select } from '../typeorm/members.js';
import { type Declarable, Registry } from '../typeorm/metadata/registry.js';
import { replace } from './replace.js';
import { hookStatementNotes } from './statement-notes.js';

/** What an add-on changes in the metadata of an entity of its own. */
export const metadataEdits = new Registry<(entity: EntityMetadata) => void>('metadata');

/**
 * Once the entities are known: reports bad declarations, and keeps scopes out of views' DDL. This is
 * the last step of building them, since the patch may only arrive with the files that a glob loads.
 */
export function hookMetadata(): void {
  replace(
    hookPoints.validateMetadata,
    (original) =>
      function (entities, driver) {
        original.call(this, entities, driver);
        hookStatementNotes();
        const { entityMetadatas } = dataSourceOf(driver);
        entityMetadatas.forEach((entity) => markerOf(entity));
        for (const entity of entityMetadatas) {
          for (const edit of metadataEdits.on(entity.target as Declarable)) edit(entity);
          validateScopes(entity);
          validateTenant(entity);
          prepareCompositeKeys(entity);
          cascadeOf(entity);
          unscopeView(entity);
        }
        validateCoverage(entityMetadatas);
      },
  );
}

function unscopeView(entity: EntityMetadata): void {
  const { expression } = entity;
  if (typeof expression !== 'function') return;
  entity.expression = (dataSource: DataSource) =>
    runInFrame({ lifts: 'all' }, () =>
      scopedSelect(expression(dataSource) as Select, 'rows', 'paste'),
    );
}
