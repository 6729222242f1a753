import { createRequire, Module } from 'node:module';
import { dirname, isAbsolute } from 'node:path';
import { pathToFileURL } from 'node:url';
import { types } from 'node:util';
import { compileFunction } from 'node:vm';
import { type Compiler, TYPESCRIPT_FILE } from './compiler.js';
import { asImported, asRequired } from './interop.js';
import { packageAround, resolveModule, type Way } from './resolution.js';

/** Hands a file one of its imports. */
type Setter = (imported: unknown) => void;
type Publish = (name: string | object, value?: unknown) => unknown;
type Declare = (
  publish: Publish,
  context: object,
) => { setters: Setter[]; execute: () => Promise<void> | undefined };

/** A compiled file that has yet to get its imports and to run. */
interface Prepared {
  module: Module;
  imports: { specifier: string; set?: Setter }[];
  execute: () => Promise<void> | undefined;
}

const JAVASCRIPT_FILE = /\.[cm]?js$/;
const nodeRequire = createRequire(import.meta.url);

const urlOf = (id: string): string => (isAbsolute(id) ? pathToFileURL(id).href : id);

/**
 * Runs the app's TypeScript. Node's hooks would make each file either an ES module or CommonJS, while an app that is
 * written for a compiler mixes them: top-level await beside `__dirname`, or entities that import each other.
 */
export class ModuleRunner {
  /** For each file that is run here, those who import it. */
  private readonly importers = new Map<string, Setter[]>();

  constructor(private readonly compiler: Compiler) {}

  /** The exports of a resolved module. In a circle of imports, they are those that it has so far. */
  async import(id: string): Promise<unknown> {
    const known = this.known(id);
    if (known) return known.exports;
    if (id.endsWith('.json')) return nodeRequire(id);
    if (!this.needsCompiler(id)) {
      try {
        return await import(urlOf(id));
      } catch (error) {
        // JavaScript that Node cannot load may import TypeScript, or import as TypeScript does.
        if (!JAVASCRIPT_FILE.test(id)) throw error;
      }
    }
    const { module, imports, execute } = this.prepare(id);
    try {
      for (const { specifier, set } of imports) {
        const other = this.resolve(specifier, id, 'import');
        this.link(other, await this.import(other), set);
      }
      await execute();
    } catch (error) {
      this.forget(id);
      throw error;
    }
    module.loaded = true;
    return module.exports;
  }

  /** As `import`, for a file that cannot wait. */
  private require(id: string): unknown {
    const known = this.known(id);
    if (known) return known.exports;
    if (!this.needsCompiler(id)) {
      try {
        return nodeRequire(id);
      } catch (error) {
        if (!JAVASCRIPT_FILE.test(id)) throw error;
      }
    }
    const { module, imports, execute } = this.prepare(id);
    try {
      if (types.isAsyncFunction(execute))
        throw new Error(`${id} has a top-level await, so it must be imported and not required.`);
      for (const { specifier, set } of imports) {
        const other = this.resolve(specifier, id, 'require');
        this.link(other, this.require(other), set);
      }
      void execute();
    } catch (error) {
      this.forget(id);
      throw error;
    }
    module.loaded = true;
    return module.exports;
  }

  /** Node's own cache holds the files, so JavaScript that requires one gets the same classes. */
  private known(id: string): NodeJS.Module | undefined {
    const module = nodeRequire.cache[id];
    return module?.loaded || this.importers.has(id) ? module : undefined;
  }

  private forget(id: string): void {
    this.importers.delete(id);
    Reflect.deleteProperty(nodeRequire.cache, id);
  }

  private needsCompiler(id: string): boolean {
    if (TYPESCRIPT_FILE.test(id)) return true;
    // Node warns of an `import` in a package that does not say `"type": "module"`.
    const isOwnScript = id.endsWith('.js') && !id.includes('node_modules');
    return isOwnScript && packageAround(id)?.type !== 'module' && this.compiler.hasModuleSyntax(id);
  }

  private resolve(specifier: string, parent: string, way: Way): string {
    return resolveModule(specifier, parent, way, this.compiler.optionsFor(parent));
  }

  private link(id: string, exports: unknown, set: Setter | undefined): void {
    if (!set) return;
    set(asImported(exports));
    this.importers.get(id)?.push(set);
  }

  /** What a file has as `require`, `import()` and `import.meta`. */
  private surroundings(path: string): { require: NodeJS.Require; context: object } {
    const find = (specifier: string, way: Way): string => this.resolve(specifier, path, way);
    const own = createRequire(path);
    const require = Object.assign(
      (specifier: string) => asRequired(this.require(find(specifier, 'require'))),
      own,
    );
    require.resolve = Object.assign(
      (specifier: string, options?: { paths?: string[] }) =>
        options ? own.resolve(specifier, options) : find(specifier, 'require'),
      own.resolve,
    );
    const meta = {
      url: urlOf(path),
      filename: path,
      dirname: dirname(path),
      env: process.env,
      resolve: (specifier: string) => urlOf(find(specifier, 'import')),
    };
    const load = async (specifier: string | URL): Promise<unknown> =>
      asImported(await this.import(find(String(specifier), 'import')));
    return { require, context: { meta, import: load } };
  }

  private prepare(path: string): Prepared {
    const { require, context } = this.surroundings(path);
    const paths = require.resolve.paths('a-package');
    const module = Object.assign(new Module(path), { filename: path, paths, require });
    const exports = module.exports as Record<string, unknown>;
    Object.defineProperty(exports, '__esModule', { value: true, writable: true });

    const importers: Setter[] = [];
    const publish: Publish = (name, value) => {
      const changed = Object.entries(typeof name === 'string' ? { [name]: value } : name).filter(
        ([key, next]) => !Object.hasOwn(exports, key) || !Object.is(exports[key], next),
      );
      Object.assign(exports, Object.fromEntries(changed));
      // A file that exports them again has copied the values, in a circle before they were there.
      if (changed.length > 0) for (const set of importers) set(asImported(exports));
      return value;
    };
    const register = (specifiers: string[], declare: Declare): Prepared => {
      const { setters, execute } = declare(publish, context);
      const imports = specifiers.map((specifier, index) => ({ specifier, set: setters[index] }));
      return { module, imports, execute };
    };

    let prepared: Prepared | undefined;
    const System = {
      register: (...args: Parameters<typeof register>) => (prepared = register(...args)),
    };
    const scope = { System, module, exports, require, __filename: path, __dirname: dirname(path) };
    const code = this.compiler.compile(path);
    const run = compileFunction(code, Object.keys(scope), { filename: path });
    Reflect.apply(run, undefined, Object.values(scope));
    this.importers.set(path, importers);
    nodeRequire.cache[path] = module;
    return prepared ?? { module, imports: [], execute: () => undefined };
  }
}
