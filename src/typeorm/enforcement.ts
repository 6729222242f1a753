import type { DataSource } from 'typeorm';
import { ScopekitError } from '../errors.js';
import { placeOfCopyOf, placeOfOwnCopy } from './installations.js';

/** On TypeORM's class and not in our state, since a test runner may load TypeORM anew. */
export const INSTALLED = Symbol.for('typeorm-scopekit.installed');

/** On the data sources of each copy of TypeORM that some copy of this package imports. */
export const INSTALL: unique symbol = Symbol.for('typeorm-scopekit.install');

/** Has the data source's copy of TypeORM patched, or refuses it. */
export function requirePatch(
  dataSource: DataSource & { [INSTALL]?: () => void },
  entityName: string,
): void {
  const install = dataSource[INSTALL];
  if (install) install();
  // An earlier release of this package leaves only that mark.
  else if (!(INSTALLED in dataSource.createQueryBuilder().constructor)) {
    throw twoCopies(
      `Scopes cannot be enforced on ${entityName}: its data source comes from the TypeORM in ${placeOfCopyOf(dataSource)}, and typeorm-scopekit loads the one in ${placeOfOwnCopy()}.`,
    );
  }
}

export function twoCopies(problem: string): ScopekitError {
  return new ScopekitError(
    'UNSUPPORTED_TYPEORM',
    `${problem} Make them one copy. In a workspace, give every package the same versions of typeorm and of its drivers. In a bundle, inline both typeorm and typeorm-scopekit, or keep "typeorm" and "typeorm/*" external.`,
  );
}
