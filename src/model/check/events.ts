/** The `events` section. */
import { apply } from '../../symbolic/build.js';
import { isCondition, type Node } from '../../symbolic/node.js';
import { formatNames, quote, suggestion } from '../../util/text.js';
import { FUNCTIONAL, type Dates, type Event } from '../definition.js';
import { LIMITS } from '../limits.js';
import { asEntries, asFields, asName, asNamedValues, asText, assertAtMost, type Named } from '../read/shape.js';
import type { Tree } from '../read/tree.js';
import { tokenize } from '../syntax/lexer.js';
import { failAt } from '../syntax/span.js';
import { parameterContext, pathContext, type ExpressionCompiler } from './expression-compiler.js';
import { readDates } from './dates.js';
import type { Equation } from './equations.js';

const KEYS = ['when', 'at', 'every', 'set', 'stop'] as const;

export interface DeclaredEvent extends Named {
  readonly fields: Partial<Record<(typeof KEYS)[number], Tree>>;
  readonly assignments: readonly (Named & { readonly value: Tree })[];
}

export function declareEvents(tree: Tree | undefined): DeclaredEvent[] {
  const entries = asEntries(tree, 'events by name, such as "hit: {when: X >= 1, stop: true}"');
  const keys = entries.map(({ key }) => key);
  assertAtMost(LIMITS.events, 'events', keys);
  return entries.map(({ key, value }) => {
    const name = asName(key, 'a name');
    const fields = asFields(value, KEYS, 'when the event fires and what it does, such as "{when: X >= 1, stop: true}"');
    if (!(fields.when ?? fields.at ?? fields.every))
      failAt(key, `The event ${quote(name)} never fires. Give it a condition "when", times "at", or "every".`);
    if (fields.at && fields.every) failAt(fields.every, '"at" lists every time, so remove either it or "every".');
    return { name, span: key, fields, assignments: asNamedValues(fields.set, 'new values by state, such as "{V: 0}"') };
  });
}

/** A state that only events change needs no equation, and so gets `dX = 0`. */
export function implicitEquations(
  events: readonly DeclaredEvent[],
  initial: Tree | undefined,
  written: readonly Equation[],
): Equation[] {
  const missing = new Set(events.flatMap(({ assignments }) => assignments.map(({ name }) => name)));
  for (const { name } of written) missing.delete(name);
  return (initial?.kind === 'map' ? initial.entries : []).flatMap(({ name, key }) => {
    if (!missing.has(name)) return [];
    const { start, end } = key;
    const text = (own: string): Equation['text'] => ({
      ...{ kind: 'text', text: own, quoted: false },
      ...{ start, end, offsetOf: () => start },
    });
    return { name, span: key, text: text(`d${name} = 0`), rightSide: tokenize(text('0')) };
  });
}

function readStop(tree: Tree | undefined): boolean {
  const typed = tree ? asText(tree, '"true" or "false"').text.trim().toLowerCase() : 'false';
  if (tree && typed !== 'true' && typed !== 'false') failAt(tree, 'Expected "true" or "false".');
  return typed === 'true';
}

function readCondition(tree: Tree, compiler: ExpressionCompiler): Node {
  const condition = compiler.expression(tree, pathContext('the condition of an event', FUNCTIONAL));
  return isCondition(condition) ? condition : apply('ne', condition, 0);
}

/** A lone number is one time under `at`, and an interval under `every`. */
function readTimes({ at, every }: DeclaredEvent['fields'], compiler: ExpressionCompiler): Dates | undefined {
  if (every) return { interval: compiler.expression(every, parameterContext('the interval of an event')) };
  const dates = at && readDates(at, compiler, parameterContext('the time of an event'));
  return dates && ('list' in dates ? dates : { list: [dates.interval] });
}

function stateSetBy({ name, span }: Named, states: readonly Named[], { names }: ExpressionCompiler): number {
  const declared = names.declaration(name);
  if (declared?.kind === 'state') return declared.index;
  if (declared) {
    failAt(
      span,
      `${quote(name)} is a ${declared.kind}, and an event can only set a state. To make it one, move it to "initial".`,
    );
  }
  const known = states.map((own) => own.name);
  const advice = `The states are ${formatNames(known, 8)}. To add one, give it a value under "initial".`;
  failAt(span, `${quote(name)} is not a state. ${suggestion(name, known, advice)}`);
}

export function readEvents(
  declared: readonly DeclaredEvent[],
  states: readonly Named[],
  compiler: ExpressionCompiler,
): Event[] {
  return declared.map(({ name, span, fields: { when, at, every, stop }, assignments }) => ({
    name,
    ...(when && { when: readCondition(when, compiler) }),
    dates: readTimes({ at, every }, compiler),
    set: new Map(
      assignments.map((own) => [
        stateSetBy(own, states, compiler),
        compiler.expression(own.value, pathContext('an event', FUNCTIONAL)),
      ]),
    ),
    stop: readStop(stop),
    place: compiler.locate(at ?? every ?? span),
  }));
}

/** The expressions of events that may hold functionals. */
export const graphsOfEvents = (events: readonly Event[]): Node[] =>
  events.flatMap(({ when, set }) => [...(when ? [when] : []), ...set.values()]);

/** `events` with `graphs` in the place of those. */
export function withGraphs(events: readonly Event[], graphs: readonly Node[]): Event[] {
  let next = 0;
  return events.map((event) => ({
    ...event,
    ...(event.when && { when: graphs[next++] }),
    set: new Map([...event.set.keys()].map((index) => [index, graphs[next++]])),
  }));
}
