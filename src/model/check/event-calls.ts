/**
 * Checks calls whose last argument is the name of an event and not an expression: `count(e)`, `first(e)` and
 * `at(x, e)`. The expression compiler uses these functions to skip such a name and to look it up.
 */
import { FUNCTIONAL_KINDS, type FunctionalName } from '../../functionals/kinds.js';
import type { CallSignature } from '../../functionals/kind.js';
import { ZERO } from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import { formatNames, quote, suggestion } from '../../util/text.js';
import { functionalKind, time, type Functional } from '../definition.js';
import { adviceOnElements } from '../indexed/elements.js';
import type { Syntax } from '../syntax/parser.js';
import { failAt } from '../syntax/span.js';
import { FUNCTIONS } from './builtins.js';
import type { Names } from './names.js';

/** The most names of events that an error message lists. */
const MAX_LISTED_EVENTS = 8;

/** The calls that take an event, by the name of the function. */
const EVENT_CALLS = new Map<string, { kind: FunctionalName; signature: CallSignature }>();
for (const { name: kind, calls } of FUNCTIONAL_KINDS) {
  for (const signature of calls) {
    if (signature.lastArgument === 'event') EVENT_CALLS.set(signature.name, { kind, signature });
  }
}

/** Returns whether a function also has a form without an event, as `at(x, time)` is for `at(x, event)`. */
const isOverloaded = (name: string): boolean => FUNCTIONS.get(name)?.role !== 'event';

/** Returns the argument of a call that stands for an event, if the call has one. */
export function eventArgument({ kind, token, args }: Syntax, names: Names): Syntax | undefined {
  const eventCall = kind === 'call' && !names.declaration(token.text) ? EVENT_CALLS.get(token.text) : undefined;
  if (!eventCall) return undefined;
  const argument = args.at(eventCall.signature.maxArguments - 1);
  if (!isOverloaded(token.text)) return argument;
  return argument?.kind === 'name' && names.events.includes(argument.token.text) ? argument : undefined;
}

/** Returns the nodes of an expression without those that name an event, since such a name has no value. */
export function withoutEventNames(nodes: readonly Syntax[], names: Names): Syntax[] {
  const eventNames = new Set(nodes.map((syntax) => eventArgument(syntax, names)));
  return nodes.filter((syntax) => !eventNames.has(syntax));
}

/** Returns the index of the event that `argument` names. Throws if it names none, or if the name is ambiguous. */
export function eventIndex(call: Syntax, argument: Syntax, names: Names): number {
  const { events } = names;
  const functionName = call.token.text;
  const name = argument.token.text;
  if (argument.kind !== 'name' || !events.includes(name)) {
    let advice = events.length
      ? `The events are ${formatNames(events, MAX_LISTED_EVENTS)}.`
      : 'Declare one under "events", such as "hit: {when: X >= 1}".';
    if (argument.kind === 'name') advice = adviceOnElements(name, events, false) ?? suggestion(name, events, advice);
    failAt(argument, `${functionName}() takes the name of an event. ${advice}`);
  }
  // A state cannot be a time argument, so an event may share its name with one.
  const namesake = isOverloaded(functionName) ? names.declaration(name) : undefined;
  if (namesake && namesake.kind !== 'state') {
    failAt(
      argument,
      `${quote(name)} is both an event and a ${namesake.kind}, so ${functionName}() could mean either. Rename one.`,
    );
  }
  return events.indexOf(name);
}

/**
 * Returns the kind and the argument of a call that takes an event. `compileArgument` turns the expression before the
 * event, where the call has one, into a graph.
 */
export function eventFunctional(
  call: Syntax,
  compileArgument: (argument: Syntax) => Node,
): Pick<Functional, 'kind' | 'argument'> {
  const { kind } = EVENT_CALLS.get(call.token.text) as { kind: FunctionalName };
  if (call.args.length > 1) return { kind, argument: compileArgument(call.args[0]) };
  // Without an expression, `first(e)` records the time. `count(e)` records no value, so it gets the placeholder 0.
  return { kind, argument: functionalKind({ kind }).impliedArgument === 'time' ? time : ZERO };
}
