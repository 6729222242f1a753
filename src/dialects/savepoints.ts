import { QueryFailedError } from 'typeorm';
import { ScopekitError } from '../errors.js';

const MYSQL_NOT_IMPLEMENTED_BY_ENGINE = 1178;

/** For the error of a `SAVEPOINT`. */
export function explainSavepointError(error: unknown): never {
  const { errno } = (error instanceof QueryFailedError ? error.driverError : {}) as {
    errno?: number;
  };
  if (errno !== MYSQL_NOT_IMPLEMENTED_BY_ENGINE) throw error;
  throw new ScopekitError(
    'UNSUPPORTED_QUERY',
    'This call takes several statements, which a savepoint would undo together, and your transaction has used a storage engine without savepoints, such as Spider. Make the call outside the transaction.',
    { cause: error },
  );
}
