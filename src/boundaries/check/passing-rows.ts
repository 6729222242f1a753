import type { EntityMetadata, QueryResult, QueryRunner } from 'typeorm';
import {
  byKey,
  type Choices,
  everyRow,
  stateOf,
  type RowRule,
  type WrittenRows,
} from '../../scopes/choose/index.js';
import { scopesOf } from '../../scopes/declare/index.js';
import { atomically } from '../../sql/atomically.js';
import { tableRootOf } from '../../typeorm/members.js';
import { perEntity } from '../../typeorm/metadata/registry.js';
import type { Statement } from '../before-statement.js';
import { failsCheck } from '../errors.js';
import { boundariesOf, boundaryNames } from '../guards.js';
import { allWithinBoundary, anyBeyondBoundary, failingRows } from '../look-ups.js';

/** What the written rows of a table must pass: with these choices, only scopes with `check` are in force. */
export type ScopeCheck = Pick<WrittenRows, 'entity' | 'choices' | 'rules'>;

export const hasScopeCheck = perEntity((entity): boolean =>
  scopesOf(tableRootOf(entity)).defaults.some(({ scope }) => scope.check),
);

export function scopeCheckOf(
  written: EntityMetadata,
  given: Choices | undefined,
): ScopeCheck | undefined {
  if (!hasScopeCheck(written)) return undefined;
  const entity = tableRootOf(written);
  const scopes = boundariesOf(entity, given).map(({ scope }) => scope);
  const checked = scopes.filter(({ check }) => check).map(({ name }) => name);
  if (checked.length === 0) return undefined;
  const others = scopes.map(({ name }) => name).filter((name) => !checked.includes(name));
  const choices = byKey(entity, given);
  return { entity, choices: { ...choices, lifted: [...choices.lifted, ...others] } };
}

/** For new rows, which may have rules to meet too. */
export function insertCheckOf(
  written: EntityMetadata,
  given: Choices | undefined,
  rules: readonly RowRule[],
): ScopeCheck | undefined {
  const check = scopeCheckOf(written, given);
  if (rules.length === 0) return check;
  const entity = tableRootOf(written);
  return { entity, choices: check?.choices ?? everyRow(entity), rules };
}

export function failedCheck({ entity, choices, rules }: ScopeCheck): Error {
  const names = boundaryNames(entity, choices);
  return (names.length === 0 ? rules?.[0]?.refusal() : undefined) ?? failsCheck(entity, names);
}

/** Refuses unless all these rows pass as they are stored now. It asks once for each table and kind of key. */
export async function assertRowsPass(
  runner: QueryRunner,
  written: readonly WrittenRows[],
): Promise<void> {
  const groups = new Map<string, WrittenRows[]>();
  for (const rows of written) {
    for (const part of rows.rules ? inParts(rows) : []) {
      for (const rule of part.rules ?? [])
        if ((await failingRows(runner, part, rule)) > 0) throw rule.refusal();
      await assertPass(runner, part);
    }
    if (rows.rules) continue;
    const { entity, choices, columns, areGiven } = rows;
    const names = columns.map(({ databaseName }) => databaseName);
    const kind = JSON.stringify([entity.tablePath, choices.lifted, names, areGiven]);
    const group = groups.get(kind) ?? [];
    groups.set(kind, group);
    group.push(rows);
  }
  for (const group of groups.values()) {
    const rows = { ...(group[0] as WrittenRows), keys: group.flatMap(({ keys }) => keys) };
    await assertPass(runner, rows);
  }
}

async function assertPass(runner: QueryRunner, rows: WrittenRows): Promise<void> {
  const passes = rows.areGiven
    ? await allWithinBoundary(runner, rows)
    : !(await anyBeyondBoundary(runner, rows));
  if (!passes) throw failedCheck(rows);
}

/** Beyond some hundred composite keys, as a junction table has, MariaDB tests each row against them all. */
function* inParts(rows: WrittenRows): Generator<WrittenRows> {
  const size = rows.columns.length > 1 ? 100 : Infinity;
  for (let start = 0; start < rows.keys.length; start += size)
    yield { ...rows, keys: rows.keys.slice(start, start + size) };
}

/**
 * Runs `write`, and undoes it unless the rows that it lists pass. A scope is any SQL, and defaults,
 * expressions and triggers have their say, so only the stored rows can tell.
 */
export async function writeAndCheck(
  { builder, runner }: Statement,
  write: () => Promise<{ result: QueryResult; written: readonly WrittenRows[] }>,
): Promise<QueryResult> {
  const defer = stateOf(builder)?.defer;
  const run = async (): Promise<QueryResult> => {
    const { result, written } = await write();
    if (defer) for (const rows of written) defer(rows);
    else await assertRowsPass(runner, written);
    return result;
  };
  return defer ? run() : atomically(runner, run);
}
