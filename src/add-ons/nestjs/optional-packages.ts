import { createRequire } from 'node:module';
import type * as Microservices from '@nestjs/microservices';
import type * as Websockets from '@nestjs/websockets';

interface Packages {
  '@nestjs/microservices': typeof Microservices;
  '@nestjs/websockets': typeof Websockets;
}

/** For a transport that the app uses, so it has loaded the package itself. An `import` would make every bundler look for it. */
export function optionalPackage<Name extends keyof Packages>(
  name: Name,
): Packages[Name] | undefined {
  try {
    return createRequire(import.meta.url)(name) as Packages[Name];
  } catch {
    return undefined;
  }
}
