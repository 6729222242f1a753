import { createCipheriv, createDecipheriv, createHmac, hash, hkdfSync } from 'node:crypto';

/** The value of each sort key as the database prints it. */
export type Position = readonly (string | null)[];

/** Of the text. `docs/pagination.md` describes the format, which stored cursors depend on. */
export const MAX_CURSOR_LENGTH = 4096;

const PLAIN = Buffer.from([1, 0]);
const SEALED = Buffer.from([1, 1]);
const CHECKSUM_BYTES = 8;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

const MAX_KEPT_KEYS = 64;
const derived = new Map<string, Buffer>();

/** One key to encrypt with, and one to make nonces. */
function keysOf(secret: string): { cipher: Buffer; nonce: Buffer } {
  let keys = derived.get(secret);
  if (!keys) {
    if (derived.size >= MAX_KEPT_KEYS) derived.clear();
    keys = Buffer.from(hkdfSync('sha256', secret, '', 'typeorm-scopekit cursor 1', 64));
    derived.set(secret, keys);
  }
  return { cipher: keys.subarray(0, 32), nonce: keys.subarray(32) };
}

function checksum(identity: string, body: Buffer): Buffer {
  const digest = hash('sha256', identity + body.toString(), 'hex');
  return Buffer.from(digest.slice(0, CHECKSUM_BYTES * 2), 'hex');
}

/** `identity` names the entity and the order. It is not in the cursor, only bound to it. */
export function encodeCursor(
  position: Position,
  identity: string,
  secret: string | undefined,
): string {
  const json = Buffer.from(JSON.stringify(position));
  if (secret === undefined)
    return Buffer.concat([PLAIN, checksum(identity, json), json]).toString('base64url');

  // Padded, so that its length says little; and with a nonce of its own making, so that a row keeps its cursor.
  const body = Buffer.concat([json, Buffer.alloc(-json.length & 31, ' ')]);
  const keys = keysOf(secret);
  const nonce = createHmac('sha256', keys.nonce)
    .update(identity)
    .update(body)
    .digest()
    .subarray(0, NONCE_BYTES);
  const cipher = createCipheriv('aes-256-gcm', keys.cipher, nonce).setAAD(Buffer.from(identity));
  const sealed = Buffer.concat([cipher.update(body), cipher.final()]);
  return Buffer.concat([SEALED, nonce, cipher.getAuthTag(), sealed]).toString('base64url');
}

function unseal(bytes: Buffer, identity: string, secret: string): Buffer | undefined {
  try {
    const nonce = bytes.subarray(0, NONCE_BYTES);
    const decipher = createDecipheriv('aes-256-gcm', keysOf(secret).cipher, nonce, {
      authTagLength: TAG_BYTES,
    })
      .setAAD(Buffer.from(identity))
      .setAuthTag(bytes.subarray(NONCE_BYTES, NONCE_BYTES + TAG_BYTES));
    return Buffer.concat([
      decipher.update(bytes.subarray(NONCE_BYTES + TAG_BYTES)),
      decipher.final(),
    ]);
  } catch {
    return undefined;
  }
}

function bodyOf(cursor: string, identity: string, secrets: readonly string[]): Buffer | undefined {
  const bytes = Buffer.from(cursor, 'base64url');
  const [kind, rest] = [bytes.subarray(0, 2), bytes.subarray(2)];
  // Node skips what is not base64.
  if (bytes.toString('base64url') !== cursor || !kind.equals(secrets.length > 0 ? SEALED : PLAIN))
    return undefined;
  if (secrets.length > 0)
    return secrets.map((secret) => unseal(rest, identity, secret)).find(Boolean);
  const body = rest.subarray(CHECKSUM_BYTES);
  return checksum(identity, body).equals(rest.subarray(0, CHECKSUM_BYTES)) ? body : undefined;
}

/** Nothing if it is not a cursor of this identity. Without a secret, anyone can make one. */
export function decodeCursor(
  cursor: unknown,
  identity: string,
  secrets: readonly string[],
): Position | undefined {
  if (typeof cursor !== 'string' || cursor.length > MAX_CURSOR_LENGTH) return undefined;
  const body = bodyOf(cursor.trim(), identity, secrets);
  try {
    const values: unknown = body && JSON.parse(body.toString());
    const isValue = (value: unknown): value is string | null =>
      value === null || typeof value === 'string';
    return Array.isArray(values) && values.every(isValue) ? values : undefined;
  } catch {
    return undefined;
  }
}
