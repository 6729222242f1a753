import type { ObjectLiteral } from 'typeorm';
import type { Relation } from './members.js';

const isObject = (value: unknown): value is ObjectLiteral =>
  typeof value === 'object' && value !== null;

/** The entities that a relation holds now. It does not start a lazy load. */
export function loadedEntities(relation: Relation, owner: ObjectLiteral): ObjectLiteral[] {
  return [relation.getEntityValue(owner) as unknown].flat().filter(isObject);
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
