/** The `observe` and `exact` sections. */
import { sanitiseText, formatNames, quote, suggestion } from '../../util/text.js';
import * as model from '../definition.js';
import { LIMITS } from '../limits.js';
import { asEntries, asFields, asText, commasBetween, assertAtMost } from '../read/shape.js';
import type { Entry, Tree } from '../read/tree.js';
import { assertUnambiguousCommas } from '../syntax/decimal-comma.js';
import { failAt } from '../syntax/span.js';
import { plainName } from '../syntax/typography.js';
import { pathContext, type ExpressionCompiler } from './expression-compiler.js';
import { graphsOfEvents, withGraphs } from './events.js';

function entriesOf(tree: Tree | undefined): readonly Entry[] {
  if (tree?.kind !== 'list') return asEntries(tree, 'observables by name, such as "call: max(S - K, 0)", or a list');
  assertUnambiguousCommas(commasBetween(tree.items), true);
  const seen = new Set<string>();
  return tree.items.map((item) => {
    const key = asText(item, 'an expression. To name observables, write "name: expression" without the dashes');
    const name = plainName(key.text.trim().replace(/\s+/g, ' '));
    if (seen.has(name)) failAt(key, `${quote(name)} is observed twice. Remove one of them.`);
    seen.add(name);
    return { name, key, value: key };
  });
}

export function readObservables(
  tree: Tree | undefined,
  states: readonly model.State[],
  events: readonly model.Event[],
  compiler: ExpressionCompiler,
): Pick<model.Definition, 'observables' | 'functionals' | 'events'> {
  const entries = entriesOf(tree);
  const keys = entries.map(({ key }) => key);
  assertAtMost(LIMITS.observables, 'observables', keys);
  const context = pathContext('an observable', model.FUNCTIONAL);
  const { graphs, calls } = compiler.functionals.extract([
    ...entries.map(({ value }) => compiler.expression(value, context)),
    ...graphsOfEvents(events),
  ]);
  const written = entries.map(({ name, key, value }, i) => {
    if (sanitiseText(name) !== name) failAt(key, 'The name of an observable cannot hold control characters.');
    return { name, expression: graphs[i], place: compiler.locate(value) };
  });
  return {
    observables: entries.length
      ? written
      : states.map(({ name, place }, i) => ({ name, expression: model.state(i), place })),
    functionals: calls,
    events: withGraphs(events, graphs.slice(entries.length)),
  };
}

function readClosedForm(tree: Tree, compiler: ExpressionCompiler): model.ClosedForm {
  const families = model.PARAMETER | model.TIME | model.FUNCTIONAL;
  const node = compiler.expression(tree, { what: 'an exact moment', families });
  const { graphs, calls } = compiler.functionals.extract([node]);
  if (calls.some(({ kind, argument }) => kind !== 'integral' || argument.families & model.STATE)) {
    failAt(
      tree,
      'The only functional in an exact moment is integral(f), where f depends on t and parameters but on no state.',
    );
  }
  return { expression: graphs[0], integrands: calls.map((call) => call.argument) };
}

function readMoments(
  { name, key, value }: Entry,
  names: readonly string[],
  compiler: ExpressionCompiler,
): model.ExactMoments {
  if (!names.includes(name)) {
    const advice = suggestion(name, names, `The observables are ${formatNames(names)}.`);
    failAt(key, `${quote(name)} is not an observable. ${advice}`);
  }
  const { mean, variance } = asFields(value, ['mean', 'variance'], 'a mean or a variance, such as "{mean: exp(-t)}"');
  if (!mean && !variance) failAt(key, `Give ${quote(name)} a mean or a variance, or remove it from "exact".`);
  return {
    ...(mean && { mean: readClosedForm(mean, compiler) }),
    ...(variance && { variance: readClosedForm(variance, compiler) }),
  };
}

/** `names` are those of the observables. */
export function readExact(
  tree: Tree | undefined,
  names: readonly string[],
  compiler: ExpressionCompiler,
): model.Definition['exact'] {
  const entries = asEntries(tree, 'exact moments by observable, such as "X: {mean: exp(-t)}"');
  return new Map(entries.map((entry) => [entry.name, readMoments(entry, names, compiler)]));
}
