import { EntitySchema } from 'typeorm';
import { CascadeSoftDelete } from 'typeorm-scopekit';
import { tableRows } from '../database.js';

export const soon = () => ({ deletedBefore: new Date(Date.now() + 60_000) });

export const deletedIn = async (db, table, key = 'id') =>
  (await tableRows(db.source, table, key, 'deletedAt'))
    .filter(([, date]) => date)
    .map(([id]) => id);

/**
 * A parent and its children as schemas, with these delete columns. `key` is the parent's key column,
 * `link` holds options of the child's relation, and the rest are options of the parent.
 */
export function family(name, parentDate, childDate, { key, link, cascades = true, ...more } = {}) {
  const id = { type: 'int', primary: true };
  const date = (options) =>
    options && { deletedAt: { deleteDate: true, nullable: true, ...options } };
  const [parent, child] = [`${name}_parent`, `${name}_child`];
  const Parent = new EntitySchema({
    name: parent,
    columns: { id: { ...id, ...key }, ...date(parentDate) },
    relations: { children: { type: 'one-to-many', target: child, inverseSide: 'parent' } },
    ...more,
  });
  const Child = new EntitySchema({
    name: child,
    columns: { id, ...date(childDate) },
    relations: {
      parent: { type: 'many-to-one', target: parent, inverseSide: 'children', ...link },
    },
  });
  if (cascades) CascadeSoftDelete()(Parent, 'children');
  return { name, Parent, Child, parent, child };
}

export const schemasOf = (families) => families.flatMap(({ Parent, Child }) => [Parent, Child]);
