import type { CheckReport } from './check.js';
import type { CheckedEntity } from './entities.js';
import type { Finding } from './findings.js';

/** One part for each level and each other required scope. Empty if it has none, and does not say so. */
export function boundaryOf(
  { tenants, scopes, sharedByTenants }: CheckedEntity,
  all: readonly CheckedEntity[],
): string[] {
  const levels = tenants.map(({ name, from, property, through, shared, missing }) => {
    // So that a forgotten or misspelt `from` stands out.
    const differs = all.some((other) =>
      other.tenants.some((one) => one.name === name && one.from !== from),
    );
    const notes = [
      ...(differs ? [`from ${from}`] : []),
      ...(shared ? ['shared rows'] : []),
      ...(missing === 'report' ? ['reports'] : []),
    ];
    return `${name} ${through ? 'through' : 'by'} ${property}${notes.length > 0 ? ` (${notes.join(', ')})` : ''}`;
  });
  return [...levels, ...scopes.required, ...(sharedByTenants ? ['shared by tenants'] : [])];
}

function tableOf(entities: readonly CheckedEntity[]): string {
  const rows = [
    ['Entity', 'Boundary', 'Scopes', 'Cascades'],
    ...entities.map((entity) => [
      entity.name,
      boundaryOf(entity, entities).join(', ') || 'none',
      [...entity.scopes.default.map((name) => `${name} (default)`), ...entity.scopes.named].join(
        ', ',
      ),
      entity.cascades.map(({ relation }) => relation).join(', '),
    ]),
  ];
  const widthOf = (column: number): number =>
    Math.max(...rows.map((row) => row[column]?.length ?? 0));
  const widths = [0, 1, 2].map(widthOf);
  return rows
    .map((row) =>
      row
        .map((cell, column) => cell.padEnd(widths[column] ?? 0))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}

export function summaryOf(findings: readonly Finding[]): string {
  const count = (severity: Finding['severity']): string => {
    const { length } = findings.filter((one) => one.severity === severity);
    return `${length} ${severity}${length === 1 ? '' : 's'}`;
  };
  return findings.length > 0 ? `${count('error')}, ${count('warning')}.` : 'No findings.';
}

export function textOf({ entities, findings }: CheckReport): string {
  const listed = findings.map(
    ({ severity, code, entity, message }) =>
      `${severity} ${code} ${entity}\n${message.replace(/^/gm, '  ')}`,
  );
  return [tableOf(entities), ...listed, summaryOf(findings)].join('\n\n');
}
