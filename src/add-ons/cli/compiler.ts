import { createRequire } from 'node:module';
import { dirname, resolve } from 'node:path';
import type TypeScript from 'typescript';

export const TYPESCRIPT_FILE = /\.([cm]?ts|tsx)$/;

/** What the command needs of the app's own `typescript`. */
export interface Compiler {
  /** The options of the `tsconfig.json` that is nearest to a file. */
  optionsFor(path: string): TypeScript.CompilerOptions;
  hasModuleSyntax(path: string): boolean;
  /** A TypeScript or JavaScript file as one call of `System.register`. */
  compile(path: string): string;
}

function packageOfApp(name: string): unknown {
  try {
    return createRequire(resolve('index.js'))(name);
  } catch {
    return undefined;
  }
}

function optionsReader(ts: typeof TypeScript): Compiler['optionsFor'] {
  const known = new Map<string, TypeScript.CompilerOptions | undefined>();
  const host = {
    ...ts.sys,
    readDirectory: () => [],
    onUnRecoverableConfigFileDiagnostic: () => undefined,
  };
  return (path) => {
    const config = ts.findConfigFile(dirname(path), (file) => ts.sys.fileExists(file));
    if (!config) return {};
    if (!known.has(config))
      known.set(config, ts.getParsedCommandLineOfConfigFile(config, {}, host)?.options);
    return known.get(config) ?? {};
  };
}

function refuseBadSyntax(
  ts: typeof TypeScript,
  path: string,
  problems: readonly TypeScript.Diagnostic[] = [],
): void {
  for (const { file, start = 0, messageText } of problems) {
    // One without a file is about the options.
    if (!file) continue;
    const { line } = file.getLineAndCharacterOfPosition(start);
    throw new Error(`${path}:${line + 1}: ${ts.flattenDiagnosticMessageText(messageText, ' ')}`);
  }
}

/** Makes JavaScript with the whole program, since the type of a column may be an enum of another file. */
function emitter(ts: typeof TypeScript, own: TypeScript.CompilerOptions): (path: string) => string {
  const options: TypeScript.CompilerOptions = {
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
    // The last in which a field without a value does not hide TypeORM's accessor of a lazy relation.
    target: ts.ScriptTarget.ES2021,
    ...own,
    module: (ts.ModuleKind as Partial<typeof ts.ModuleKind>).Preserve ?? ts.ModuleKind.ESNext,
    moduleResolution: ts.ModuleResolutionKind.Bundler,
    ...{ noEmit: false, noEmitOnError: false, emitDeclarationOnly: false, importHelpers: false },
    ...{ declaration: false, composite: false, sourceMap: false, types: [] },
  };
  const roots: string[] = [];
  const service = ts.createLanguageService({
    ...ts.sys,
    useCaseSensitiveFileNames: () => ts.sys.useCaseSensitiveFileNames,
    getCompilationSettings: () => options,
    getDefaultLibFileName: ts.getDefaultLibFilePath,
    getScriptFileNames: () => [...roots],
    getProjectVersion: () => String(roots.length),
    getScriptVersion: () => '',
    getScriptSnapshot: (file) => ts.ScriptSnapshot.fromString(ts.sys.readFile(file) ?? ''),
  });
  return (path) => {
    const program = service.getProgram();
    const file = program?.getSourceFile(path);
    // Nothing is emitted for a file that was only reached through node_modules, as a workspace's is.
    if (!file || program?.isSourceFileFromExternalLibrary(file)) roots.push(path);
    refuseBadSyntax(ts, path, service.getSyntacticDiagnostics(path));
    return service.getEmitOutput(path).outputFiles[0]?.text ?? '';
  };
}

function parsed(ts: typeof TypeScript, javascript: string): TypeScript.SourceFile {
  return ts.createSourceFile('module.js', javascript, ts.ScriptTarget.Latest);
}

function awaitsInLoop(ts: typeof TypeScript, node: TypeScript.Node): boolean {
  if (ts.isForOfStatement(node) && node.awaitModifier) return true;
  return !ts.isFunctionLike(node) && !!ts.forEachChild(node, (child) => awaitsInLoop(ts, child));
}

/** Of TypeScript's formats, only this has top-level await and `import.meta` and leaves the loading to us. */
function asSystemModule(ts: typeof TypeScript, path: string, javascript: string): string {
  // TypeScript does not count a top-level `for await` as a top-level await.
  const end = awaitsInLoop(ts, parsed(ts, javascript)) ? '\n;await 0;' : '';
  const { outputText, diagnostics } = ts.transpileModule(javascript.replace(/^#!/, '//') + end, {
    fileName: 'module.js',
    reportDiagnostics: true,
    compilerOptions: {
      // eslint-disable-next-line @typescript-eslint/no-deprecated -- in every version that has an API
      module: ts.ModuleKind.System,
      moduleDetection: ts.ModuleDetectionKind.Force,
      target: ts.ScriptTarget.ES2022,
      experimentalDecorators: true,
      // The format takes `const [first] = set` apart, and would read it by index.
      // eslint-disable-next-line @typescript-eslint/no-deprecated -- as the format
      downlevelIteration: true,
    },
  });
  refuseBadSyntax(ts, path, diagnostics);
  return outputText;
}

/** Compiles all files by the `tsconfig.json` of the first. */
export function compilerOfApp(firstFile: string): Compiler {
  const found = packageOfApp('typescript') as Partial<typeof TypeScript> | undefined;
  if (!found?.createLanguageService)
    throw new Error(
      'TypeScript files need typescript 5 or 6 in the app. With another compiler, name the compiled file, or run this command under a loader that emits the decorator metadata which your columns need.',
    );
  const ts = found as typeof TypeScript;
  const optionsFor = optionsReader(ts);
  const emit = emitter(ts, optionsFor(firstFile));
  const read = (path: string): string => ts.sys.readFile(path) ?? '';
  return {
    optionsFor,
    hasModuleSyntax: (path) => ts.isExternalModule(parsed(ts, read(path))),
    compile: (path) =>
      asSystemModule(ts, path, TYPESCRIPT_FILE.test(path) ? emit(path) : read(path)),
  };
}
