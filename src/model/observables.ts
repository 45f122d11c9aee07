/**
 * Completes a model's list of observables with auxiliary ones. They come after those that the model lists, and no
 * result reports them. Since they are ordinary observables in every other respect, the compiler, the pilot and the
 * sensitivities handle conditions and derived values without knowing of them. There are three kinds:
 *
 * - The indicator of each condition after `given`. It is the weight of a path in the statistics that it conditions.
 * - The constant 1, which is the weight of the other observables in a model that has a condition.
 * - The product xy for each `variance` or `covariance` under `derive`, whose sensitivity needs that of E[xy].
 */
import { mul, ONE } from '../symbolic/build.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';
import { once } from '../util/memo.js';
import { STATISTIC, type Definition, type EnsembleStatistic, type Observable } from './definition.js';

/** Returns the observables that results report, which are the first in the model's list. */
export const reportedObservables = ({ observables }: Pick<Definition, 'observables'>): readonly Observable[] =>
  once(observables, 'reported', () => observables.filter(({ isAuxiliary }) => !isAuxiliary));

/** Returns whether any observable is conditional. */
export const hasConditions = ({ observables }: Pick<Definition, 'observables'>): boolean =>
  once(observables, 'has conditions', () => observables.some(({ condition }) => condition));

/** Returns the product of the two observables of a covariance. */
const productOf = (observables: readonly Observable[], { observables: [x, y] }: EnsembleStatistic): Node =>
  mul(observables[x].expression, observables[y].expression);

/** Returns `observables`, followed by the auxiliary ones that they and the `statistics` under `derive` need. */
export function withAuxiliaryObservables(
  observables: readonly Observable[],
  statistics: readonly EnsembleStatistic[],
): Observable[] {
  const added = new Map<Node, Observable>();
  const add = (expression: Node, name: string, { place }: Observable): void => {
    if (!added.has(expression)) added.set(expression, { name, expression, place, isAuxiliary: true });
  };
  for (const observable of observables)
    if (observable.condition) add(observable.condition, `the condition of ${observable.name}`, observable);
  if (added.size) add(ONE, 'the constant 1', observables[0]);
  for (const statistic of statistics) {
    const [x, y] = statistic.observables.map((index) => observables[index]);
    if (y) add(productOf(observables, statistic), `the product of ${x.name} and ${y.name}`, x);
  }
  return [...observables, ...added.values()];
}

/** Returns the index of the auxiliary observable that `withAuxiliaryObservables` added for an expression. */
function auxiliaryIndex({ observables }: Definition, expression: Node): number {
  const indices = once(observables, 'auxiliary', () => new Map(observables.map((o, i) => [o.expression, i])));
  // The map keeps the last observable with each expression, and the auxiliary ones come last.
  return indices.get(expression) as number;
}

/** Returns the index of the indicator that weights an observable. It is undefined in a model without conditions. */
export const indicatorOf = (definition: Definition, observable: number): number | undefined =>
  hasConditions(definition)
    ? auxiliaryIndex(definition, definition.observables[observable].condition ?? ONE)
    : undefined;

/** Returns the index of the auxiliary observable that is the product of the two observables of a covariance. */
export const productIndexOf = (definition: Definition, statistic: EnsembleStatistic): number =>
  auxiliaryIndex(definition, productOf(definition.observables, statistic));

/**
 * Returns the names of the estimands, which `--error` can apply to: the reported observables and the derived values.
 */
export const estimandNames = (definition: Definition): string[] =>
  [...reportedObservables(definition), ...definition.derived].map(({ name }) => name);

/**
 * Returns the observables whose statistics make up an estimand. That of `x given c` also rests on the indicator of c.
 */
export function observablesBehind(definition: Definition, estimand: number): number[] {
  const derived = definition.derived[estimand - reportedObservables(definition).length];
  const inputs = topologicalOrder(derived ? [derived.expression] : []).filter(({ family }) => family === STATISTIC);
  const observables = derived ? inputs.flatMap(({ value }) => definition.statistics[value].observables) : [estimand];
  const indicators = observables.flatMap((i) =>
    definition.observables[i].condition ? (indicatorOf(definition, i) ?? []) : [],
  );
  return [...new Set([...observables, ...indicators])];
}
