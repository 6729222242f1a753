// MySQL sorts a TIMESTAMP by its instant, but prints and compares it in the session's time zone. That may differ
// from one page to the next, and where clocks go back, it names two instants alike.

export const EPOCH = /^\d{1,10}(\.\d{1,6})?$/;

/** Clocks have gone back by no more than this. */
const SHIFT = 3 * 3600;

/** The seconds since 1970. A zero date has none, nor may a DATETIME that the entity takes for a TIMESTAMP. */
export function epochOrText(column: string): string {
  const epoch = `UNIX_TIMESTAMP(${column})`;
  const isExact = `${epoch} > 0 AND FROM_UNIXTIME(${epoch}) = CAST(${column} AS DATETIME(6))`;
  return `IF(${isExact}, CAST(${epoch} AS CHAR), CAST(${column} AS CHAR))`;
}

/** Only the local time can use an index. The optimizer keeps one of the two halves, since `repeats` is a constant. */
export function comparedWithEpoch(column: string, sign: string, epoch: string): string {
  const [earlier, later] = ['-', '+'].map((way) => `FROM_UNIXTIME(${epoch} ${way} ${SHIFT})`);
  const repeats = `COALESCE(TIMESTAMPDIFF(SECOND, ${earlier}, ${later}) < ${2 * SHIFT}, 0)`;
  return `(${repeats} = 0 AND ${column} ${sign} FROM_UNIXTIME(${epoch}) OR ${repeats} = 1 AND UNIX_TIMESTAMP(${column}) ${sign} ${epoch})`;
}
