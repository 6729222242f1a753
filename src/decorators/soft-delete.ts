import { Column, type ColumnOptions, InstanceChecker } from 'typeorm';
import { show } from '../errors.js';
import { patchSelectQueryBuilder } from '../patch/index.js';
import { type MarkerOptions, softDeleteRegistry } from '../scopes/declare/index.js';
import { type Declarable, invalidDeclaration, nameOf } from '../typeorm/metadata/registry.js';
import { checkDecoratorOptions } from './options.js';
import type { EntityDecorator } from './scopes.js';

/** Decorates a property, or is called with an `EntitySchema` and the name of one. */
export type MemberDecorator = (target: object, property: string) => void;

function holderOf(target: object): Declarable {
  return InstanceChecker.isEntitySchema(target) ? target : target.constructor;
}

/**
 * Soft-deletes the rows of a one-to-many or one-to-one relation with their parent, inside the
 * database, and restores exactly those with it.
 *
 * @example
 * \@CascadeSoftDelete() \@OneToMany(() => Post, (post) => post.member) posts: Post[];
 */
export function CascadeSoftDelete(): MemberDecorator;
export function CascadeSoftDelete(options?: unknown): MemberDecorator {
  patchSelectQueryBuilder();
  return (target, property) => {
    checkDecoratorOptions(holderOf(target), '@CascadeSoftDelete', options, []);
    softDeleteRegistry.add(holderOf(target), { kind: 'cascade', property });
  };
}

/**
 * Keeps live rows of a one-to-many or one-to-one relation from having a deleted parent, as a foreign key
 * keeps them from having none.
 *
 * @example
 * \@RestrictSoftDelete() \@OneToMany(() => Invoice, (invoice) => invoice.member) invoices: Invoice[];
 */
export function RestrictSoftDelete(): MemberDecorator;
export function RestrictSoftDelete(options?: unknown): MemberDecorator {
  patchSelectQueryBuilder();
  return (target, property) => {
    checkDecoratorOptions(holderOf(target), '@RestrictSoftDelete', options, []);
    softDeleteRegistry.add(holderOf(target), { kind: 'restrict', property });
  };
}

/** Goes on from "@DeleteMarker". */
function problemOf({ live, unit }: { live?: unknown; unit?: unknown }): string | undefined {
  if (live === null || Number.isSafeInteger(live)) {
    if (unit === 'seconds' || unit === 'milliseconds') return undefined;
    const other =
      live === null
        ? 'A date that is NULL while live is a @DeleteDateColumn()'
        : 'For a flag, also in an integer column, give true or false as "live"';
    return `cannot tell what ${show(live)} stands for. ${other}. For a Unix time, give 'seconds' or 'milliseconds' as "unit".`;
  }
  if (typeof live !== 'boolean' && !(live instanceof Date))
    return `takes true, false, a whole number or a Date as "live", not ${show(live)}. For a status in text, use a default scope.`;
  if (unit !== undefined) return 'takes a "unit" only beside a number.';
  if (typeof live === 'boolean') return undefined;
  const year = live.getUTCFullYear();
  if ((year >= 1 && year <= 2000) || (year >= 2037 && year <= 9999)) return undefined;
  return `needs a date that no deletion has as "live", in the years 1 to 2000 or 2037 to 9999, and in UTC this one is ${live.toUTCString()}. Write it as new Date('9999-12-31T23:59:59Z').`;
}

/**
 * Makes a flag, a count of seconds or milliseconds, or a date with a fixed live value do all that a
 * `@DeleteDateColumn()` does. `live` is the value as the database holds it.
 *
 * @example
 * \@DeleteMarker({ live: false }) \@Column() isDeleted: boolean;
 */
export function DeleteMarker(options: MarkerOptions): MemberDecorator {
  patchSelectQueryBuilder();
  return (target, property) => {
    const holder = holderOf(target);
    checkDecoratorOptions(holder, '@DeleteMarker', options, ['live', 'unit'], 'refuse');
    const problem = problemOf({ ...options });
    if (problem) throw invalidDeclaration(nameOf(holder), `@DeleteMarker ${problem}`);
    softDeleteRegistry.add(holder, { kind: 'marker', property, options: { ...options } });
  };
}

export interface DeletedByColumnOptions extends ColumnOptions {
  /** The key of the request context that says who deletes. The property's name unless given. */
  from?: string;
}

/**
 * A column that a soft delete fills from the request context and a restore clears. It is an integer
 * unless `type` or the property's own type says otherwise.
 *
 * @example
 * \@DeletedByColumn({ from: 'userId' }) deletedBy: number | null;
 */
export function DeletedByColumn({
  from,
  ...options
}: DeletedByColumnOptions = {}): MemberDecorator {
  patchSelectQueryBuilder();
  return (target, property) => {
    // The others are TypeORM's.
    checkDecoratorOptions(
      holderOf(target),
      '@DeletedByColumn',
      options,
      ['from', 'name', 'type'],
      'allow',
    );
    softDeleteRegistry.add(holderOf(target), {
      kind: 'deletedBy',
      property,
      from: from ?? property,
    });
    if (InstanceChecker.isEntitySchema(target)) return;
    const reflection = Reflect as {
      getMetadata?: (key: string, on: object, name: string) => unknown;
    };
    const isText = reflection.getMetadata?.('design:type', target, property) === String;
    Column({ type: isText ? String : Number, ...options, nullable: true })(target, property);
  };
}

/**
 * A unique index that leaves soft-deleted rows out. Schema sync and `migration:generate` create it.
 *
 * @example
 * \@UniqueAmongLive(['email'])
 * class Member {}
 */
export function UniqueAmongLive(
  properties: readonly string[],
  options: { name?: string } = {},
): EntityDecorator {
  patchSelectQueryBuilder();
  return (target) => {
    checkDecoratorOptions(target, '@UniqueAmongLive', options, ['name']);
    const given: unknown = properties;
    if (
      !Array.isArray(given) ||
      given.length === 0 ||
      !given.every((name) => typeof name === 'string')
    ) {
      throw invalidDeclaration(
        nameOf(target),
        `@UniqueAmongLive takes a list of one or more properties, not ${show(given)}.`,
      );
    }
    softDeleteRegistry.add(target, {
      kind: 'unique',
      properties: [...properties],
      name: options.name,
    });
  };
}
