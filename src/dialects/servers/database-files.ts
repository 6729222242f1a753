import { existsSync } from 'node:fs';
import { mkdir, open, rm, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { ScopekitError } from '../../errors.js';
import type { Database } from './database.js';

const HEADER = 'SQLite format 3\0';

async function isDatabaseFile(path: string): Promise<boolean> {
  const file = await open(path);
  try {
    const { buffer, bytesRead } = await file.read(Buffer.alloc(HEADER.length));
    return bytesRead === 0 || buffer.toString('latin1') === HEADER;
  } finally {
    await file.close();
  }
}

/** To SQLite an empty file is an empty database. One in memory is there whenever it is opened. */
export function fileDatabase(path: string | undefined, isEncrypted: boolean): Database {
  if (path === undefined) {
    const nothing = (): Promise<boolean> => Promise.resolve(true);
    return { name: ':memory:', place: 'in memory', create: nothing, drop: nothing };
  }
  return {
    name: path,
    place: 'on this machine',
    async create() {
      if (existsSync(path)) return false;
      await mkdir(dirname(path), { recursive: true });
      await writeFile(path, '', { flag: 'wx' });
      return true;
    },
    async drop() {
      if (!existsSync(path)) return false;
      if (!isEncrypted && !(await isDatabaseFile(path))) {
        throw new ScopekitError(
          'INVALID_ARGUMENT',
          `"${path}" is no SQLite database, so it was not removed.`,
        );
      }
      for (const suffix of ['', '-wal', '-shm', '-journal'])
        await rm(path + suffix, { force: true });
      return true;
    },
  };
}
