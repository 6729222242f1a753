import type { Observable } from 'rxjs';
import { shared } from '../../shared-state.js';
import { heardByListener } from './lazy-results.js';
import type { Method } from './methods.js';
import { optionalPackage } from './optional-packages.js';

const bound = shared('boundClients', () => new WeakSet<object>());

/** A client connects during its first request, and every later answer would arrive as that request's tenant. */
export function bindClientAnswers(): void {
  const prototype = optionalPackage('@nestjs/microservices')?.ClientProxy.prototype;
  if (!prototype || bound.has(prototype)) return;
  bound.add(prototype);
  for (const name of ['send', 'emit']) {
    const original = Reflect.get(prototype, name) as Method;
    Reflect.set(prototype, name, function (this: unknown, ...args: unknown[]) {
      return heardByListener(original.apply(this, args) as Observable<unknown>);
    });
  }
}
