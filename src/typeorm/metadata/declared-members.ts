import { type EntitySchema, getMetadataArgsStorage, InstanceChecker } from 'typeorm';

interface Options {
  readonly type?: unknown;
  readonly enum?: object;
  readonly array?: boolean;
  readonly transformer?: unknown;
}

/** A relation or an embedded class. `target` is what it leads to, if that can be known. */
export interface DeclaredLink {
  readonly target: unknown;
  readonly kind?: 'one-to-one' | 'one-to-many' | 'many-to-one' | 'many-to-many' | 'embedded';
  /** The property on the other side, if this side names it. */
  readonly inverse?: string | undefined;
}

type Member = { readonly column: Options } | DeclaredLink;

/** Answers each property with its name, as what TypeORM passes to `(post) => post.author`. */
const NAMES = new Proxy({}, { get: (_, name) => name });

const IMPLIED_TYPES: Partial<Record<string, unknown>> = {
  createDate: Date,
  updateDate: Date,
  deleteDate: Date,
  version: Number,
};

function resolved(target: unknown): unknown {
  if (typeof target === 'string') {
    const table = getMetadataArgsStorage().tables.find(
      (candidate) =>
        candidate.name === target || (candidate.target as { name?: string }).name === target,
    );
    return table && typeof table.target === 'function' ? table.target : undefined;
  }
  return target;
}

function memberOfSchema({ options }: EntitySchema, name: string): Member | undefined {
  const column = options.columns[name];
  if (column) return { column };
  const relation = options.relations?.[name];
  const target = relation ? relation.target : options.embeddeds?.[name]?.schema;
  if (!target) return undefined;
  const isThunk = typeof target === 'function' && !target.prototype;
  return {
    target: resolved(isThunk ? (target as () => unknown)() : target),
    kind: relation?.type ?? 'embedded',
    inverse: relation?.inverseSide,
  };
}

function memberOfClass(owner: unknown, name: string): Member | undefined {
  if (typeof owner !== 'function') return undefined;
  const { columns, relations, embeddeds } = getMetadataArgsStorage();
  const isIt = (args: { target: unknown; propertyName: string }): boolean =>
    args.target === owner && args.propertyName === name;

  const column = columns.find(isIt);
  if (column) {
    const { mode, options } = column;
    return { column: { ...options, type: IMPLIED_TYPES[mode] ?? options.type } };
  }
  const relation = relations.find(isIt);
  const type = (relation ?? embeddeds.find(isIt))?.type;
  if (!type) return memberOfClass(Object.getPrototypeOf(owner), name);
  const side = relation?.inverseSideProperty;
  return {
    target: resolved(typeof type === 'function' ? (type as () => unknown)() : type),
    kind: relation?.relationType ?? 'embedded',
    inverse: typeof side === 'function' ? (side(NAMES) as string | undefined) : side,
  };
}

/**
 * What stands at the end of a property path, read from the decorators or the schema, as there may
 * be no data source yet. Behind a relation that names an `EntitySchema` as text, nothing is known.
 */
export function declaredMember(entity: unknown, path: string): Member | undefined {
  let member: Member | undefined = { target: entity };
  for (const name of path.split('.')) {
    if (!member || !('target' in member)) return undefined;
    const target: unknown = member.target;
    if (target === undefined) return member;
    member = InstanceChecker.isEntitySchema(target)
      ? memberOfSchema(target, name)
      : memberOfClass(target, name);
  }
  return member;
}

/** The values of an enum's option, without the names that TypeScript adds to a numeric one. */
export function enumMembers(option: object | undefined): (string | number)[] | undefined {
  if (!option || Array.isArray(option)) return option as (string | number)[] | undefined;
  return Object.entries(option as Record<string, string | number>)
    .filter(([key]) => Number.isNaN(Number(key)))
    .map(([, value]) => value);
}
