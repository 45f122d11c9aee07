/**
 * Evaluates the polynomials of one region of an exercise rule (one band of payoffs at one date) on the host, and sums
 * the normal equations that correct them. The formulas are those that `ExerciseRule.evaluate` compiles. They run once
 * for each path at each date, so they work on typed arrays and allocate nothing.
 */
import { HistoryField } from '../../compile/exercise/auxiliary-programs.js';
import type { Basis } from '../../compile/exercise/basis.js';
import { MAX_DEVIATIONS, type Region } from '../../compile/exercise/rule.js';
import { once } from '../../util/memo.js';
import { clamp, upTo } from '../../util/numbers.js';
import type { NormalEquations } from './normal-equations.js';

/**
 * The number of paths whose terms are collected before they are summed. Each sum is then a short dot product, which is
 * faster than updating every sum in memory for every path.
 */
const BLOCK_PATHS = 32;

/**
 * The products from which the basis functions and the normal equations are computed. A path's terms are the basis
 * functions, the residual, and the residual times the increment of each hedged noise.
 */
interface Products {
  /** Basis function i, except for the constant, is the function `parents[i]` times the variable `factors[i]`. */
  readonly parents: Int32Array;
  readonly factors: Int32Array;
  /** Each sum is of the product of two terms, whose indices these are. */
  readonly pairs: readonly (readonly [number, number])[];
  /** For each number of the normal equations, the index of its sum. */
  readonly positions: NormalEquations;
}

function findProducts({ powers, noises, hedged }: Basis): Products {
  // A basis is sorted by degree, so it has each function's divisors before the function itself.
  const names = powers.map(String);
  const factors = powers.map((exponents) => exponents.findIndex((power) => power > 0));
  const parents = powers.map((exponents, i) =>
    names.indexOf(String(exponents.map((power, variable) => power - Number(variable === factors[i])))),
  );

  const pairs: [number, number][] = [];
  const addSum = (left: number, right: number): number => pairs.push([left, right]) - 1;
  // Many elements of the Gram matrix are the same monomial, which is summed only once.
  const monomials = new Map<string, number>();
  const gramPosition = (i: number, k: number): number => {
    const name = String(powers[i].map((power, variable) => power + powers[k][variable]));
    if (!monomials.has(name)) monomials.set(name, addSum(i, k));
    return monomials.get(name) as number;
  };
  const residual = powers.length;
  const positions = {
    gram: powers.map((_, i) => powers.map((_, k) => gramPosition(i, k))),
    rightHandSides: [
      powers.map((_, i) => addSum(i, residual)),
      ...noises.map((_, j) => upTo(hedged).map((i) => addSum(i, residual + 1 + j))),
    ],
    squaredResiduals: addSum(residual, residual),
  };
  return { parents: Int32Array.from(parents), factors: Int32Array.from(factors), pairs, positions };
}

/** One region's polynomials, with their values on the latest path and the sums over the paths that were added. */
export class RegionPolynomials {
  /** The value of waiting minus max(payoff, 0), as the region predicts it for the latest path. */
  premium = 0;
  /** What the hedge earns on the latest path, from this date to the next. */
  earnings = 0;

  private readonly products: Products;
  private readonly centres: Float64Array;
  private readonly scales: Float64Array;
  /** The coefficients of the premium, followed by those of each holding. */
  private readonly coefficients: Float64Array;
  private readonly standardised: Float64Array;
  private readonly functions: Float64Array;
  private readonly increments: Float64Array;
  /** For each term, its values on the `pendingPaths` paths that are not in `sums` yet. */
  private readonly block: Float64Array;
  private pendingPaths = 0;
  private readonly sums: Float64Array;

  constructor(
    private readonly basis: Basis,
    { centres, scales, premium, holdings }: Region,
  ) {
    this.products = once(basis, 'products', () => findProducts(basis));
    this.centres = Float64Array.from(centres);
    this.scales = Float64Array.from(scales);
    this.coefficients = Float64Array.from(premium.concat(...holdings));
    this.standardised = new Float64Array(centres.length);
    this.functions = new Float64Array(premium.length).fill(1);
    this.increments = new Float64Array(holdings.length);
    this.block = new Float64Array((premium.length + 1 + holdings.length) * BLOCK_PATHS);
    this.sums = new Float64Array(this.products.pairs.length);
  }

  /** Evaluates a path whose history starts at the position `at`, in `now` for this date and in `next` for the next. */
  evaluate(now: Float64Array, next: Float64Array, at: number): void {
    const { centres, scales, coefficients, standardised, functions, increments } = this;
    const { parents, factors } = this.products;
    const { hedged } = this.basis;
    const variablesAt = at + HistoryField.variables;
    for (let i = 0; i < centres.length; i++)
      standardised[i] = clamp((now[variablesAt + i] - centres[i]) * scales[i], -MAX_DEVIATIONS, MAX_DEVIATIONS);

    let premium = coefficients[0];
    for (let i = 1; i < functions.length; i++) {
      functions[i] = functions[parents[i]] * standardised[factors[i]];
      premium += coefficients[i] * functions[i];
    }
    let earnings = 0;
    const noisesAt = variablesAt + centres.length;
    for (let j = 0, position = functions.length; j < increments.length; j++) {
      let holding = 0;
      for (let i = 0; i < hedged; i++) holding += coefficients[position++] * functions[i];
      increments[j] = next[noisesAt + j] - now[noisesAt + j];
      if (Number.isFinite(holding)) earnings += holding * increments[j];
    }
    this.premium = premium;
    this.earnings = earnings;
  }

  /** Adds the latest path to the sums. */
  add(residual: number): void {
    const { functions, increments, block } = this;
    let at = this.pendingPaths;
    for (let i = 0; i < functions.length; i++, at += BLOCK_PATHS) block[at] = functions[i];
    block[at] = residual;
    for (let j = 0; j < increments.length; j++) block[at + (j + 1) * BLOCK_PATHS] = residual * increments[j];
    if (++this.pendingPaths === BLOCK_PATHS) this.sumBlock();
  }

  /** Returns the sums over the paths that were added. */
  equations(): NormalEquations {
    this.sumBlock();
    const { gram, rightHandSides, squaredResiduals } = this.products.positions;
    const sumsAt = (positions: readonly number[]): number[] => positions.map((position) => this.sums[position]);
    return {
      gram: gram.map(sumsAt),
      rightHandSides: rightHandSides.map(sumsAt),
      squaredResiduals: this.sums[squaredResiduals],
    };
  }

  private sumBlock(): void {
    const { block, sums, pendingPaths } = this;
    const { pairs } = this.products;
    for (let m = 0; m < pairs.length; m++) {
      const left = pairs[m][0] * BLOCK_PATHS;
      const right = pairs[m][1] * BLOCK_PATHS;
      let sum = 0;
      for (let path = 0; path < pendingPaths; path++) sum += block[left + path] * block[right + path];
      sums[m] += sum;
    }
    this.pendingPaths = 0;
  }
}
