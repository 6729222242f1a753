import { type Column, dataSourceOf } from '../../typeorm/members.js';
import { requireDialect } from '../dialect.js';
import { type Bind, isAmong, mysqlText, unicode } from './operands.js';
import { formsOf } from './spellings.js';
import { itemDeclarationOf, valueKindOf } from './value-kinds.js';
import { computedColumn } from './view-types.js';

/** A stand-in for a column that holds one item of an array, a `simple-array` or a `set`. */
export function itemColumnOf(column: Column): Column | undefined {
  const item = itemDeclarationOf(column);
  if (!item || valueKindOf(item) === 'other') return undefined;
  return Object.assign(computedColumn(column, { type: 'text' }), item);
}

/** True where a PostgreSQL array has an item that passes `test`, which gets the item's SQL. */
export function someItem(array: string, test: (item: string) => string): string {
  return `EXISTS (SELECT 1 FROM unnest(${array}) AS array_items (array_item) WHERE ${test('array_item')})`;
}

/** True where `sql`, which gives the value of such a column, has this item. */
export function hasItem(
  { column, item }: Record<'column' | 'item', Column>,
  sql: string,
  value: string,
  bind: Bind,
): string {
  const dialect = requireDialect(dataSourceOf(column.entityMetadata), 'Looking into an array');
  const forms = valueKindOf(item) === 'text' ? formsOf(value) : [value];
  if (dialect === 'postgres') {
    // A GIN index serves this form. The parameter takes the column's type.
    if (column.isArray && forms.length === 1) return `${sql} @> ${bind(forms)}`;
    const array = column.isArray ? sql : `string_to_array(${sql}, ',')`;
    return someItem(array, (one) => isAmong(item, one, [value], bind));
  }
  // The others store the items with commas between, so none has a comma.
  if (value.includes(',')) return '1 = 0';
  const bytes = (text: string): string => `CAST(${unicode(text)} AS BINARY)`;
  const tests = forms.map((form) =>
    dialect === 'mysql'
      ? `INSTR(${bytes(`CONCAT(',', ${sql}, ',')`)}, ${bytes(mysqlText(`,${form},`, bind))}) > 0`
      : `instr(',' || ${sql} || ',', ${bind(`,${form},`)}) > 0`,
  );
  return tests.join(' OR ');
}
