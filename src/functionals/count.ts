/**
 * `count(event)`: how often an event has fired. The events already keep that number, so it needs no slot (a number that
 * a path carries between steps) of its own.
 */
import type { Node } from '../symbolic/node.js';
import type { FunctionalKind } from './kind.js';

export const count: FunctionalKind<'count'> = {
  name: 'count',
  calls: [{ name: 'count', usage: 'event', minArguments: 1, maxArguments: 1, lastArgument: 'event' }],
  createRecord: (_addSlot, firingCount) => ({ value: firingCount as Node }),
};
