import { GCProfiler, getHeapStatistics } from 'node:v8';

export type Contenders = Record<string, () => unknown>;

export interface Plan {
  /** How often each contender is timed. */
  rounds: number;
  /** Calls in one timing. */
  calls?: number;
  /** Runs before each timing, outside it. */
  prepare?: (contender: string) => unknown;
}

function median(values: number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1] ?? NaN;
}

/** The median microseconds for one call of each contender. They take turns, in shuffled order. */
export async function measure(contenders: Contenders, plan: Plan): Promise<Map<string, number>> {
  const entries = Object.entries(contenders).map(([name, call]) => ({
    name,
    call,
    times: [] as number[],
  }));
  let seed = 1;
  const { rounds, calls = 1 } = plan;
  const warmUp = Math.round(rounds / 5);

  for (let round = -warmUp; round < rounds; round++) {
    for (const { name, call, times } of entries) {
      await plan.prepare?.(name);
      const start = performance.now();
      for (let index = 0; index < calls; index++) {
        const result = call();
        if (result instanceof Promise) await result;
      }
      if (round >= 0) times.push(((performance.now() - start) * 1000) / calls);
    }
    // Rotating would keep each behind the same neighbour, which leaves the caches warm or cold.
    for (let index = entries.length - 1; index > 0; index--) {
      seed = (seed * 48_271) % 2_147_483_647;
      entries.push(...entries.splice(seed % (index + 1), 1));
    }
  }
  const byName = new Map(entries.map(({ name, times }) => [name, median(times)]));
  return new Map(Object.keys(contenders).map((name) => [name, byName.get(name) ?? NaN]));
}

/** The bytes that a call puts on the heap, whether or not they are collected before it ends. */
export async function allocatedBy(call: () => Promise<unknown>): Promise<number> {
  const profiler = new GCProfiler();
  profiler.start();
  const before = getHeapStatistics().used_heap_size;
  await call();
  const grown = getHeapStatistics().used_heap_size - before;
  return profiler
    .stop()
    .statistics.reduce(
      (sum, { beforeGC, afterGC }) =>
        sum + beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize,
      grown,
    );
}
