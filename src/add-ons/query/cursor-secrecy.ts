import { cursorKeysOf } from '../../pagination/cursor/index.js';
import { CursorRefusal, pagedEntities, type SortKey, sortKeysOf } from '../../pagination/index.js';
import type { ColumnReference } from '../../sql/column-references.js';
import { type Select, sqlOfColumn } from '../../typeorm/members.js';
import type { Allowed } from './allowed.js';
import { listedColumns } from './fields.js';
import { pathsByAlias } from './joins.js';

/** The columns that a key's value may tell of. For an expression, those are all that it names. */
function columnsBehind(query: Select, { source, sql }: SortKey): ColumnReference[] {
  if (source) return [source];
  const all = query.expressionMap.aliases.flatMap((alias) =>
    alias.hasMetadata
      ? alias.metadata.columns.map((column) => ({ alias: alias.name, column }))
      : [],
  );
  const plain = sql.replace(/["`]/g, '').toLowerCase();
  const computed = all.filter(
    ({ alias, column }) =>
      column.isVirtualProperty && sql.includes(sqlOfColumn(query, alias, column)),
  );
  const bare = (text: string): string => text.replace(/^\(+|\)+$/g, '');
  const itself = computed.find(
    ({ alias, column }) => bare(sqlOfColumn(query, alias, column)) === bare(sql),
  );
  if (itself) return [itself];
  const words = new Set(plain.match(/[\p{L}\p{N}_$]+(?:\.[\p{L}\p{N}_$]+)*/gu));
  const isNamed = ({ alias, column }: ColumnReference): boolean =>
    [column.databaseName, column.propertyPath].some(
      (name) => words.has(name.toLowerCase()) || words.has(`${alias}.${name}`.toLowerCase()),
    );
  return [...computed, ...all.filter(isNamed)];
}

/** Anyone can read the values in a cursor that has no secret. */
export function assertRevealsNothing(builder: Select, { entity, fields }: Allowed): void {
  const paged = pagedEntities(builder, {});
  const { query } = paged;
  const paths = pathsByAlias(query);
  const isHidden = ({ alias, column }: ColumnReference): boolean => {
    if (column.isPrimary && column.isSelect) return false;
    const { metadata } = query.expressionMap.findAliasByName(alias);
    const listed = listedColumns([...fields.values()], metadata, paths.get(alias));
    return listed
      ? !listed.some(({ propertyPath }) => propertyPath === column.propertyPath)
      : !column.isSelect;
  };
  const hidden = cursorKeysOf(paged, sortKeysOf(query)).find((key) =>
    columnsBehind(query, key).some(isHidden),
  );
  if (hidden)
    throw new CursorRefusal(
      entity.name,
      `on "${hidden.name}", which is select: false or not among the fields. Set a cursorSecret.`,
    );
}
