import type { BaseEntity } from 'typeorm';
import { dataSourceOfClass } from '../../typeorm/members.js';
import type { Step } from '../choose/scope-calls.js';
import { chosenHandle, originalOf } from './handle.js';

export function chosenClass<C extends abstract new () => BaseEntity>(receiver: C, step: Step): C {
  const original = originalOf(receiver);
  const dataSource = dataSourceOfClass(original);
  const entity = dataSource?.hasMetadata(original) ? dataSource.getMetadata(original) : undefined;
  return chosenHandle(receiver, step, entity);
}
