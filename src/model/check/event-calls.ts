/** `count(e)`, `first(e)` and `at(x, e)`, whose last argument names an event and is no expression. */
import { formatNames, quote, suggestion } from '../../util/text.js';
import { adviceOnElements } from '../indexed/elements.js';
import type { Syntax } from '../syntax/parser.js';
import { failAt } from '../syntax/span.js';
import type { Names } from './names.js';

/** The argument of a call that stands for an event. */
export function eventArgument({ kind, token, args }: Syntax, names: Names): Syntax | undefined {
  if (kind !== 'call' || names.declaration(token.text)) return undefined;
  if (token.text === 'count' || token.text === 'first') return args[0];
  const last = token.text === 'at' ? args.at(1) : undefined;
  return last?.kind === 'name' && names.events.includes(last.token.text) ? last : undefined;
}

/** The nodes of an expression that have a value. */
export function withoutEventNames(nodes: readonly Syntax[], names: Names): Syntax[] {
  const skipped = new Set(nodes.map((syntax) => eventArgument(syntax, names)));
  return nodes.filter((syntax) => !skipped.has(syntax));
}

export function eventIndex(call: Syntax, argument: Syntax, names: Names): number {
  const { events } = names;
  const name = argument.token.text;
  if (argument.kind !== 'name' || !events.includes(name)) {
    const known = events.length
      ? `The events are ${formatNames(events, 8)}.`
      : 'Declare one under "events", such as "hit: {when: X >= 1}".';
    const advice =
      argument.kind === 'name' ? (adviceOnElements(name, events, false) ?? suggestion(name, events, known)) : known;
    failAt(argument, `${call.token.text}() takes the name of an event. ${advice}`);
  }
  const rival = call.token.text === 'at' ? names.declaration(name) : undefined;
  if (rival && rival.kind !== 'state')
    failAt(argument, `${quote(name)} is both an event and a ${rival.kind}, so at() could mean either. Rename one.`);
  return events.indexOf(name);
}
