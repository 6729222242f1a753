import * as typeorm from 'typeorm';

interface Connections {
  has(name: string): boolean;
  get(name: string): typeorm.DataSource;
}

/** What `createConnection()` of TypeORM 0.3 has opened. 1.x keeps no such list. */
export function defaultConnection(): typeorm.DataSource | undefined {
  // By reflection, since a bundler refuses the name of an export that is not there.
  if (!Reflect.has(typeorm, 'getConnectionManager')) return undefined;
  const all = (Reflect.get(typeorm, 'getConnectionManager') as () => Connections)();
  const dataSource = all.has('default') ? all.get('default') : undefined;
  return dataSource?.isInitialized ? dataSource : undefined;
}
