/** TypeORM's placeholders, but not PostgreSQL's `::type`. */
const PLACEHOLDER = /(?<!:):(?:\.\.\.)?([\w.]+)/g;

/** Gives the placeholder of each of `keys` the name at the same index. */
export function renameParameters(
  sql: string,
  keys: readonly string[],
  names: readonly string[],
): string {
  let result = '';
  let done = 0;
  PLACEHOLDER.lastIndex = 0;
  for (let match; (match = PLACEHOLDER.exec(sql));) {
    const key = match[1] ?? '';
    const name = names[keys.indexOf(key)];
    if (name === undefined) continue;
    result += sql.slice(done, PLACEHOLDER.lastIndex - key.length) + name;
    done = PLACEHOLDER.lastIndex;
  }
  return result + sql.slice(done);
}
