/**
 * Reads the `observe` section, which lists the quantities that a run reports, and `exact`, which gives their known
 * moments.
 */
import { ONE, select } from '../../symbolic/build.js';
import { formatNames, quote, sanitiseText, suggestion } from '../../util/text.js';
import {
  FUNCTIONAL,
  isIntegral,
  PARAMETER,
  state,
  STATE,
  TIME,
  type ClosedForm,
  type Definition,
  type Event,
  type ExactMoments,
  type State,
} from '../definition.js';
import { LIMITS } from '../limits.js';
import { asEntries, asFields, assertAtMost, asText, commasBetween } from '../read/shape.js';
import type { Entry, Tree } from '../read/tree.js';
import { assertUnambiguousCommas } from '../syntax/decimal-comma.js';
import { failAt } from '../syntax/span.js';
import { plainName } from '../syntax/typography.js';
import { graphsOfEvents, replaceEventGraphs } from './events.js';
import { pathContext, type Context, type ExpressionCompiler } from './expression-compiler.js';

const EXACT_CONTEXT: Context = { description: 'an exact moment', allowedFamilies: PARAMETER | TIME | FUNCTIONAL };

/** Returns the entries of `{call: max(S - K, 0)}`, or of a list such as `[X, X^2]`, where each is named by its text. */
function observableEntries(tree: Tree | undefined): readonly Entry[] {
  if (tree?.kind !== 'list') return asEntries(tree, 'observables by name, such as "call: max(S - K, 0)", or a list');
  assertUnambiguousCommas(commasBetween(tree.items), true);
  const names = new Set<string>();
  return tree.items.map((item) => {
    const text = asText(item, 'an expression. To name observables, write "name: expression" without the dashes');
    const name = plainName(text.text.trim().replace(/\s+/g, ' '));
    if (names.has(name)) failAt(text, `${quote(name)} is observed twice. Remove one of them.`);
    names.add(name);
    return { name, key: text, value: text };
  });
}

/**
 * Compiles the observables. If the model lists none, every state is observed. Only the path functionals, such as
 * `highest(S)`, that an observable or an event uses are kept, and they are renumbered, so the events are returned too,
 * with their graphs updated.
 */
export function readObservables(
  tree: Tree | undefined,
  states: readonly State[],
  events: readonly Event[],
  compiler: ExpressionCompiler,
): Pick<Definition, 'observables' | 'functionals' | 'events'> {
  const entries = observableEntries(tree);
  const keys = entries.map(({ key }) => key);
  assertAtMost(LIMITS.observables, 'observables', keys);
  const context = pathContext('an observable', FUNCTIONAL);
  const compiled = entries.map(({ value }) => compiler.compileWithCondition(value, context));
  const { graphs, calls } = compiler.functionals.extract([
    ...compiled.map(({ value, condition = ONE }) => select(condition, value, 0)),
    ...compiled.map(({ condition = ONE }) => condition),
    ...graphsOfEvents(events),
  ]);
  const listed = entries.map(({ name, key, value }, i) => {
    if (sanitiseText(name) !== name)
      failAt(key, 'The name of an observable cannot contain control characters. Remove them.');
    const condition = compiled[i].condition && graphs[entries.length + i];
    return { name, expression: graphs[i], ...(condition && { condition }), place: compiler.locate(value) };
  });
  return {
    observables: listed.length ? listed : states.map(({ name, place }, i) => ({ name, expression: state(i), place })),
    functionals: calls,
    events: replaceEventGraphs(events, graphs.slice(2 * entries.length)),
  };
}

/** Reads a formula of parameters and time, such as `sigma^2*integral(exp(-2*kappa*t))`. */
function readClosedForm(tree: Tree, compiler: ExpressionCompiler): ClosedForm {
  const { graphs, calls } = compiler.functionals.extract([compiler.compile(tree, EXACT_CONTEXT)]);
  if (calls.some((call) => !isIntegral(call) || call.argument.families & STATE)) {
    failAt(
      tree,
      'The only functional allowed in an exact moment is integral(f), where f depends on t and parameters but on no state.',
    );
  }
  return { expression: graphs[0], integrands: calls.map((call) => call.argument) };
}

/** Reads one entry of `exact`, such as `X: {mean: exp(-t)}`. */
function readMoments(
  { name, key, value }: Entry,
  observableNames: readonly string[],
  compiler: ExpressionCompiler,
): ExactMoments {
  if (!observableNames.includes(name)) {
    const advice = suggestion(name, observableNames, `The observables are ${formatNames(observableNames)}.`);
    failAt(key, `${quote(name)} is not an observable. ${advice}`);
  }
  const { mean, variance } = asFields(value, ['mean', 'variance'], 'a mean or a variance, such as "{mean: exp(-t)}"');
  if (!mean && !variance) failAt(key, `Give ${quote(name)} a mean or a variance, or remove it from "exact".`);
  return {
    ...(mean && { mean: readClosedForm(mean, compiler) }),
    ...(variance && { variance: readClosedForm(variance, compiler) }),
  };
}

/** Returns the exact moments by the name of their observable. */
export function readExact(
  tree: Tree | undefined,
  observableNames: readonly string[],
  compiler: ExpressionCompiler,
): Definition['exact'] {
  const entries = asEntries(tree, 'exact moments by observable, such as "X: {mean: exp(-t)}"');
  return new Map(entries.map((entry) => [entry.name, readMoments(entry, observableNames, compiler)]));
}
