import { show } from '../../errors.js';
import { hookStatementNotes, patchSelectQueryBuilder } from '../../patch/index.js';
import { type Declarable, invalidDeclaration, nameOf } from '../../typeorm/metadata/registry.js';
import { contextNote } from './context-note.js';
import { auditRegistry } from './tables.js';

type Property<Entity> = unknown extends Entity
  ? string
  : (keyof Entity & string) | `${keyof Entity & string}.${string}`;

interface AuditedOptions<Entity> {
  /** Properties that are not recorded, and whose change alone records nothing. */
  exclude?: readonly Property<Entity>[];
  /** `select: false` properties whose values are recorded all the same. */
  include?: readonly Property<Entity>[];
}

/**
 * Has every change to the entity's table recorded, once `installAudit` has run.
 *
 * @example
 * \@Audited<Post>({ exclude: ['views'] })
 * class Post {}
 */
export function Audited<Entity = unknown>(
  options: AuditedOptions<Entity> = {},
): (target: Declarable) => void {
  patchSelectQueryBuilder();
  hookStatementNotes(contextNote);
  return (target) => {
    const name = nameOf(target);
    const { exclude = [], include = [], ...others } = options;
    const [unknown] = Object.keys(others);
    if (unknown !== undefined)
      throw invalidDeclaration(name, `@Audited takes exclude and include, not ${show(unknown)}.`);
    auditRegistry.add(target, { exclude: [exclude].flat(), include: [include].flat() });
  };
}
