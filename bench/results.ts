import { type Contenders, measure, type Plan } from './measure.js';

/** One piece of work, done by us and by something else. Times are in microseconds. */
export interface Result {
  work: string;
  against: string;
  /** 1, or 10 for ten times the rows that `work` names. */
  scale: number;
  ours: number;
  theirs: number;
  /** The most that `ours / theirs` should be. */
  target?: number;
}

/** What a benchmark gets. */
export interface Bench {
  url: string;
  scale: number;
  /** Times `scopekit` against the others. A target speaks of the first of them, and a list of targets of each in turn. */
  compare(
    work: string,
    contenders: Contenders,
    plan: Plan & { target?: number | (number | undefined)[] },
  ): Promise<void>;
}

export function duration(microseconds: number): string {
  const [size, unit] =
    microseconds < 999.5 ? [1, 'µs'] : microseconds < 999_500 ? [1e3, 'ms'] : [1e6, 's'];
  return `${(microseconds / size).toPrecision(3)} ${unit}`;
}

export function ratioOf({ ours, theirs }: Result): string {
  const ratio = ours / theirs;
  return ratio < 0.5 ? `1/${(1 / ratio).toFixed(ratio > 0.05 ? 1 : 0)}` : ratio.toFixed(3);
}

export const isMissed = ({ ours, theirs, target = Infinity }: Result): boolean =>
  ours / theirs > target;

export function benchAt(url: string, scale: number, results: Result[]): Bench {
  return {
    url,
    scale,
    async compare(work, contenders, plan) {
      const times = await measure(contenders, plan);
      const ours = times.get('scopekit') ?? NaN;
      console.log(`\n${work}${scale > 1 ? `, times ${scale}` : ''}: ${duration(ours)}`);
      [...times]
        .filter(([name]) => name !== 'scopekit')
        .forEach(([against, theirs], index) => {
          const result = {
            work,
            against,
            scale,
            ours,
            theirs,
            target: [plan.target].flat()[index],
          };
          results.push(result);
          console.log(
            `  ${ratioOf(result)} of ${against} (${duration(theirs)})${isMissed(result) ? ', above its target' : ''}`,
          );
        });
    },
  };
}
