import { type Column, dataSourceOf } from '../../typeorm/members.js';
import { type Dialect, requireDialect } from '../dialect.js';
import { type Bind, mysqlText } from './operands.js';
import { formsOf } from './spellings.js';
import { computedColumn } from './view-types.js';

export type JsonType = 'text' | 'number' | 'boolean';

/** A place in a JSON column, and what is expected there, alone or in an array. Without keys it is the whole value. */
export interface JsonKey {
  readonly column: Column;
  /** Each passes {@link isJsonKey}. */
  readonly keys: readonly string[];
  readonly type: JsonType;
}

/** Keys stand in the SQL, where an index can match them. A number might mean a place in an array. */
export const isJsonKey = (key: string): boolean =>
  /^[\p{L}\p{M}\p{N}_@ -]+$/u.test(key) && !/^\d+$/.test(key);

const dialectOfKey = ({ column }: JsonKey): Dialect =>
  requireDialect(dataSourceOf(column.entityMetadata), 'Reading JSON');

/** A stand-in for a column that holds such values. */
export function columnOfKey(key: JsonKey): Column {
  const text = dialectOfKey(key) === 'mysql' ? 'longtext' : 'text';
  const type = { text, number: 'decimal', boolean: 'boolean' }[key.type];
  return computedColumn(key.column, { type });
}

export interface JsonSql {
  /** True where the key has a value of its type. */
  readonly holds: string;
  /** That value. In the other rows it is anything, but no error. */
  readonly value: string;
  /** True where the key is missing or null. */
  readonly isNull: string;
  /** True where the key holds an array with one of these items. */
  readonly has: (items: readonly string[], bind: Bind) => string;
}

/** Each way to write the items in JSON. */
const spelled = (type: JsonType, items: readonly string[]): readonly string[] =>
  type === 'text' ? items.flatMap(formsOf).map((form) => JSON.stringify(form)) : items;

/** In ASCII, which a database in any encoding can receive. */
const escaped = (json: string): string =>
  json.replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);

function onPostgres({ column, keys, type }: JsonKey, sql: string): JsonSql {
  const kind = column.type === 'jsonb' ? 'jsonb' : 'json';
  const whole = column.type === 'simple-json' ? `CAST(${sql} AS json)` : sql;
  const at = (last: string): string =>
    `(${whole}${keys.map((key, index) => ` ${index < keys.length - 1 ? '->' : last} '${key}'`).join('')})`;
  const holds = `${kind}_typeof(${at('->')}) = '${type === 'text' ? 'string' : type}'`;
  const cast = `CAST(${at('->>')} AS ${type === 'number' ? 'numeric' : 'boolean'})`;
  return {
    holds,
    value: type === 'text' ? at('->>') : `(CASE WHEN ${holds} THEN ${cast} END)`,
    isNull: `${at('->>')} IS NULL`,
    has(items, bind) {
      const arrays = spelled(type, items).map((json) => `[${escaped(json)}]`);
      return `CAST(${at('->')} AS jsonb) @> ANY (CAST(${bind(arrays)} AS jsonb[]))`;
    },
  };
}

const pathOf = ({ keys }: JsonKey): string => `'$${keys.map((key) => `."${key}"`).join('')}'`;

function onMysql(key: JsonKey, sql: string): JsonSql {
  const json = `JSON_EXTRACT(${sql}, ${pathOf(key)})`;
  const [kind, text] = [`JSON_TYPE(${json})`, `JSON_UNQUOTE(${json})`];
  const [kinds, value] = {
    text: ["'STRING'", text],
    number: [
      "'INTEGER', 'UNSIGNED INTEGER', 'DOUBLE', 'DECIMAL'",
      `CAST(${text} AS DECIMAL(65, 30))`,
    ],
    boolean: ["'BOOLEAN'", `(${text} = 'true')`],
  }[key.type] as [string, string];
  return {
    holds: `${kind} IN (${kinds})`,
    value,
    isNull: `COALESCE(${kind}, 'NULL') = 'NULL'`,
    has(items, bind) {
      const tests = spelled(key.type, items).map(
        (one) => `JSON_CONTAINS(${json}, ${mysqlText(one, bind)})`,
      );
      return `${kind} = 'ARRAY' AND (${tests.join(' OR ')})`;
    },
  };
}

function onSqlite(key: JsonKey, sql: string): JsonSql {
  const place = `${sql}, ${pathOf(key)}`;
  const kinds = { text: "'text'", number: "'integer', 'real'", boolean: "'true', 'false'" }[
    key.type
  ];
  return {
    holds: `json_type(${place}) IN (${kinds})`,
    value: `json_extract(${place})`,
    isNull: `json_extract(${place}) IS NULL`,
    has(items, bind) {
      const wanted = bind(`[${spelled(key.type, items).join()}]`);
      return `json_type(${place}) = 'array' AND EXISTS (SELECT 1 FROM json_each(${place}) WHERE type IN (${kinds}) AND atom IN (SELECT atom FROM json_each(${wanted})))`;
    },
  };
}

/** `sql` gives the column's value. */
export function jsonSql(key: JsonKey, sql: string): JsonSql {
  return { postgres: onPostgres, mysql: onMysql, sqlite: onSqlite }[dialectOfKey(key)](key, sql);
}
