import { type EntityManager, type EntityTarget, type ObjectLiteral, Repository } from 'typeorm';
import { dataSourceOf, type Select } from '../../typeorm/members.js';
import { markingManager, repositoryOn, standIn, withDataSource } from '../../typeorm/stand-ins.js';
import { isStubbed } from '../../typeorm/test-doubles.js';
import { setRootChoices, updateState } from '../choose/builder-state.js';
import { type Choices, choicesAbout, noChoices } from '../choose/choices.js';
import { handOver } from '../choose/pending-choices.js';
import type { Step } from '../choose/scope-calls.js';
import { bindingOf, choicesOf, chosenHandle } from './handle.js';

type AnyRepository = Repository<ObjectLiteral>;

/** A manager whose builders start with `choices`. */
function choosingManager(manager: EntityManager, choices: Choices): EntityManager {
  const mark = (builder: Select): void => {
    if (builder.expressionMap.mainAlias) setRootChoices(builder, choices);
    else
      updateState(builder, {
        chooseFor: (entity) =>
          entity.tablePath === choices.entity.tablePath ? choices : undefined,
      });
  };
  const methods = manager as unknown as Record<string, (...args: unknown[]) => unknown>;
  const handingOver =
    (name: string) =>
    (...args: unknown[]): unknown =>
      handOver(choices, () => methods[name]?.apply(choosing, args));
  const choosing: EntityManager = markingManager(manager, mark, {
    save: handingOver('save'),
    remove: handingOver('remove'),
    softRemove: handingOver('softRemove'),
    recover: handingOver('recover'),
    softDelete: handingOver('softDelete'),
    restore: handingOver('restore'),
    clear: handingOver('clear'),
    preload: (target: EntityTarget<ObjectLiteral>, entityLike: ObjectLiteral) => {
      // TypeORM preloads through the data source's manager, one query for each entity in the object.
      const dataSource = dataSourceOf(manager);
      const loader = markingManager(dataSource.manager, (builder) => {
        updateState(builder, {
          chooseFor: (entity) => choicesAbout(choices, entity),
          filterOnly: true,
        });
      });
      return withDataSource(manager, standIn(dataSource, { manager: loader })).preload(
        target,
        entityLike,
      );
    },
  });
  return choosing;
}

export function chosenRepository<R extends AnyRepository>(receiver: R, step: Step): R {
  const isKnown = !isStubbed(receiver) && dataSourceOf(receiver.manager).entityMetadatas.length > 0;
  return chosenHandle(receiver, step, isKnown ? receiver.metadata : undefined);
}

/** Through our repositories these follow our rules, also for an entity that declares nothing. */
const SOFT_DELETION = ['softDelete', 'restore', 'softRemove', 'recover'];

/** What TypeORM's own repository method of this name runs on for this receiver. */
export function repositoryFor(receiver: AnyRepository, method: string): AnyRepository {
  // A unit test's manager has no rows to choose from, and TypeORM would ask its data source for the target.
  if (isStubbed(receiver)) return standIn(receiver, { metadata: { target: receiver.target } });
  const binding = bindingOf(receiver);
  if (!binding?.steps.length && !SOFT_DELETION.includes(method)) return receiver;
  const { metadata } = receiver;
  const manager = choosingManager(
    receiver.manager,
    binding ? choicesOf(binding, metadata) : noChoices(metadata),
  );
  return repositoryOn(manager, receiver.target, receiver.queryRunner);
}

/**
 * Makes each method that `prototype` inherits from `Repository` obey a handle. They are found by
 * reflection, so a method that a later TypeORM adds does too.
 */
export function obeyHandles(prototype: object): void {
  const inherited = Repository.prototype as unknown as Record<
    string,
    (...args: unknown[]) => unknown
  >;
  for (const [name, member] of Object.entries(Object.getOwnPropertyDescriptors(inherited))) {
    if (typeof member.value !== 'function' || Object.hasOwn(prototype, name)) continue;
    Object.defineProperty(prototype, name, {
      ...member,
      value(this: AnyRepository, ...args: unknown[]): unknown {
        return inherited[name]?.apply(repositoryFor(this, name), args);
      },
    });
  }
}
