import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { format, resolveConfig } from 'prettier';
import { chartOf } from './chart.js';
import { duration, isMissed, ratioOf, type Result } from './results.js';

const [RESULTS, PAGE, CHART] = [
  'bench/results.json',
  'docs/performance.md',
  'docs/performance.svg',
];

function tableOf(results: readonly Result[]): string {
  const ratio = (result: Result) => (isMissed(result) ? `**${ratioOf(result)}**` : ratioOf(result));
  const rows = results
    .filter(({ scale }) => scale === 1)
    .map((result, index, all) => {
      const { work, against, ours, theirs, target } = result;
      const large = results.find(
        (other) => other.scale > 1 && other.work === work && other.against === against,
      );
      const aim = target === undefined ? '' : target < 0.5 ? `1/${Math.round(1 / target)}` : target;
      const isFirst = all[index - 1]?.work !== work;
      const larger = large ? `${duration(large.ours)}, ${ratio(large)}` : '';
      return [
        isFirst ? work : '',
        isFirst ? duration(ours) : '',
        against,
        duration(theirs),
        ratio(result),
        aim,
        larger,
      ];
    });
  const head = [
    'Work',
    'Ours',
    'Against',
    'Theirs',
    'Ratio',
    'Target',
    'Ours and ratio at 10 times the size',
  ];
  return [head, head.map(() => '---'), ...rows]
    .map((cells) => `| ${cells.join(' | ')} |`)
    .join('\n');
}

async function write(file: string, content: string): Promise<void> {
  writeFileSync(file, await format(content, { ...(await resolveConfig(file)), filepath: file }));
}

/** Keeps the results of some benchmarks in place of their last ones, and makes the tables and the chart anew. */
export async function publish(measured: Record<string, Result[]>): Promise<void> {
  const before = existsSync(RESULTS) ? JSON.parse(readFileSync(RESULTS, 'utf8')) : {};
  const all: Record<string, Result[]> = { ...before, ...measured };
  const rounded = (_: string, value: unknown) =>
    typeof value === 'number' ? Number(value.toPrecision(5)) : value;
  await write(RESULTS, JSON.stringify(all, rounded));
  writeFileSync(CHART, chartOf(Object.values(all).flat()));
  const tables = /(<!-- bench (\S+) -->\n+)(?:\|.*\n)*/g;
  await write(
    PAGE,
    readFileSync(PAGE, 'utf8').replace(
      tables,
      (_, mark, name) => `${mark}${tableOf(all[name] ?? [])}\n\n`,
    ),
  );
}
