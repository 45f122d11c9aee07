/**
 * Handles the calls `mean(a)`, `variance(a)` and `covariance(a, b)` under `derive`. Their arguments are the names of
 * observables, which have a namespace of their own and no value in an expression.
 */
import type { Node } from '../../symbolic/node.js';
import { statistic } from '../definition.js';
import type { Syntax } from '../syntax/parser.js';
import { failAt } from '../syntax/span.js';
import { checkArguments } from './builtins.js';

/** The arguments of each function. */
export const STATISTIC_FUNCTIONS: ReadonlyMap<string, readonly string[]> = new Map([
  ['mean', ['observable']],
  ['variance', ['observable']],
  ['covariance', ['observable', 'observable']],
]);

/** Returns whether a piece of syntax calls one of the functions. `notation/` marks their names only under `derive`. */
export const isStatisticCall = ({ kind, token }: Syntax): boolean => kind === 'call' && !!token.isStatistic;

/** Returns the nodes of an expression without the arguments of such calls. Throws if an argument is not a name. */
export function withoutObservableNames(nodes: readonly Syntax[]): readonly Syntax[] {
  const calls = nodes.filter(isStatisticCall);
  for (const call of calls) {
    const usage = STATISTIC_FUNCTIONS.get(call.token.text) as readonly string[];
    checkArguments(call, { usage: usage.join(', '), minArguments: usage.length, maxArguments: usage.length });
    const formula = call.args.find(({ kind }) => kind !== 'name');
    if (formula)
      failAt(
        formula,
        `${call.token.text}() takes the name of an observable. Give this formula a name under "observe".`,
      );
  }
  const names = new Set(calls.flatMap(({ args }) => args));
  return names.size ? nodes.filter((syntax) => !names.has(syntax)) : nodes;
}

/** Collects the distinct calls. They are resolved later, once the observables have been read. */
export class StatisticTable {
  readonly calls: Syntax[] = [];
  private readonly indices = new Map<string, number>();

  /** Returns the graph variable that stands for the value of a call. */
  variableFor(call: Syntax): Node {
    const key = JSON.stringify([call, ...call.args].map(({ token }) => token.text));
    if (!this.indices.has(key)) this.indices.set(key, this.calls.push(call) - 1);
    return statistic(this.indices.get(key) as number);
  }
}
