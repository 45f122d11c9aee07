/**
 * The sums from which weighted moments, and any function of several moments, get their values and standard errors.
 *
 * A moment is the mean of a channel x, or the covariance of two channels x and y. With w the weight of a path
 * (`weights.ts`), both are functions of the means of four products, w, wx, wy and wxy, which together form a block. To
 * first order, the error of a moment is a linear combination of the errors of those means (the delta method), and so is
 * that of a function of moments. Its variance therefore follows from the sums of the products of two blocks' terms.
 *
 * A sample is one path, or an antithetic pair. With Sobol points, errors come instead from the scatter between the
 * scrambles, which are independent randomisations of the points. All values here are standardised.
 */
import { add, mul, ZERO } from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import { InputError } from '../util/errors.js';
import { dot, total, upTo } from '../util/numbers.js';
import { scrambledErrorFloor, SUM_PRECISION } from './precision.js';
import { sampleValues, sumsPerOperand, TERMS_PER_ROW, type Reduction } from './reduction.js';
import { scrambleMeans, standardError } from './scrambles.js';
import type { JointEstimates, Moment, PointEstimate, StatisticContext, SumsReading } from './statistic.js';
import { combinedOrigin } from './sums.js';

const KEY = 'joint';
/** The positions of the products in a block, and of their sums in the first row of a pair of blocks. */
const [W, WX, WY, WXY] = upTo(TERMS_PER_ROW);
/** With importance sampling, a last row starts with the sum of (wx)⁴. */
const FOURTH_POWER = 5 * TERMS_PER_ROW;
/** With this many pairs, the partial sums of one group of paths at one output fill a GPU's portable buffer. */
const MAX_PAIRS = 4096;
/** The limit on the pairs times the outputs, at which the sums take 200 MB. */
const MAX_PAIRS_OVER_OUTPUTS = 1e6;

/** The channels x and y of a block. A mean uses the block of its variance. */
type Block = readonly [x: number, y: number];
const blockOf = ([x, y = x]: Moment): Block => [x, y];

/** Returns the rows of terms for a pair of blocks: the first block's products, and each of them times the second's. */
function pairTerms(sampleSize: number, weightFactors: number, hasRatio: boolean): Node[][] {
  const width = weightFactors + 2;
  const paths = sampleValues(sampleSize, 2 * width);
  const [first, second] = [0, width].map((start) => {
    const byPath = paths.map((values) => {
      const w = mul(...values.slice(start, start + weightFactors));
      const [x, y] = values.slice(start + weightFactors);
      // Without weights, w is 1 and has no error, so it needs no sum.
      return [weightFactors ? w : ZERO, mul(w, x), mul(w, y), mul(mul(w, x), y)];
    });
    return upTo(TERMS_PER_ROW).map((k) => add(...byPath.map((products) => products[k])));
  });
  const square = mul(first[WX], first[WX]);
  const rows = [first, ...first.map((a) => second.map((b) => mul(a, b)))];
  return hasRatio ? [...rows, [mul(square, square), ZERO, ZERO, ZERO]] : rows;
}

/** The pairs of blocks that a run sums. */
export class JointLayout {
  readonly reduction: Reduction;
  private readonly pairs = new Map<string, number>();

  /** Each of `groups` lists the moments that one quantity depends on. */
  constructor({ weights, sampleSize, scrambles, times }: StatisticContext, groups: readonly (readonly Moment[])[]) {
    const operands: number[][] = [];
    const addPair = (a: Block, b: Block): void => {
      if (this.pairs.has(`${a} ${b}`) || this.pairs.has(`${b} ${a}`)) return;
      this.pairs.set(`${a} ${b}`, operands.length);
      operands.push([a, b].flatMap((block) => [...weights.padded(block[0]), ...block]));
      if (operands.length <= MAX_PAIRS && operands.length * times.length <= MAX_PAIRS_OVER_OUTPUTS) return;
      throw new InputError(
        'The errors of the conditional and derived values need the covariances of too many pairs of statistics. The ' +
          `limits are ${MAX_PAIRS} pairs, and ${MAX_PAIRS_OVER_OUTPUTS} over all outputs. Observe a sum instead of ` +
          'summing many means, or use a larger --every.',
      );
    };
    for (const blocks of groups.map((moments) => moments.map(blockOf)))
      for (const a of blocks) for (const b of scrambles ? [a] : blocks) addPair(a, b);
    const rows = pairTerms(sampleSize, weights.padded(0).length, weights.ratio !== undefined);
    this.reduction = { key: KEY, operands, rows, auditedTerms: TERMS_PER_ROW };
  }

  /** Returns the index at which the sums of two blocks start, or NaN if they are stored in the other order. */
  startOf(output: number, a: Block, b: Block): number {
    return (output * this.pairs.size + (this.pairs.get(`${a} ${b}`) ?? NaN)) * sumsPerOperand(this.reduction);
  }
}

/** A moment's value in the model's units, and its derivatives by the means of its block's products. */
interface Linearised {
  readonly block: Block;
  readonly value: number;
  readonly slopes: readonly number[];
}

/** Reads the moments at one output from the sums. */
export class JointMoments implements JointEstimates {
  private readonly terms: Float64Array;
  private readonly precision: 'f32' | 'f64';
  private readonly isWeighted: boolean;

  constructor(
    private readonly layout: JointLayout,
    private readonly reading: SumsReading,
    private readonly output: number,
  ) {
    this.terms = reading.sums.terms[KEY];
    this.precision = combinedOrigin(reading.sums).precision;
    this.isWeighted = layout.reduction.rows[0][W] !== ZERO;
  }

  /** Returns a moment with its standard error. Both are NaN if no path has any weight. */
  estimate(moment: Moment): PointEstimate {
    return { value: this.linearise(moment).value, error: this.errorOf([moment], [1]) };
  }

  /**
   * Returns the standard error of the sum of some moments, each times its coefficient. For a single moment, it can
   * instead be the error that the paths would give without Sobol points.
   */
  errorOf(moments: readonly Moment[], coefficients: readonly number[], ignoresSobol = false): number {
    const { sums, job } = this.reading;
    const parts = moments.map((moment, i): Linearised => {
      const { block, value, slopes } = this.linearise(moment);
      return { block, value: coefficients[i] * value, slopes: slopes.map((slope) => slope && coefficients[i] * slope) };
    });
    // This is the variance that the terms would have if none of them cancelled. Rounding is relative to it.
    const grossVariance = total(
      parts.flatMap(({ block, slopes }) => slopes.map((slope, k) => slope ** 2 * this.product(block, k, block, k))),
    );
    const bessel = Math.max(...parts.map(({ block }) => this.besselFactor(block)));
    if (job.noise.scrambles && !ignoresSobol) {
      const combination = parts.flatMap(({ block, slopes }) =>
        slopes.map((slope, k) => [this.layout.startOf(this.output, block, block) + k, slope] as const),
      );
      const size = total(parts.map(({ value }) => Math.abs(value)));
      const floor = scrambledErrorFloor(this.precision, size, Math.sqrt(grossVariance));
      return Number.isNaN(bessel) ? NaN : Math.hypot(standardError(scrambleMeans(sums, KEY, ...combination)), floor);
    }
    let meanSquare = 0;
    for (const a of parts)
      for (const b of parts)
        for (let i = 0; i < TERMS_PER_ROW; i++)
          for (let k = 0; k < TERMS_PER_ROW; k++)
            meanSquare += a.slopes[i] * b.slopes[k] * this.product(a.block, i, b.block, k);
    const mean = total(parts.map(({ block, slopes }) => dot(slopes, this.meansOf(block))));
    const variance = Math.max(
      meanSquare - job.noise.sampleSize * mean ** 2,
      SUM_PRECISION[this.precision] * grossVariance,
    );
    return Math.sqrt((bessel * variance) / sums.paths);
  }

  /** Returns Kish's effective sample size of a channel's weights w, which is (Σw)² / Σw². */
  effectiveSamples(channel: number): number {
    return this.effectiveSize([channel, channel], W);
  }

  /**
   * Returns the effective number of samples in which a channel differs from its shift, which is its usual value. It is
   * Kish's formula for the weights wx, or for wx² if that gives more, as it does where x takes both signs.
   */
  effectiveHits(channel: number): number {
    return Math.max(...[WX, WXY].map((product) => this.effectiveSize([channel, channel], product)));
  }

  /** With importance sampling, returns the relative standard error of the estimated variance of a channel's mean. */
  uncertaintyOfVariance(channel: number): number {
    const block = blockOf([channel]);
    const { paths } = this.reading.sums;
    const meanFourthPower = this.terms[this.layout.startOf(this.output, block, block) + FOURTH_POWER] / paths;
    const meanSquare = this.product(block, WX, block, WX);
    return Math.sqrt(meanFourthPower / meanSquare / meanSquare / paths) || 0;
  }

  private effectiveSize(block: Block, k: number): number {
    return (this.reading.sums.paths * this.meansOf(block)[k] ** 2) / this.product(block, k, block, k) || 0;
  }

  /** Returns n / (n - 1) for the effective number of samples. It is NaN if there are too few to show any scatter. */
  private besselFactor(block: Block): number {
    const { sums, job } = this.reading;
    const samples = this.isWeighted ? this.effectiveSize(block, W) : sums.paths / job.noise.sampleSize;
    // The margin keeps rounding from turning one sample into slightly more.
    return samples > 1.5 ? samples / (samples - 1) : NaN;
  }

  /** Returns the sums of a block's products, divided by the number of paths. */
  private meansOf(block: Block): number[] {
    const start = this.layout.startOf(this.output, block, block);
    return upTo(TERMS_PER_ROW).map((k) => this.terms[start + k] / this.reading.sums.paths);
  }

  /** Returns the sum of product i of block a times product k of block b, divided by the number of paths. */
  private product(a: Block, i: number, b: Block, k: number): number {
    const start = this.layout.startOf(this.output, a, b);
    if (Number.isNaN(start)) return this.product(b, k, a, i);
    return this.terms[start + TERMS_PER_ROW * (1 + i) + k] / this.reading.sums.paths;
  }

  /** Returns whether a channel has the same value on all paths that have a weight, as far as the sums can tell. */
  private isConstant(channel: number): boolean {
    const means = this.meansOf([channel, channel]);
    const weight = this.isWeighted ? means[W] : 1;
    return means[WXY] - means[WX] ** 2 / weight <= SUM_PRECISION[this.precision] * means[WXY];
  }

  private linearise(moment: Moment): Linearised {
    const { job, standardisation } = this.reading;
    const block = blockOf(moment);
    const [xCell, yCell] = block.map((channel) => this.output * job.channels + channel);
    const means = this.meansOf(block);
    const weight = this.isWeighted ? means[W] : 1;
    const [a, b, meanProduct] = [WX, WY, WXY].map((k) => means[k] / weight);
    const isConstant = block[0] === block[1] && this.isConstant(block[0]);
    const scaled = (slopes: number[], unit: number): number[] =>
      slopes.map((slope) => (isConstant ? 0 : (slope * unit) / weight));
    if (moment.length === 1) {
      const unit = standardisation.units[xCell];
      return { block, value: standardisation.shifts[xCell] + unit * a, slopes: scaled([-a, 1, 0, 0], unit) };
    }
    const unit = standardisation.units[xCell] * standardisation.units[yCell];
    const value = unit * (isConstant ? 0 : meanProduct - a * b) * (job.noise.scrambles ? 1 : this.besselFactor(block));
    return { block, value, slopes: scaled([2 * a * b - meanProduct, -b, -a, 1], unit) };
  }
}
