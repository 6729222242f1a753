import { type EntitySchema, InstanceChecker, type ObjectType } from 'typeorm';
import {
  isJson,
  itemDeclarationOf,
  type ValueKind,
  valueKindOf,
} from '../../dialects/values/value-kinds.js';
import { invalidArgument } from '../../errors.js';
import { maxLimitOf } from '../../pagination/index.js';
import { declaredMember, enumMembers } from '../../typeorm/metadata/declared-members.js';
import { invalidRule } from './errors.js';
import {
  isTextOperator,
  type Operator,
  operatorsFor,
  takesList,
  type Traits,
} from './filters/operators.js';
import { LIMITS } from './input.js';
import { type Listed, listedIn, type ListedPath, type RulesFor } from './rules.js';

interface Schema {
  type: 'string' | 'integer' | 'number' | 'boolean' | 'array' | 'object';
  description?: string;
  format?: string;
  enum?: (string | number)[];
  items?: Schema;
  properties?: Record<string, Schema>;
  additionalProperties?: boolean;
  minimum?: number;
  maximum?: number;
  maxLength?: number;
  default?: number;
}

/** A Parameter Object of OpenAPI 3.0 and 3.1. */
export interface OpenApiParameter {
  name: string;
  in: 'query';
  required: false;
  description: string;
  schema: Schema;
  style?: 'form' | 'deepObject';
  explode?: boolean;
}

const SCHEMAS: Record<ValueKind, Schema> = {
  boolean: { type: 'boolean' },
  integer: { type: 'integer' },
  decimal: { type: 'number' },
  float: { type: 'number' },
  text: { type: 'string' },
  enum: { type: 'string' },
  uuid: { type: 'string', format: 'uuid' },
  date: { type: 'string', format: 'date' },
  moment: { type: 'string', description: 'A date, or a date and a time, as in ISO 8601.' },
  time: { type: 'string', description: 'A time, as 14:30.' },
  other: { type: 'string' },
};

function parameter(name: string, description: string, schema: Schema): OpenApiParameter {
  return { name, in: 'query', required: false, description, schema };
}

function list(name: string, description: string, names: readonly string[]): OpenApiParameter[] {
  if (names.length === 0) return [];
  const schema: Schema = { type: 'array', items: { type: 'string', enum: [...new Set(names)] } };
  return [{ ...parameter(name, description, schema), style: 'form', explode: false }];
}

function operatorSchema(operator: Operator, value: Schema): Schema {
  if (operator === 'isnull') return { type: 'boolean' };
  if (operator === 'between')
    return {
      type: 'string',
      description: 'The least and the greatest value, with a comma between.',
    };
  if (takesList(operator)) return { type: 'string', description: 'Values with commas between.' };
  return isTextOperator(operator) ? { type: 'string' } : { ...value };
}

/** What a path names, read without a data source. */
function describe(
  entity: unknown,
  entityName: string,
  { path, type }: ListedPath,
): [Traits, Schema] {
  const way = path
    .split('.')
    .map((_, index, names) => declaredMember(entity, names.slice(0, index + 1).join('.')));
  const isToMany = way.some((step) => step && 'kind' in step && step.kind?.endsWith('-many'));
  const json = way.find(
    (step) =>
      step && 'column' in step && isJson({ type: step.column.type, isArray: step.column.array }),
  );
  const member = way.at(-1);
  if (json && !member) {
    const kind = type === 'number' ? 'decimal' : (type ?? 'text');
    return [{ kind, hasItems: true, isToMany }, SCHEMAS[kind]];
  }
  if (!member || ('target' in member && member.target !== undefined)) {
    throw invalidRule(entityName, 'filters', `lists "${path}", which is no column.`);
  }
  const column = 'column' in member ? member.column : { type: String };
  const members = enumMembers(column.enum);
  // Only the database knows the type of a `@ViewColumn`.
  const declared = { type: column.type ?? String, enum: members, isArray: column.array };
  const [kind, item] = [valueKindOf(declared), itemDeclarationOf(declared)];
  const hasItems = !column.transformer && (item ? valueKindOf(item) !== 'other' : isJson(declared));
  const value: Schema = column.transformer
    ? { type: 'string' }
    : { ...SCHEMAS[kind], ...(kind === 'enum' && { enum: members?.map(String) }) };
  return [{ kind, hasItems, isToMany }, value];
}

function filter(
  entity: unknown,
  entityName: string,
  name: string,
  listed: ListedPath,
): OpenApiParameter {
  const [traits, value] = describe(entity, entityName, listed);
  const properties = Object.fromEntries(
    (listed.operators ?? operatorsFor(traits)).map((operator) => [
      operator,
      operatorSchema(operator, value),
    ]),
  );
  const schema: Schema = { type: 'object', properties, additionalProperties: false };
  return {
    ...parameter(`filter[${name}]`, `Filters by ${name}.`, schema),
    style: 'deepObject',
    explode: true,
  };
}

const GROUPS = {
  or: 'One of several branches must hold, as filter[or][0][name]=a&filter[or][1][name]=b.',
  and: 'Each of several branches must hold, as filter[and][0][name]=a. A branch may hold a group.',
  not: 'These filters must not all hold, as filter[not][name]=a.',
};

function groups({ filters }: Listed): OpenApiParameter[] {
  const taken = [...filters.keys()].map((name) => name.split('.')[0]);
  return Object.entries(filters.size > 0 ? GROUPS : {})
    .filter(([word]) => !taken.includes(word))
    .map(([word, description]) => ({
      ...parameter(`filter[${word}]`, description, { type: 'object', additionalProperties: true }),
      style: 'deepObject',
      explode: true,
    }));
}

function choices({
  sort,
  defaultSort,
  nulls,
  fields,
  include,
  scopes,
  search,
}: Listed): OpenApiParameter[] {
  const unlessGiven = defaultSort.length > 0 ? ` The default is ${defaultSort.join(',')}.` : '';
  const words = parameter('search', `Words to look for in ${search.join(', ')}.`, {
    type: 'string',
    maxLength: LIMITS.text,
  });
  return [
    ...(search.length > 0 ? [words] : []),
    ...list('scope', 'Narrows the list.', scopes),
    ...list(
      'sort',
      `The order. A "-" makes a key descending.${unlessGiven}${nulls ? ` Nulls come ${nulls}.` : ''}`,
      [...sort.keys()].flatMap((name) => [name, `-${name}`]),
    ),
    ...list('include', 'The relations to load.', include),
    ...list('fields', 'The fields to load, beside the primary key.', fields),
  ];
}

/**
 * Describes the query parameters that `paginateQuery` takes under these rules. It needs no data source.
 *
 * @example
 * const operation = { parameters: openApiParameters(Post, rules), responses };
 */
export function openApiParameters<Entity>(
  entity: ObjectType<Entity> | EntitySchema<Entity>,
  rules: RulesFor<Entity>,
): OpenApiParameter[] {
  const given: unknown = entity;
  if (typeof given !== 'function' && !InstanceChecker.isEntitySchema(given)) {
    throw invalidArgument('openApiParameters()', 'an entity class or an EntitySchema', given);
  }
  const name = typeof given === 'function' ? given.name : given.options.name;
  const listed = listedIn(rules, name);
  const maxLimit = maxLimitOf(listed);
  const size: Schema = {
    type: 'integer',
    minimum: 1,
    ...(maxLimit < Infinity && { maximum: maxLimit }),
    ...(listed.defaultLimit && { default: Math.min(listed.defaultLimit, maxLimit) }),
  };
  return [
    ...[...listed.filters].map(([publicName, path]) => filter(entity, name, publicName, path)),
    ...groups(listed),
    ...choices(listed),
    parameter('page[size]', 'How many items a page has.', size),
    parameter('page[number]', 'The page, counted from 1.', { type: 'integer', minimum: 1 }),
    parameter('page[offset]', 'How many items to skip, in place of a page number.', {
      type: 'integer',
      minimum: 0,
    }),
    parameter(
      'page[after]',
      'The endCursor of the page before. Empty, it starts a walk by cursor.',
      { type: 'string' },
    ),
    parameter('page[before]', 'The startCursor of the page after. Empty, it gives the last page.', {
      type: 'string',
    }),
  ];
}
