import type { ObjectLiteral } from 'typeorm';
import type { Column, Relation } from './members.js';

const isObject = (value: unknown): value is ObjectLiteral =>
  typeof value === 'object' && value !== null;

/** The entities that a relation holds now. It does not start a lazy load. */
export function loadedEntities(relation: Relation, owner: ObjectLiteral): ObjectLiteral[] {
  return [relation.getEntityValue(owner) as unknown].flat().filter(isObject);
}

/** What a column's own property holds. For a foreign key, TypeORM's getter reads the related object. */
export function ownValue({ propertyPath }: Column, row: ObjectLiteral | undefined): unknown {
  return propertyPath
    .split('.')
    .reduce<unknown>((holder, name) => (isObject(holder) ? holder[name] : undefined), row);
}

/** The promise that a lazy relation was given, until it settles. */
export function pendingValue(
  relation: Relation,
  owner: ObjectLiteral,
): Promise<unknown> | undefined {
  const [holder] = slotOf(relation, owner);
  return isObject(holder)
    ? (holder[`__promise_${relation.propertyName}__`] as Promise<unknown> | undefined)
    : undefined;
}

/** The object and the key under which an entity keeps a relation's value. */
function slotOf(relation: Relation, owner: ObjectLiteral): [unknown, string] {
  const holder = (relation.embeddedMetadata?.parentPropertyNames ?? []).reduce<unknown>(
    (current, name) => (isObject(current) ? current[name] : undefined),
    owner,
  );
  return [holder, relation.isLazy ? `__${relation.propertyName}__` : relation.propertyName];
}

/** TypeORM's setter merges into an object that is there already. Returns the way back. */
export function replaceValue(relation: Relation, owner: ObjectLiteral, value: unknown): () => void {
  const [holder, name] = slotOf(relation, owner);
  if (!isObject(holder)) return () => undefined;
  const had = Object.hasOwn(holder, name);
  const before: unknown = holder[name];
  holder[name] = value;
  return () => {
    if (had) holder[name] = before;
    else Reflect.deleteProperty(holder, name);
  };
}

/** Puts a loaded value in place, also where the owner lacks the embedded object or the getter of a lazy relation. */
export function fillRelation(relation: Relation, owner: ObjectLiteral, value: unknown): void {
  // For an embedded relation, TypeORM's setter makes what is missing, and does not merge.
  if (relation.embeddedMetadata) relation.setEntityValue(owner, value);
  else replaceValue(relation, owner, value);

  const [holder, name] = slotOf(relation, owner);
  if (!relation.isLazy || !isObject(holder) || relation.propertyName in holder) return;
  Object.defineProperty(holder, relation.propertyName, {
    configurable: true,
    get: () => Promise.resolve(holder[name]),
  });
}
