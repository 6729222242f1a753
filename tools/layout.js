import { readdirSync } from 'node:fs';
import { basename, join } from 'node:path';

const SOURCE = join(import.meta.dirname, '../src');

/** From the top down. A layer may import only from itself and from the layers below it. */
const LAYERS = [
  ['add-ons'],
  ['index.ts'],
  ['context-middleware.ts', 'scope-repository.ts', 'scope-entity.ts', 'decorators'],
  ['patch'],
  ['pagination'],
  ['soft-delete'],
  ['boundaries'],
  ['scopes'],
  ['sql'],
  ['dialects'],
  ['typeorm'],
  ['context.ts', 'options.ts', 'other-store.ts', 'statement-origins.ts', 'violations.ts'],
  ['errors.ts', 'nearest-name.ts', 'shared-state.ts', 'stack-traces.ts', 'values.ts'],
];

/** The same inside a feature. `.` stands for all of it that is not listed. */
const STAGES = {
  scopes: ['.', 'handles', 'write', 'select', 'filter', 'choose', 'declare'],
  boundaries: ['.', 'tenant'],
};

/** Plumbing, whose files anyone above may import. Every other folder has a door. */
const OPEN = ['sql', 'dialects', 'typeorm'];

const inside = (folder) => readdirSync(join(SOURCE, folder)).map((name) => join(folder, name));
const inSource = (paths) => paths.map((path) => join(SOURCE, path));

const unplaced = inside('.').find((path) => !LAYERS.flat().includes(path));
if (unplaced)
  throw new Error(`Give src/${unplaced} its place among the layers in tools/layout.js.`);

function downwards(layers) {
  return layers.slice(1).map((layer, index) => ({
    target: inSource(layer),
    from: inSource(layers.slice(0, index + 1).flat()),
    message: 'Imports run downwards only; see docs/architecture.md.',
  }));
}

function stagesOf([feature, stages]) {
  const rest = inside(feature).filter((path) => !stages.includes(basename(path)));
  return stages.map((stage) => (stage === '.' ? rest : [join(feature, stage)]));
}

const units = inside('.').flatMap((path) => (path === 'add-ons' ? inside(path) : path));

/** An add-on's `index.ts` is public, so what only other add-ons need stands in its `internal.ts`. */
function throughDoors(feature) {
  const files = readdirSync(join(SOURCE, feature), { recursive: true });
  return {
    target: inSource(units.filter((unit) => unit !== feature)),
    from: join(SOURCE, feature),
    except: files.filter((file) => ['index.ts', 'internal.ts'].includes(basename(file))),
    message: `Outside ${feature}/, import only what its door names; see docs/architecture.md.`,
  };
}

/** For `import-x/no-restricted-paths`, which counts type imports too. */
export const zones = [
  ...[LAYERS, ...Object.entries(STAGES).map(stagesOf)].flatMap(downwards),
  ...units.filter((unit) => !unit.endsWith('.ts') && !OPEN.includes(unit)).map(throughDoors),
];
