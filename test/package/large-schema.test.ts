import { resolve } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';

const SIZE = 50;

/** Each entity has twelve columns and six relations, which lead round the whole schema. */
function entity(index) {
  const other = (step) => `E${(index + step) % SIZE}`;
  const columns = Array.from(
    { length: 11 },
    (_, column) => `c${column}: ${['string', 'number', 'Date | null'][column % 3]};`,
  );
  return `
    declare class E${index} { id: number; ${columns.join(' ')} self: E${index} | null; a: ${other(1)}; b: ${other(7)} | null; back: ${other(49)}[]; many: ${other(13)}[]; lazy: Promise<${other(43)}[]>; }
    export const q${index} = typedQuery(manager, E${index}, 'r').innerJoin('r.a', 'a').leftJoin('a.many', 'm').leftJoin('m.lazy', 'l')
      .where('l.c1', MoreThan(1)).whereColumns('r.c0', '=', 'a.c3').select(({ max }) => ({ id: 'r.id', last: max('m.c2') })).orderBy('last').getRawMany();
    export const p${index} = projection(E${index}, { c0: true, self: 'recursive', back: { a: 'id', many: { c1: true } } });
    export const l${index} = (rows: E${index}[]) => loadRelations(manager, rows, { a: { many: { lazy: true } } });
    export const r${index}: QueryRules<E${index}> = { filters: ['a.many.c1'], include: ['back.a'], defaultSort: '-c0' };`;
}

// The compiler's count of instantiations stands for its time, and is the same on every machine.
test('50 entities with circular relations take the compiler little work', () => {
  const file = resolve('test/package/large-schema.ts');
  const source = `
    import { type EntityManager, MoreThan } from 'typeorm';
    import type { QueryRules } from 'typeorm-scopekit/query';
    import { loadRelations, projection, typedQuery } from 'typeorm-scopekit/typed';
    declare const manager: EntityManager;
    ${Array.from({ length: SIZE }, (_, index) => entity(index)).join('')}`;
  const { options } = ts.getParsedCommandLineOfConfigFile('tsconfig.json', {}, ts.sys);
  const host = ts.createCompilerHost(options);
  const { getSourceFile } = host;
  host.getSourceFile = (name, version) =>
    name === file ? ts.createSourceFile(name, source, version) : getSourceFile(name, version);
  const program = ts.createProgram([file], options, host);

  const problems = program.getSemanticDiagnostics(program.getSourceFile(file));
  expect(
    problems
      .map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, ' '))
      .slice(0, 3),
  ).toEqual([]);
  expect(program.getInstantiationCount()).toBeLessThan(1_000_000);
});
