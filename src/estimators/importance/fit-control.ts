/**
 * Fits a control to weighted paths, which is one step of the cross-entropy method. The fit maximises the weighted
 * likelihood of the paths under the control. For a noise, that is a least-squares regression of its increments on the
 * control's basis functions (Zhang, Wang, Hartmann, Weber and Schütte, 2014). For a jump rate, it is a Poisson
 * regression of the numbers of jumps (Daigle, Roh, Gillespie and Petzold, 2011).
 *
 * Each number that is fitted to n effective paths adds about 1/n to the logarithm of the weights' variance. So the
 * tables are smoothed and shrunk, as far as Akaike's criterion says, and a driver that does not help is left alone.
 */
import { MAX_LOG_RATE } from '../../compile/importance/control.js';
import type { Way } from '../../compile/importance/measure.js';
import { clamp, total } from '../../util/numbers.js';
import { buildDesign, type Design, type FitScope, type WeightedPath } from './control-basis.js';
import { PenalisedRegression } from './penalised-regression.js';

/** Newton's method for a rate starts from the best constant. It takes this many steps, of at most `maxChange` each. */
const NEWTON = { steps: 4, maxChange: 2 };

/** Returns Kish's effective sample size, (Σw)² / Σw². */
export const effectiveSize = (weights: readonly number[]): number =>
  total(weights) ** 2 / total(weights.map((weight) => weight * weight)) || 0;

/**
 * A fit thins out the paths that have less than this fraction of an effective path's weight, Σw² / Σw. That raises Σw²
 * by at most the same fraction, and leaves at most four paths for each effective one.
 */
const THINNING_FRACTION = 1 / 4;

/**
 * Returns the paths with the light ones thinned out by systematic resampling: the few that are kept carry the weight of
 * the others. A fit takes time for every path, and most paths can have almost no weight.
 */
export function thinned(paths: readonly WeightedPath[]): WeightedPath[] {
  const weights = paths.map(({ weight }) => weight);
  const minWeight = (THINNING_FRACTION * total(weights)) / effectiveSize(weights);
  let carried = minWeight / 2;
  return paths.flatMap(({ path, weight }) => {
    if (!(weight < minWeight)) return { path, weight };
    carried += weight;
    if (carried < minWeight) return [];
    carried -= minWeight;
    return { path, weight: minWeight };
  });
}

/** The regressions of all drivers in one phase. */
class PhaseFit {
  private readonly rows: Int32Array;
  /** The effective number of the paths that have a step in this phase. */
  private readonly effectivePaths: number;
  /** The sum of their weights. */
  private readonly totalWeight: number;
  private noiseRegression?: PenalisedRegression;

  constructor(
    private readonly way: Way,
    private readonly design: Design,
    private readonly weighted: readonly WeightedPath[],
    phase: number,
  ) {
    this.rows = design.phases.map((_, row) => row).filter((row) => design.phases[row] === phase);
    const weights = [...new Set(this.rows.map((row) => design.paths[row]))].map((path) => weighted[path].weight);
    this.effectivePaths = effectiveSize(weights);
    this.totalWeight = total(weights);
  }

  /** Returns the values of a driver's tables. */
  fit(driver: number): Float64Array {
    const { source, law } = this.way.drivers[driver];
    const responses = this.weightedColumn(({ path, weight }, step) => weight * path.response(step, driver));
    const exposures = this.weightedColumn(
      ({ path, weight }, step) => weight * Math.max(path.exposure(step, driver), 0),
    );
    const none = new Float64Array(this.way.control.coefficients);
    if (!exposures.some(Boolean)) return none;
    if (law === 'rate') return this.fitRate(responses, exposures, none);
    // All noises have the same exposure, which is the time.
    const regression =
      source === 'noise' ? (this.noiseRegression ??= this.regression(exposures)) : this.regression(exposures);
    const { coefficients, score } = regression.bestFit(this.project(responses));
    return score > 0 ? coefficients : none;
  }

  private fitRate(counts: Float64Array, exposures: Float64Array, none: Float64Array): Float64Array {
    const sumOf = (column: Float64Array): number => column.reduce((a, b) => a + b);
    // Half a jump is added on both sides, so that a process which never jumped keeps a positive rate.
    const prior = (0.5 * this.totalWeight) / this.effectivePaths;
    let coefficients = none
      .slice()
      .fill(Math.log((sumOf(counts) + prior) / (sumOf(exposures) + prior)), 0, this.way.control.terms[0].knots);
    let cost = 0;
    for (let step = 0; step < NEWTON.steps; step++) {
      const controls = this.controls(coefficients);
      const expected = exposures.map((exposure, i) => exposure * Math.exp(controls[i]));
      const workingResponses = counts.map((count, i) => count - expected[i] + expected[i] * controls[i]);
      const best = this.regression(expected).bestFit(this.project(workingResponses));
      const change = this.controls(best.coefficients).reduce(
        (most, u, i) => Math.max(most, Math.abs(u - controls[i])),
        0,
      );
      const fraction = Math.min(NEWTON.maxChange / change, 1);
      coefficients = coefficients.map((c, i) => c + fraction * (best.coefficients[i] - c));
      ({ cost } = best);
    }
    const gain = sumOf(this.controls(coefficients).map((u, i) => u * counts[i] - Math.expm1(u) * exposures[i]));
    return gain > cost ? coefficients : none;
  }

  private weightedColumn(valueOf: (path: WeightedPath, step: number) => number): Float64Array {
    const { design, weighted, rows } = this;
    const column = new Float64Array(rows.length);
    for (let i = 0; i < rows.length; i++) column[i] = valueOf(weighted[design.paths[rows[i]]], design.steps[rows[i]]);
    return column;
  }

  /** Returns the logarithm of the factor on a rate in each step. */
  private controls(coefficients: Float64Array): Float64Array {
    const {
      rows,
      design: { width, indices, values },
    } = this;
    const controls = new Float64Array(rows.length);
    for (let i = 0; i < rows.length; i++) {
      let sum = 0;
      for (let at = rows[i] * width; at < (rows[i] + 1) * width; at++) sum += values[at] * coefficients[indices[at]];
      controls[i] = clamp(sum, -MAX_LOG_RATE, MAX_LOG_RATE);
    }
    return controls;
  }

  /** Returns the sum over the steps of a column times each basis function. */
  private project(column: Float64Array): Float64Array {
    const {
      rows,
      design: { width, indices, values },
    } = this;
    const sums = new Float64Array(this.way.control.coefficients);
    for (let i = 0; i < rows.length; i++)
      for (let at = rows[i] * width; at < (rows[i] + 1) * width; at++) sums[indices[at]] += column[i] * values[at];
    return sums;
  }

  /**
   * Returns the regression whose Gram matrix sums a column times each product of two basis functions over the steps.
   */
  private regression(column: Float64Array): PenalisedRegression {
    const {
      rows,
      design: { width, indices, values },
    } = this;
    const size = this.way.control.coefficients;
    const lower = new Float64Array(size * size);
    for (let i = 0; i < rows.length; i++) {
      const start = rows[i] * width;
      for (let a = start; a < start + width; a++) {
        const product = column[i] * values[a];
        const rowAt = indices[a] * size;
        for (let b = start; b <= a; b++) lower[rowAt + indices[b]] += product * values[b];
      }
    }
    const pathInformation = column.reduce((a, b) => a + b) / this.effectivePaths;
    return new PenalisedRegression(
      this.way.control.terms,
      lower,
      pathInformation,
      this.totalWeight / this.effectivePaths,
    );
  }
}

/** Returns the numbers of the control that makes the weighted paths likely. It keeps the scales of r from `earlier`. */
export function fitControl(
  way: Way,
  earlier: readonly number[],
  paths: readonly WeightedPath[],
  scope: FitScope,
): number[] {
  const { control, drivers } = way;
  const numbers = [...earlier];
  const kept = thinned(paths);
  const totalWeight = total(kept.map(({ weight }) => weight));
  const weighted = kept.map(({ path, weight }) => ({ path, weight: weight / totalWeight }));
  const design = buildDesign(way, numbers, weighted, scope);
  // A steady control is fitted as if all steps were at the start, so its tables in time repeat their first value.
  const steadyTerms = scope.isSteady ? control.terms.filter(({ argument }) => argument === 0) : [];
  for (let phase = 0; phase < control.phases; phase++) {
    const phaseFit = new PhaseFit(way, design, weighted, phase);
    for (const driver of drivers.keys()) {
      const tables = phaseFit.fit(driver);
      for (const { start, knots } of steadyTerms) tables.fill(tables[start], start, start + knots);
      for (const [i, value] of tables.entries()) numbers[control.tablesOf(phase, driver) + i] = Math.fround(value) || 0;
    }
  }
  return numbers;
}
