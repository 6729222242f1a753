import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { byKey, heldRows, stateOf, updateState, writeChoices } from '../scopes/choose/index.js';
import { markerOf, scopesOf } from '../scopes/declare/index.js';
import { keyTextOf } from '../sql/keys.js';
import { hookPoints } from '../typeorm/hook-points.js';
import { dataSourceOf, type Select } from '../typeorm/members.js';
import { markingRunner, standIn } from '../typeorm/stand-ins.js';
import { mainEntityOf } from '../typeorm/writes.js';
import { replace } from './replace.js';

/**
 * Without RETURNING, TypeORM reads the generated values back after a write. After an insert it pairs
 * rows and entities by position, so one hidden row would give an entity its neighbour's key.
 */
export function hookReload(): void {
  for (const point of [hookPoints.reloadInserted, hookPoints.reloadUpdated]) {
    replace(
      point,
      (original) =>
        function (result, entities) {
          const entity = mainEntityOf(this);
          if (
            !entity ||
            !(
              scopesOf(entity).declared ||
              markerOf(entity)?.isDeclared ||
              stateOf(this)?.readsBackByKey
            )
          )
            return original.call(this, result, entities);

          const { queryType, onIgnore, onUpdate } = this.expressionMap as Partial<
            Select['expressionMap']
          >;
          const { driver } = dataSourceOf(entity);
          if (driver.isReturningSqlSupported(queryType === 'insert' ? 'insert' : 'update')) {
            return original.call(this, result, entities);
          }
          const areNew = queryType === 'insert' && !onIgnore && !onUpdate;
          const chosen = writeChoices(this, entity);
          const choices = areNew ? heldRows(entity, chosen?.lifted) : byKey(entity, chosen);
          const queryRunner = markingRunner(this.queryRunner, (builder) => {
            updateState(builder, { chooseFor: () => choices, filterOnly: true });
            if (queryType === 'insert') answerInOrderOf(entities, entity, builder);
          });
          return original.call(standIn(this, { queryRunner }), result, entities);
        },
    );
  }
}

function answerInOrderOf(entities: ObjectLiteral[], entity: EntityMetadata, builder: Select): void {
  const { primaryColumns } = entity;
  const text = (row: ObjectLiteral): string => keyTextOf(primaryColumns, row);
  const getMany = builder.getMany.bind(builder);
  builder.getMany = async () => {
    const rows = new Map((await getMany()).map((row) => [text(row), row]));
    return entities.map((given) => rows.get(text(given)) ?? {});
  };
}
