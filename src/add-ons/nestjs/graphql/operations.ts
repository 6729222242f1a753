import { lateFrame, type LateFrame } from '../../../context.js';
import { shared } from '../../../shared-state.js';
import { isRecord } from '../../../values.js';

/** What we read of a `GraphQLResolveInfo`. */
export interface Info {
  readonly fieldName: string;
  readonly parentType: { readonly name: string };
  readonly path: Path;
  readonly operation: { readonly operation: string };
}

interface Path {
  readonly prev?: Path | undefined;
  readonly key: string | number;
}

/** Each root field has its own guards, and so its own frame, in which all the fields below it run. */
export interface Operation {
  readonly frames: Map<string | number, LateFrame>;
  /** The fields whose errors are in the log. */
  readonly logged: Set<string>;
}

const operations = shared('graphqlOperations', () => new WeakMap<object, Operation>());

/** GraphQL's context is all that ties a subscription's events to it. */
export function operationOf(gqlContext: unknown): Operation {
  const known = isRecord(gqlContext) ? operations.get(gqlContext) : undefined;
  if (known) return known;
  const operation: Operation = { frames: new Map(), logged: new Set() };
  if (isRecord(gqlContext)) operations.set(gqlContext, operation);
  return operation;
}

function rootKeyOf({ path }: Info): string | number {
  let root = path;
  while (root.prev) root = root.prev;
  return root.key;
}

export function frameOf(gqlContext: unknown, info: Info): LateFrame | undefined {
  return operationOf(gqlContext).frames.get(rootKeyOf(info));
}

export function newFrameFor(gqlContext: unknown, info: Info): LateFrame {
  const frame = lateFrame();
  operationOf(gqlContext).frames.set(rootKeyOf(info), frame);
  return frame;
}

export const isSubscription = ({ operation }: Info): boolean =>
  operation.operation === 'subscription';
