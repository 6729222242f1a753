import { createRequire } from 'node:module';
import { dirname, resolve } from 'node:path';
import { createJiti } from 'jiti';
import type TypeScript from 'typescript';
import { importAsTypeorm } from '../../typeorm/files.js';
import { loader } from '../seeding/internal.js';

/** Turns a TypeScript file into JavaScript, with the decorator metadata that TypeORM reads types from. */
type Compile = (path: string, source: string) => string;

const TYPESCRIPT_FILE = /\.[cm]?ts$/;

/** As under ts-node, or with `--import tsx`. */
function runsUnderCompiler(): boolean {
  const options = `${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS ?? ''}`;
  // eslint-disable-next-line @typescript-eslint/no-deprecated -- where such a compiler hooks in
  const { extensions } = createRequire(import.meta.url);
  return '.ts' in extensions || /tsx|ts-node|swc-node|oxc-node/.test(options);
}

function packageOfApp(name: string): unknown {
  try {
    return createRequire(resolve('index.js'))(name);
  } catch {
    return undefined;
  }
}

/** With the whole program, since the type of a column may be an enum of another file. */
function withTypescript(ts: typeof TypeScript, firstFile: string): Compile {
  const config = ts.findConfigFile(dirname(firstFile), (file) => ts.sys.fileExists(file));
  const host = { ...ts.sys, onUnRecoverableConfigFileDiagnostic: () => undefined };
  const own = config && ts.getParsedCommandLineOfConfigFile(config, {}, host)?.options;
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
    if (!service.getProgram()?.getSourceFile(path)) roots.push(path);
    const [problem] = service.getSyntacticDiagnostics(path);
    if (!problem) return service.getEmitOutput(path).outputFiles[0]?.text ?? '';
    const { line } = problem.file.getLineAndCharacterOfPosition(problem.start);
    throw new Error(
      `${path}:${line + 1}: ${ts.flattenDiagnosticMessageText(problem.messageText, ' ')}`,
    );
  };
}

function compilerOfApp(firstFile: string): Compile {
  const ts = packageOfApp('typescript') as Partial<typeof TypeScript> | undefined;
  if (ts?.createLanguageService) return withTypescript(ts as typeof TypeScript, firstFile);
  throw new Error(
    "TypeScript files need typescript 5 or 6 in the app. With another compiler, run this command under it (NODE_OPTIONS='--import tsx'), or name the compiled file.",
  );
}

/** jiti resolves and runs the files. Its own compiler fails on a decorated `name!: string`. */
export function useCompiler(): void {
  if (runsUnderCompiler()) return;
  const base = resolve('index.js');
  const modules = createJiti(base, { fsCache: false });
  let compile: Compile | undefined;
  const jiti = createJiti(base, {
    fsCache: false,
    tsconfigPaths: true,
    transform({ source, filename = '', ...rest }) {
      const code = TYPESCRIPT_FILE.test(filename)
        ? (compile ??= compilerOfApp(filename))(filename, source)
        : source;
      return { code: modules.transform({ ...rest, filename, source: code, ts: false }) };
    },
  });
  loader.load = (path) => (TYPESCRIPT_FILE.test(path) ? jiti.import(path) : importAsTypeorm(path));
}
