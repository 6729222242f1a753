import type { DataSource } from 'typeorm';
import { coverage } from '../../boundaries/tenant/index.js';
import { diagramOf, runCheck, summaryOf, textOf } from '../check/internal.js';
import { whileOpen } from './data-source.js';
import { withProgress } from './terminal.js';

/** Prints the report, and fails if it has an error. All but the report goes to stderr. */
export async function printCheck(
  dataSource: DataSource,
  { data, json, diagram }: { data?: boolean; json?: boolean; diagram?: boolean },
): Promise<void> {
  if (json && diagram) throw new Error('check takes --json or --diagram, not both.');
  // With it, the data source would refuse to open for the very entities that this is to explain.
  const { isStrict } = coverage;
  coverage.isStrict = false;
  const step = <T>(name: string, body: () => Promise<T>): Promise<T> => {
    console.error(name);
    return withProgress(name, body);
  };

  // TypeORM makes its logger anew only if one is named.
  dataSource.setOptions({ logger: 'advanced-console', logging: false });
  await whileOpen(dataSource, async () => {
    const report = await runCheck(dataSource, { data, isStrict, step });
    console.log(
      json ? JSON.stringify(report, undefined, 2) : diagram ? diagramOf(report) : textOf(report),
    );
    if (report.findings.some(({ severity }) => severity === 'error'))
      throw new Error(`The check failed with ${summaryOf(report.findings)}`);
  });
}
