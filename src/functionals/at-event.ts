/**
 * `at(x, event)`: the value of x just after an event first fired. Until then it is the current value of x.
 * `first(event)` is `at(t, event)`, the time of the first firing.
 *
 * The value is kept in a slot (a number that a path carries between steps). The record's count is the event's number of
 * firings. While that is 0, the compiler uses x in place of the slot.
 */
import * as g from '../symbolic/build.js';
import type { FunctionalKind } from './kind.js';

export const atEvent: FunctionalKind<'atEvent'> = {
  name: 'atEvent',
  calls: [
    { name: 'first', usage: 'event', minArguments: 1, maxArguments: 1, lastArgument: 'event' },
    { name: 'at', usage: 'x, event', minArguments: 2, maxArguments: 2, lastArgument: 'event' },
  ],
  impliedArgument: 'time',
  createRecord: (addSlot, firingCount) => ({ value: addSlot(), count: firingCount }),
  onEvent({ value }, firing) {
    firing.set(value, g.select(firing.isFirst, firing.argument(firing.isFirst), firing.get(value)));
  },
};
