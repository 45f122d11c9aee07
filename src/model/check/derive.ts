/** Reads the `derive` section, whose entries are functions of the means, variances and covariances of observables. */
import { formatNames, quote, sanitiseText, suggestion } from '../../util/text.js';
import { PARAMETER, STATISTIC, TIME, type Definition, type EnsembleStatistic, type Observable } from '../definition.js';
import { LIMITS } from '../limits.js';
import { asEntries, assertAtMost, type NamedValue } from '../read/shape.js';
import type { Entry, Tree } from '../read/tree.js';
import { isName } from '../syntax/lexer.js';
import type { Syntax } from '../syntax/parser.js';
import { failAt } from '../syntax/span.js';
import { CONSTANTS, FUNCTIONS } from './builtins.js';
import type { Context, ExpressionCompiler } from './expression-compiler.js';
import { STATISTIC_FUNCTIONS } from './statistic-calls.js';

const DERIVED_CONTEXT: Context = {
  description: 'a derived value',
  allowedFamilies: PARAMETER | TIME | STATISTIC,
  advice: 'Name it under "observe", and use mean() or variance() of that name.',
};

/** Returns the entries of the section, whose values have not been compiled yet. */
export function declareDerived(tree: Tree | undefined): readonly Entry[] {
  const entries = asEntries(tree, 'derived values by name, such as "fano: variance(M)/mean(M)"');
  const keys = entries.map(({ key }) => key);
  assertAtMost(LIMITS.observables, 'derived values', keys);
  return entries;
}

/** Returns the derived values that others may use by name: those whose name means nothing else in the model. */
export function referableDerived(entries: readonly Entry[], declaredNames: ReadonlySet<string>): NamedValue[] {
  const isTaken = (name: string): boolean =>
    name === 't' || [declaredNames, FUNCTIONS, CONSTANTS, STATISTIC_FUNCTIONS].some((names) => names.has(name));
  return entries.flatMap(({ name, key, value }) => (isName(name) && !isTaken(name) ? { name, span: key, value } : []));
}

/** Resolves the arguments of a call such as `covariance(a, b)` to observables. */
function resolveStatistic(call: Syntax, observables: readonly Observable[]): EnsembleStatistic {
  const names = observables.map(({ name }) => name);
  const indices = call.args.map(({ token }) => {
    if (names.includes(token.text)) return names.indexOf(token.text);
    const advice = suggestion(token.text, names, `The observables are ${formatNames(names)}.`);
    return failAt(token, `${quote(token.text)} is not an observable. ${advice}`);
  });
  const [x, y = x] = indices;
  if (observables[x].condition !== observables[y].condition) {
    failAt(
      call,
      `${names[x]} and ${names[y]} are taken over different paths, so they have no covariance. Give them the same condition.`,
    );
  }
  return { observables: call.token.text === 'mean' ? [x] : [x, y] };
}

/** Compiles the derived values, and returns them with the statistics that they read. */
export function readDerived(
  entries: readonly Entry[],
  observables: readonly Observable[],
  compiler: ExpressionCompiler,
): Pick<Definition, 'derived' | 'statistics'> {
  const observableNames = new Set(observables.map(({ name }) => name));
  const derived = entries.map(({ name, key, value }) => {
    if (sanitiseText(name) !== name)
      failAt(key, 'The name of a derived value cannot contain control characters. Remove them.');
    if (observableNames.has(name))
      failAt(key, `${quote(name)} is already the name of an observable. Rename one of them.`);
    return { name, expression: compiler.compile(value, DERIVED_CONTEXT), place: compiler.locate(value) };
  });
  return { derived, statistics: compiler.statistics.calls.map((call) => resolveStatistic(call, observables)) };
}
