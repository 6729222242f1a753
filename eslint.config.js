import js from '@eslint/js';
import { createTypeScriptImportResolver } from 'eslint-import-resolver-typescript';
import { importX } from 'eslint-plugin-import-x';
import { defineConfig } from 'eslint/config';
import tseslint from 'typescript-eslint';

const addOns = ['query', 'nestjs', 'seeding', 'database', 'audit', 'typed', 'cli'];

/** From the top down. A layer may import only from itself and from the layers below it. */
const layers = [
  addOns,
  ['index.ts'],
  ['request-context.ts', 'scope-repository.ts', 'scope-entity.ts', 'decorators'],
  ['patch'],
  ['scopes', 'tenancy', 'soft-delete', 'pagination', 'insertion'],
  ['typeorm', 'dialects'],
  ['context.ts', 'errors.ts', 'shared-state.ts'],
].map((layer) => layer.map((path) => `./src/${path}`));

const zones = layers.slice(1).map((target, index) => ({
  target,
  from: layers.slice(0, index + 1).flat(),
  message: 'Imports run downwards only; see docs/architecture.md.',
}));

export default defineConfig(
  { ignores: ['dist', 'coverage'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  {
    files: ['src/**/*.ts'],
    extends: [tseslint.configs.strictTypeChecked, importX.flatConfigs.typescript],
    languageOptions: { parserOptions: { projectService: true } },
    settings: { 'import-x/resolver-next': [createTypeScriptImportResolver()] },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      'import-x/no-cycle': 'error',
      'import-x/no-restricted-paths': ['error', { zones }],
    },
  },
  {
    files: ['src/**/*.ts'],
    ignores: addOns.map((name) => `src/${name}/**`),
    rules: {
      'no-restricted-imports': [
        'error',
        {
          patterns: [
            {
              regex: '^(?!\\.|node:|typeorm$|typeorm/)',
              message: 'The core loads nothing but TypeORM and Node built-ins.',
            },
          ],
        },
      ],
    },
  },
);
