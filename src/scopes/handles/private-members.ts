function sourceOf(value: object): string {
  return Function.prototype.toString.call(value);
}

export function isClass(value: object): boolean {
  return /^class\b/.test(sourceOf(value));
}

/** As written, or as TypeScript, esbuild, SWC and Babel compile it for older targets. */
const PRIVATE_ACCESS =
  /\.#[\p{L}_$]|(?:class(?:Static)?Private|class_(?:static_)?private|__private)\w*\)?\(/u;
const STATIC_PRIVATE =
  /\bstatic\s[^;=(]*#|(?:class(?:Static)?Private|class_(?:static_)?private|__private)\w*\)?\(/;

const privacy = new WeakMap<object, boolean>();

/** A private member exists on the original only; no proxy or copy can have it. */
export function hasPrivateMembers(original: object): boolean {
  let result = privacy.get(original);
  if (result === undefined) {
    const isEntityClass = typeof original === 'function';
    const pattern = isEntityClass ? STATIC_PRIVATE : PRIVATE_ACCESS;
    result = false;
    let current: unknown = isEntityClass ? original : original.constructor;
    while (typeof current === 'function' && !result) {
      result = pattern.test(sourceOf(current));
      current = Object.getPrototypeOf(current);
    }
    privacy.set(original, result);
  }
  return result;
}
