/**
 * Reads the `events` section, such as `hit: {when: X >= 1, stop: true}` or `dose: {every: 8, set: {C: C + 1}}`. An
 * event fires on a condition, at given dates, or on a condition at given dates. It may then set states, and may stop
 * the path.
 */
import { apply } from '../../symbolic/build.js';
import { isCondition, type Node } from '../../symbolic/node.js';
import { formatNames, quote, suggestion } from '../../util/text.js';
import { FUNCTIONAL, type Dates, type Event } from '../definition.js';
import { LIMITS } from '../limits.js';
import { entriesOf } from '../notation/vocabulary.js';
import {
  asEntries,
  asFields,
  asName,
  asNamedValues,
  assertAtMost,
  asText,
  type Named,
  type NamedValue,
} from '../read/shape.js';
import type { Tree } from '../read/tree.js';
import { tokenize } from '../syntax/lexer.js';
import { syntheticText } from '../syntax/scalar.js';
import { failAt } from '../syntax/span.js';
import { readDates } from './dates.js';
import type { Equation } from './equations.js';
import { parameterContext, pathContext, type ExpressionCompiler } from './expression-compiler.js';
import type { Names } from './names.js';

const EVENT_KEYS = ['when', 'at', 'every', 'set', 'stop'] as const;
/** The most names of states that an error message lists. */
const MAX_LISTED_STATES = 8;

/** An event whose expressions have not been compiled yet. */
export interface DeclaredEvent extends Named {
  readonly fields: Partial<Record<(typeof EVENT_KEYS)[number], Tree>>;
  /** The entries of `set`: each state that the event changes, with its new value. */
  readonly assignments: readonly NamedValue[];
}

/** Checks the shape of the section, and returns its events without compiling them. */
export function declareEvents(tree: Tree | undefined): DeclaredEvent[] {
  const entries = asEntries(tree, 'events by name, such as "hit: {when: X >= 1, stop: true}"');
  const keys = entries.map(({ key }) => key);
  assertAtMost(LIMITS.events, 'events', keys);
  return entries.map(({ key, value }) => {
    const name = asName(key, 'a name');
    const fields = asFields(
      value,
      EVENT_KEYS,
      'when the event fires and what it does, such as "{when: X >= 1, stop: true}"',
    );
    if (!fields.when && !fields.at && !fields.every)
      failAt(key, `The event ${quote(name)} never fires. Give it a condition "when", times "at", or "every".`);
    if (fields.at && fields.every) failAt(fields.every, '"at" lists every time, so remove either it or "every".');
    return { name, span: key, fields, assignments: asNamedValues(fields.set, 'new values by state, such as "{V: 0}"') };
  });
}

/**
 * Returns the equation `dX = 0` for each state that has an initial value and is set by an event, but has no equation.
 */
export function implicitEquations(
  events: readonly DeclaredEvent[],
  initial: Tree | undefined,
  written: readonly Equation[],
): Equation[] {
  const lacksEquation = new Set(events.flatMap(({ assignments }) => assignments.map(({ name }) => name)));
  for (const { name } of written) lacksEquation.delete(name);
  return entriesOf(initial)
    .filter(({ name }) => lacksEquation.has(name))
    .map(({ name, key }) => ({
      name,
      span: key,
      text: syntheticText(`d${name} = 0`, key),
      rightSide: tokenize(syntheticText('0', key)),
    }));
}

function readStop(tree: Tree | undefined): boolean {
  if (!tree) return false;
  const written = asText(tree, '"true" or "false"').text.trim().toLowerCase();
  if (written !== 'true' && written !== 'false') failAt(tree, 'Expected "true" or "false".');
  return written === 'true';
}

/** Compiles `when`. An expression that is not a condition is true wherever it is not 0. */
function readCondition(tree: Tree, compiler: ExpressionCompiler): Node {
  const graph = compiler.compile(tree, pathContext('the condition of an event', FUNCTIONAL));
  return isCondition(graph) ? graph : apply('ne', graph, 0);
}

/** Compiles `every: 0.5`, which is an interval, or `at: [0.5, 1]`. A single number under `at` is one date. */
function readEventDates({ at, every }: DeclaredEvent['fields'], compiler: ExpressionCompiler): Dates | undefined {
  if (every) return { interval: compiler.compile(every, parameterContext('the interval of an event')) };
  if (!at) return undefined;
  const dates = readDates(at, compiler, parameterContext('the time of an event'));
  return 'list' in dates ? dates : { list: [dates.interval] };
}

/** Returns the index of the state that a key of `set` names, and throws if it names anything else. */
function assignedStateIndex({ name, span }: Named, states: readonly Named[], names: Names): number {
  const declared = names.declaration(name);
  if (declared?.kind === 'state') return declared.index;
  if (declared) {
    failAt(
      span,
      `${quote(name)} is a ${declared.kind}, and an event can only set a state. To make it one, move it to "initial".`,
    );
  }
  const stateNames = states.map((state) => state.name);
  const advice = `The states are ${formatNames(stateNames, MAX_LISTED_STATES)}. To add one, give it a value under "initial".`;
  failAt(span, `${quote(name)} is not a state. ${suggestion(name, stateNames, advice)}`);
}

/** Compiles the condition, the dates and the assignments of each event. */
export function readEvents(
  declared: readonly DeclaredEvent[],
  states: readonly Named[],
  compiler: ExpressionCompiler,
): Event[] {
  return declared.map(({ name, span, fields, assignments }) => ({
    name,
    ...(fields.when && { when: readCondition(fields.when, compiler) }),
    dates: readEventDates(fields, compiler),
    set: new Map(
      assignments.map((assignment) => [
        assignedStateIndex(assignment, states, compiler.names),
        compiler.compile(assignment.value, pathContext('an event', FUNCTIONAL)),
      ]),
    ),
    stop: readStop(fields.stop),
    place: compiler.locate(fields.at ?? fields.every ?? span),
  }));
}

/** Returns the graphs of events that may use functionals: for each event, its condition and then its new values. */
export const graphsOfEvents = (events: readonly Event[]): Node[] =>
  events.flatMap(({ when, set }) => [...(when ? [when] : []), ...set.values()]);

/** Returns the events with their graphs replaced by `graphs`, which must be in the order of `graphsOfEvents`. */
export function replaceEventGraphs(events: readonly Event[], graphs: readonly Node[]): Event[] {
  let next = 0;
  return events.map((event) => ({
    ...event,
    ...(event.when && { when: graphs[next++] }),
    set: new Map([...event.set.keys()].map((stateIndex) => [stateIndex, graphs[next++]])),
  }));
}
