import { checkOptions, type KnownOptions } from '../options.js';
import { type Declarable, nameOf } from '../typeorm/metadata/registry.js';

export function checkDecoratorOptions(
  target: Declarable,
  decorator: string,
  given: unknown,
  names: readonly string[],
  others?: KnownOptions['others'],
): void {
  const owner = `${nameOf(target)}: ${decorator}`;
  checkOptions(given, { owner, names, code: 'INVALID_DECLARATION', others });
}
