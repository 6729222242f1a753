import type { DataSource } from 'typeorm';
import { shared } from '../shared-state.js';
import { type Lifts, liftsOf } from '../statement-origins.js';
import { connectionPoints } from '../typeorm/runners/postgres-runner.js';
import { replace } from './replace.js';

type Wrap = (connection: object) => object;

const wraps = shared('connectionWraps', () => new WeakMap<object, Wrap>());

const streams = shared('streamOrigins', () => new WeakMap<object, Lifts | undefined>());

/** What {@link liftsOf} said of the statement of a stream. */
export const liftsOfStream = (stream: object): Lifts | undefined => streams.get(stream);

/**
 * Has the query runners of one PostgreSQL data source use what `wrap` makes of each connection. A runner
 * hands its connection to the app as well, so no hook on the runner would see every statement.
 */
export function hookConnections({ driver }: DataSource, wrap: Wrap): void {
  const isHooked = wraps.has(driver);
  wraps.set(driver, wrap);
  if (isHooked) return;

  const points = connectionPoints(driver);
  for (const point of points.connections) {
    replace(
      point,
      (original) =>
        async function () {
          const [connection, release] = await original.call(this);
          return [wraps.get(driver)?.(connection) ?? connection, release];
        },
    );
  }
  // A stream copies its values, by which a statement's origin is known.
  replace(
    points.streams,
    (original) =>
      function () {
        return class extends original.call(this) {
          constructor(sql: string, values?: unknown[]) {
            super(sql, values);
            streams.set(this, liftsOf(sql, values));
          }
        };
      },
  );
}
