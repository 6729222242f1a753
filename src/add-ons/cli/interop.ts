type Members = Record<PropertyKey, unknown>;

function hasMembers(value: unknown): value is Members {
  return Object(value) === value;
}

function isClass(value: unknown): boolean {
  return typeof value === 'function' && /^class\b/.test(Function.prototype.toString.call(value));
}

function defaultOf(exports: Members): unknown {
  const inner = exports.default ?? exports;
  // Node gives all of `module.exports` as the default, also where it was compiled from an ES module.
  const compiled = exports.__esModule && hasMembers(inner) && typeof inner.default === 'function';
  return compiled ? inner.default : inner;
}

/**
 * A module as its importer sees it. The app may be written for either module system, so a module without a default
 * export passes for its own, and a name that it lacks is looked for in its default export.
 */
export function asImported(exports: unknown): unknown {
  if (!hasMembers(exports)) return { default: exports };
  return new Proxy(exports, {
    get(_, key) {
      if (key === 'default') return defaultOf(exports);
      const inner = exports.default;
      // With the `then` of a promised data source, the module would pass for a promise.
      if (key in exports || key === 'then' || !hasMembers(inner)) return exports[key];
      const member = inner[key];
      return typeof member === 'function' && !isClass(member)
        ? (member.bind(inner) as unknown)
        : member;
    },
  });
}

/** The same for `require`, whose result is used as it is: TypeORM would not know an entity behind a proxy. */
export function asRequired(exports: unknown): unknown {
  const isWhole = !hasMembers(exports) || isClass(exports) || exports instanceof Promise;
  return isWhole ? exports : asImported(exports);
}
