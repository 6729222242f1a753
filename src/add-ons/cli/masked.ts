import { InstanceChecker } from 'typeorm';
import { isPlainObject } from '../../values.js';

const MASK = '***';
const SECRET = 'pass|pwd|secret|token|key|cert|pfx|credential|auth';
const SECRET_NAME = new RegExp(`${SECRET}|^ca$`, 'i');
const SECRET_SETTING = new RegExp(
  `((?:${SECRET})\\w*(?:=|":\\s*))(?:'[^']*'|"(?:\\\\.|[^"])*"|[^&;\\s]*)`,
  'gi',
);

/** Options as JSON can show them, without what may be a secret. Of a class or an instance, only the name is left. */
export function masked(value: unknown, name = '', depth = 0): unknown {
  if (value === undefined || value === null || typeof value === 'boolean') return value;
  if (SECRET_NAME.test(name) || depth > 8) return MASK;
  // Up to the last "@", since a password may hold any character.
  if (typeof value === 'string')
    return value.replace(/(:\/\/[^:/@]*:).*@/s, `$1${MASK}@`).replace(SECRET_SETTING, `$1${MASK}`);
  if (typeof value === 'function') return value.name || 'function';
  if (typeof value !== 'object') return typeof value === 'number' ? value : typeof value;
  if (Array.isArray(value)) return value.map((item) => masked(item, '', depth + 1));
  if (InstanceChecker.isEntitySchema(value)) return value.options.name;
  if (!isPlainObject(value)) return value.constructor.name;
  return Object.fromEntries(
    Object.entries(value).map(([key, inner]) => [key, masked(inner, key, depth + 1)]),
  );
}
