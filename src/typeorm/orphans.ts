import { OneToManySubjectBuilder } from 'typeorm/persistence/subject-builder/OneToManySubjectBuilder.js';
import type { HookPoint } from './hook-points.js';
import type { Relation } from './members.js';
import type { Subject } from './subjects.js';

export const compareList: HookPoint<
  (this: { readonly subjects: Subject[] }, owner: Subject, relation: Relation) => void
> = {
  label: 'OneToManySubjectBuilder.buildForSubjectRelation',
  owner: OneToManySubjectBuilder.prototype,
  name: 'buildForSubjectRelation',
};
