import Module from 'node:module';

// Vitest's alias does not reach the `require` of a package that builds on TypeORM.
const version = process.env.TEST_TYPEORM || 'typeorm';
// This file runs again for each test file of a shared process.
const resolve = (Module.resolveAsWritten ??= Module._resolveFilename);
Module._resolveFilename = (name, ...rest) =>
  resolve.call(Module, name.replace(/^typeorm(?=$|\/)/, version), ...rest);
