/** Correlated noises, and the difference between Itô's and Stratonovich's drift. */
import { PARAMETER, state, STATE, type Coefficients, type Definition } from '../model/definition.js';
import { add, constant, div, lt, max, mul, ONE, select, sqrt, sub, ZERO } from '../symbolic/build.js';
import { derivative, derivativesAlong } from '../symbolic/derivative.js';
import { hasMoreVariablesThan, topologicalOrder, type Node } from '../symbolic/node.js';
import { simplify } from '../symbolic/simplify.js';
import { once } from '../util/memo.js';

/** A pivot below this belongs to a noise that the earlier ones determine, but for f64's rounding. */
const SINGULAR = 1e-12;

/** A coefficient with more states has a sum in it. Its derivatives are taken by noise, and not by state. */
const MOST_STATES_APART = 16;

/** The keys that both have, in time that grows with the smaller. */
function common(a: Coefficients, b: Coefficients): number[] {
  const [few, many] = a.size <= b.size ? [a, b] : [b, a];
  return [...few.keys()].filter((key) => many.has(key));
}

export class Calculus {
  /** By state, when a bound has absorbed it although its noise does not vanish there. That noise then moves nothing. */
  readonly absorbed = new Map<number, Node>();
  /** For each noise, its correlations with others, in their order. */
  private readonly partners: ReadonlyMap<number, Node>[];
  /** The rows of a Cholesky factor, without its zeros. */
  private readonly factor: Map<number, Node>[] = [];

  constructor(private readonly definition: Definition) {
    const pairs = definition.noises.map((): [number, Node][] => []);
    for (const { noises, value } of definition.correlations)
      noises.forEach((k, side) => pairs[k].push([noises[1 - side], value]));
    this.partners = pairs.map((own) => new Map(own.sort(([a], [b]) => a - b)));
    this.partners.forEach((partners, k) => {
      const row = new Map<number, Node>();
      const dot = (other: Coefficients): Node =>
        add(...common(row, other).map((j) => mul(row.get(j) as Node, other.get(j) as Node)));
      // A row of the factor starts where that of the matrix does.
      const [first = k] = partners.keys();
      for (let l = first; l < k; l++) {
        const rest = sub(this.correlation(k, l), dot(this.factor[l]));
        const pivot = this.factor[l].get(l) as Node;
        if (rest !== ZERO) row.set(l, select(lt(0, pivot), div(rest, pivot), 0));
      }
      const square = sub(1, dot(row));
      this.factor.push(row.set(k, select(lt(SINGULAR, square), sqrt(max(square, 0)), 0)));
    });
  }

  correlation(k: number, l: number): Node {
    return k === l ? ONE : (this.partners[k].get(l) ?? ZERO);
  }

  /** A noise, and those that the model correlates with it. */
  correlatedWith(k: number): number[] {
    return [k, ...this.partners[k].keys()];
  }

  /** The model's noises from independent ones. */
  correlate(independent: (noise: number) => Node): Node[] {
    return this.factor.map((row) => add(...[...row].map(([l, weight]) => mul(weight, independent(l)))));
  }

  /** The rate of covariance of two sums of noises. */
  covariance(a: Coefficients, b: Coefficients): Node {
    const terms = [...a].flatMap(([k, x]) => {
      const related = this.partners[k].size ? [...b.keys()].filter((l) => this.correlation(k, l) !== ZERO) : [k];
      return related.map((l) => mul(this.correlation(k, l), x, b.get(l) ?? ZERO));
    });
    return terms.reduce((sum, term) => add(sum, simplify(term, PARAMETER)), ZERO);
  }

  /** The noise coefficients of a function of the states. The state `free` counts as never absorbed. */
  diffusionOf(expression: Node, free?: number): Coefficients {
    const total = new Map<number, Node>();
    for (const { value: j } of topologicalOrder([expression]).filter((node) => node.family === STATE)) {
      const isStill = j === free ? ZERO : (this.absorbed.get(j) ?? ZERO);
      const slope = derivative(expression, state(j));
      for (const [l, coefficient] of this.definition.states[j].diffusion) {
        const term = simplify(mul(slope, coefficient), PARAMETER);
        if (term !== ZERO) total.set(l, add(total.get(l) ?? ZERO, select(isStill, 0, term)));
      }
    }
    return total;
  }

  /** Itô's drift minus Stratonovich's, for the state `own` with these noise coefficients. */
  itoCorrection(diffusion: Coefficients, own: number): Node {
    const changes = (k: number, g: Node): Coefficients =>
      hasMoreVariablesThan(MOST_STATES_APART, g, STATE)
        ? new Map(this.correlatedWith(k).map((l) => [l, this.along(l)(g)]))
        : this.diffusionOf(g, own);
    return add(...[...diffusion].map(([k, g]) => this.covariance(new Map([[k, constant(0.5)]]), changes(k, g))));
  }

  /** Gives the coefficient of one noise in functions of the states. */
  private along(noise: number): (expression: Node) => Node {
    const directions = once(this, ['directions', this.absorbed.size], () => {
      const rates = this.definition.noises.map(() => new Map<Node, Node>());
      this.definition.states.forEach(({ diffusion }, j) => {
        for (const [l, size] of diffusion) rates[l].set(state(j), select(this.absorbed.get(j) ?? ZERO, 0, size));
      });
      return rates.map(derivativesAlong);
    });
    return directions[noise];
  }
}

export function weightedNoiseSum(coefficients: Coefficients, noises: readonly Node[]): Node {
  return add(...[...coefficients].map(([k, coefficient]) => mul(coefficient, noises[k])));
}

/** The derivative by a component's coordinate, which may be its logarithm. */
export function derivativeByCoordinate(
  expression: Node,
  { variable, logarithmic }: { variable: Node; logarithmic: boolean },
): Node {
  return mul(derivative(expression, variable), logarithmic ? variable : 1);
}
