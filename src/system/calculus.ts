/**
 * The stochastic calculus of a model, on expression graphs: it correlates the noises, finds the noise coefficients of a
 * function of the states, and converts between the Itô and Stratonovich drifts.
 *
 * In the formulas, g_jk is the coefficient of noise k in the equation of state j, rho_kl is the correlation of two
 * noises, and L_k = sum_j g_jk d/dX_j is the derivative along noise k.
 */
import { PARAMETER, state, STATE, type Coefficients, type Definition } from '../model/definition.js';
import { add, constant, div, lt, max, mul, ONE, select, sqrt, sub, ZERO } from '../symbolic/build.js';
import { derivative, derivativesAlong } from '../symbolic/derivative.js';
import { hasMoreVariablesThan, topologicalOrder, type Node } from '../symbolic/node.js';
import { simplify } from '../symbolic/simplify.js';
import { once } from '../util/memo.js';

/**
 * A squared Cholesky pivot below this is zero apart from f64 rounding. The noise of that row is then a combination of
 * the noises with lower indices.
 */
const MIN_SQUARED_PIVOT = 1e-12;

/**
 * The most states in a coefficient that is differentiated by each state separately. One with more contains a long sum,
 * and it is cheaper to differentiate it once along each noise.
 */
const MAX_PARTIAL_DERIVATIVES = 16;

/** Builds the dot product of two sparse rows. It takes time in proportion to the shorter one. */
function sparseDot(a: Coefficients, b: Coefficients): Node {
  const [shorter, longer] = a.size <= b.size ? [a, b] : [b, a];
  const commonKeys = [...shorter.keys()].filter((key) => longer.has(key));
  return add(...commonKeys.map((key) => mul(a.get(key) as Node, b.get(key) as Node)));
}

/** The operations of stochastic calculus for one model. */
export class Calculus {
  /**
   * Maps a state to the condition that it has been absorbed at a bound where its noise coefficient is not zero. While
   * the condition holds, that noise does not move the state. `buildSystem` fills this in.
   */
  readonly absorbed = new Map<number, Node>();
  /** For each noise, its declared correlations with other noises, in increasing order of those noises. */
  private readonly correlations: ReadonlyMap<number, Node>[];
  /** The rows of the Cholesky factor of the correlation matrix, without their zeros. */
  private readonly choleskyRows: Coefficients[] = [];

  constructor(private readonly definition: Definition) {
    const entries = definition.noises.map((): [number, Node][] => []);
    for (const { noises, value } of definition.correlations) {
      const [k, l] = noises;
      entries[k].push([l, value]);
      entries[l].push([k, value]);
    }
    this.correlations = entries.map((row) => new Map(row.sort(([a], [b]) => a - b)));
    for (const k of definition.noises.keys()) this.choleskyRows.push(this.choleskyRow(k));
  }

  /** Computes row k of the Cholesky factor from the earlier rows. The correlation matrix may be singular. */
  private choleskyRow(k: number): Coefficients {
    const row = new Map<number, Node>();
    // The row is zero before the first column in which the correlation matrix has an entry.
    const [firstColumn = k] = this.correlations[k].keys();
    for (let l = firstColumn; l < k; l++) {
      const residual = sub(this.correlation(k, l), sparseDot(row, this.choleskyRows[l]));
      const pivot = this.choleskyRows[l].get(l) as Node;
      if (residual !== ZERO) row.set(l, select(lt(0, pivot), div(residual, pivot), 0));
    }
    const squaredPivot = sub(1, sparseDot(row, row));
    row.set(k, select(lt(MIN_SQUARED_PIVOT, squaredPivot), sqrt(max(squaredPivot, 0)), 0));
    return row;
  }

  /** Returns rho_kl, which is an expression of the parameters. */
  correlation(k: number, l: number): Node {
    return k === l ? ONE : (this.correlations[k].get(l) ?? ZERO);
  }

  /** Lists noise k itself, followed by the noises that the model correlates with it. */
  correlatedWith(k: number): number[] {
    return [k, ...this.correlations[k].keys()];
  }

  /** Builds the model's correlated noises by multiplying independent ones by the Cholesky factor. */
  correlate(independent: (noise: number) => Node): Node[] {
    return this.choleskyRows.map((row) => add(...[...row].map(([l, weight]) => mul(weight, independent(l)))));
  }

  /** Builds sum_kl rho_kl a_k b_l, the covariance per unit of time of sum_k a_k dW_k and sum_l b_l dW_l. */
  covariance(a: Coefficients, b: Coefficients): Node {
    const terms = [...a].flatMap(([k, coefficient]) => {
      const isIndependent = this.correlations[k].size === 0;
      const correlated = isIndependent ? [k] : [...b.keys()].filter((l) => this.correlation(k, l) !== ZERO);
      return correlated.map((l) => mul(this.correlation(k, l), coefficient, b.get(l) ?? ZERO));
    });
    return terms.reduce((sum, term) => add(sum, simplify(term, PARAMETER)), ZERO);
  }

  /**
   * Returns L_l f for each noise l, which are the noise coefficients of a function f of the states by Itô's lemma. A
   * state contributes nothing while it is absorbed, except for the state with the index `neverAbsorbed`.
   */
  diffusionOf(expression: Node, neverAbsorbed?: number): Coefficients {
    const diffusion = new Map<number, Node>();
    for (const { value: j } of topologicalOrder([expression]).filter((node) => node.family === STATE)) {
      const isAbsorbed = j === neverAbsorbed ? ZERO : (this.absorbed.get(j) ?? ZERO);
      const partialDerivative = derivative(expression, state(j));
      for (const [l, coefficient] of this.definition.states[j].diffusion) {
        const term = simplify(mul(partialDerivative, coefficient), PARAMETER);
        if (term !== ZERO) diffusion.set(l, add(diffusion.get(l) ?? ZERO, select(isAbsorbed, 0, term)));
      }
    }
    return diffusion;
  }

  /**
   * Builds the Itô drift minus the Stratonovich drift, (1/2) sum_kl rho_kl L_l g_k, for the state with this index and
   * the noise coefficients g_k.
   */
  itoCorrection(diffusion: Coefficients, stateIndex: number): Node {
    const derivativesOf = (k: number, coefficient: Node): Coefficients =>
      hasMoreVariablesThan(MAX_PARTIAL_DERIVATIVES, coefficient, STATE)
        ? new Map(this.correlatedWith(k).map((l) => [l, this.derivativeAlong(l)(coefficient)]))
        : this.diffusionOf(coefficient, stateIndex);
    const terms = [...diffusion].map(([k, coefficient]) =>
      this.covariance(new Map([[k, constant(0.5)]]), derivativesOf(k, coefficient)),
    );
    return add(...terms);
  }

  /**
   * Returns the operator L_k for one noise. It remembers its results, so a sum in many equations is differentiated
   * once.
   */
  private derivativeAlong(noise: number): (expression: Node) => Node {
    const operators = once(this, ['directions', this.absorbed.size], () => {
      const directions = this.definition.noises.map(() => new Map<Node, Node>());
      this.definition.states.forEach(({ diffusion }, j) => {
        for (const [l, coefficient] of diffusion) {
          directions[l].set(state(j), select(this.absorbed.get(j) ?? ZERO, 0, coefficient));
        }
      });
      return directions.map(derivativesAlong);
    });
    return operators[noise];
  }
}

/** Builds sum_k coefficients[k] * noises[k]. */
export function weightedNoiseSum(coefficients: Coefficients, noises: readonly Node[]): Node {
  return add(...[...coefficients].map(([k, coefficient]) => mul(coefficient, noises[k])));
}

/**
 * Differentiates by a component's coordinate, which is the number that a method integrates: X itself or its logarithm.
 * For a logarithm, the result is X df/dX.
 */
export function derivativeByCoordinate(
  expression: Node,
  { variable, logarithmic }: { variable: Node; logarithmic: boolean },
): Node {
  return mul(derivative(expression, variable), logarithmic ? variable : 1);
}
