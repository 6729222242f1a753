import type { DataSource } from 'typeorm';
import { type Current, currentAt, tenantsOf } from '../../boundaries/tenant/index.js';
import type { Frame } from '../../context.js';
import { ScopekitError } from '../../errors.js';
import { isLifted } from '../../scopes/choose/index.js';
import type { Lifts } from '../../statement-origins.js';
import { isBlank } from '../../values.js';
import type { Roles } from './roles.js';
import { LIFTED, type Setting, type Settings, settingsOf } from './settings.js';

/** What is set ahead of one statement, until its transaction ends. */
export interface Prelude {
  /** Unless it is the connection's own. */
  readonly role: string | undefined;
  readonly names: readonly string[];
  readonly values: readonly string[];
}

const [MAX_KEPT, MAX_KEY_LENGTH] = [2000, 500];

function textOf(stored: unknown): string {
  if (stored instanceof Uint8Array) return `\\x${Buffer.from(stored).toString('hex')}`;
  return stored instanceof Date ? stored.toISOString() : String(stored);
}

const arrayOf = (texts: readonly string[]): string =>
  `{${texts.map((text) => `"${text.replace(/["\\]/g, '\\$&')}"`).join()}}`;

/** The context's tenants, or the refusal if none of the setting's columns can hold them. */
function currentFor({ levels }: Setting, { context }: Frame): Current | ScopekitError | undefined {
  if (isBlank(context[levels[0].contextKey])) return undefined;
  let refusal: ScopekitError | undefined;
  for (const level of levels) {
    try {
      return currentAt(level, context);
    } catch (error) {
      if (!(error instanceof ScopekitError)) throw error;
      refusal ??= error;
    }
  }
  return refusal;
}

function preludeOf(dataSource: DataSource, roles: Roles, frame: Frame, lifts: Lifts): Prelude {
  const { all, areApart } = settingsOf(dataSource);
  const lifted = all.filter(
    ({ levels: [{ name, scope }] }) =>
      lifts === 'all' || lifts.includes(name) || isLifted(scope, undefined, frame),
  );
  if (lifted.length === all.length) return { role: roles.admin, names: [], values: [] };

  // A builder refuses a tenant that its own entity cannot have, and the other tables show no row.
  const currents = all.map((one) => {
    const found = lifted.includes(one) ? undefined : currentFor(one, frame);
    return found instanceof ScopekitError ? undefined : found;
  });
  const isPartial =
    currents.some((current) => current?.several) || lifted.some(({ isOutermost }) => isOutermost);
  const names = all.map(({ name }) => name);
  const values = currents.map((current) => {
    const texts = current ? tenantsOf(current).map(({ stored }) => textOf(stored)) : [];
    return isPartial ? arrayOf(texts) : (texts[0] ?? '');
  });
  if (areApart) {
    names.push(LIFTED);
    values.push(lifted.map(({ name }) => name).join());
  }
  return { role: isPartial ? roles.partial : undefined, names, values };
}

/** The refusal of a tenant that no entity can have. */
function invalidTenantIn(dataSource: DataSource, frame: Frame): ScopekitError | undefined {
  const found = settingsOf(dataSource)
    .all.filter(({ levels: [{ scope }] }) => !isLifted(scope, undefined, frame))
    .map((setting) => ({ key: setting.levels[0].contextKey, current: currentFor(setting, frame) }));
  const fits = (key: string): boolean =>
    found.some((one) => one.key === key && !(one.current instanceof ScopekitError));
  return found.find(({ key }) => !fits(key))?.current as ScopekitError | undefined;
}

/** The preludes of one data source. */
export class Preludes {
  /** By the values of a context's tenants, for statements that lift nothing. */
  private readonly recent = new Map<unknown, { prelude: Prelude; isValid: boolean }>();
  private settings: Settings | undefined;

  constructor(
    private readonly dataSource: DataSource,
    private readonly roles: Roles,
  ) {}

  of(frame: Frame, lifts: Lifts = []): Prelude {
    const kept = lifts.length === 0 ? this.kept(frame) : undefined;
    return kept?.prelude ?? preludeOf(this.dataSource, this.roles, frame, lifts);
  }

  /** For hand-written SQL, whose tables are not known. */
  refusalIn(frame: Frame): ScopekitError | undefined {
    return this.kept(frame)?.isValid ? undefined : invalidTenantIn(this.dataSource, frame);
  }

  /** To spell a tenant for each kind of column takes a good part of the time of a quick statement. */
  private kept(frame: Frame): { prelude: Prelude; isValid: boolean } | undefined {
    const { dataSource, roles, recent } = this;
    const settings = settingsOf(dataSource);
    if (settings !== this.settings || recent.size > MAX_KEPT) recent.clear();
    this.settings = settings;
    if (frame.lifted.size > 0 || frame.lifts === 'all') return undefined;

    let key = '';
    for (const { levels } of settings.all) {
      const value: unknown = frame.context[levels[0].contextKey];
      const isPlain = typeof value === 'string' || typeof value === 'number' || value === undefined;
      if (!isPlain || levels[0].column.transformer) return undefined;
      key += `${typeof value} ${String(value).length} ${String(value)}`;
    }
    if (key.length > MAX_KEY_LENGTH) return undefined;
    let kept = recent.get(key);
    if (!kept) {
      const isValid = !invalidTenantIn(dataSource, frame);
      recent.set(key, (kept = { prelude: preludeOf(dataSource, roles, frame, []), isValid }));
    }
    return kept;
  }
}
