/**
 * Evaluates the influence functions of a coupling on the host. A coupling runs the same paths at two or three
 * resolutions of the time grid (levels), and the mean of a quantity's influence function over the paths gives that
 * quantity to first order. `difference-terms.ts` sums the values.
 *
 * The constants of the functions, called anchors, are fixed by the coupling's first paths. They are stored as rows:
 *
 * - one row for each level, with the centre (the mean) of each cell, which is a channel at one output time;
 * - one row with a unit for each cell, a power of two that keeps a GPU's f32 sums in range;
 * - one row for each entry, which is a quantity at one output time.
 *
 * The row of a plain entry is empty, or has the window [low, high, mass] of a quantile or a shortfall. That of a
 * weighted entry is [low, high, mass, offset, height]. That of a function of moments has the coefficient of each of
 * its inputs, and is empty if the first paths did not define them.
 */
import { cellCount, type Job, type PathValues } from '../compile/job.js';
import { once } from '../util/memo.js';
import { largest, upTo } from '../util/numbers.js';
import { momentIndices, type Moment, type Quantity } from './statistic.js';
import { weightedMean, weightedQuantiles, weightsOf } from './weights.js';

/** Stands for an infinite limit of an influence function's window. Unlike infinity, it is valid in WGSL and in JSON. */
export const UNBOUNDED = 3e38;
/** A cell's values are taken to deviate from their centre by at least this fraction of it, a few f32 spacings. */
const MIN_RELATIVE_DEVIATION = 1e-6;

/** One quantity at one output time. For a quantity with an axis of its own, `output` is the point on that axis. */
export interface Entry {
  readonly quantity: Quantity;
  readonly output: number;
  /** The position among all entries, which are ordered by output and then by quantity. */
  readonly index: number;
}

/** Returns every combination of an output time and a quantity. */
export const entriesOf = ({ times }: Job, quantities: readonly Quantity[]): Entry[] =>
  times.flatMap((_, output) =>
    quantities.map((quantity, q) => ({ quantity, output, index: output * quantities.length + q })),
  );

/** Returns the channels whose product weights a quantity's influence function. */
export const weightChannelsOf = (job: Job, { influence }: Quantity): number[] =>
  influence.function || influence.curve ? [] : weightsOf(job).of(influence.channels[0]);

/** Returns whether an influence function has only the form that `shaders/level-differences.wgsl` can sum. */
export const isPlain = (job: Job, quantity: Quantity): boolean =>
  !quantity.influence.function && !quantity.influence.curve && !weightChannelsOf(job, quantity).length;

/**
 * The numbers that define an entry's influence function, w ((clamp(x, low, high) - a)(y - b) / mass - offset). The
 * factor y - b is present only if the entry has two cells.
 */
export interface InfluenceFormula {
  /** The cells that hold x and y. */
  readonly cells: readonly number[];
  /** The centres a and b, each at three levels. If there are only two levels, the third repeats the second. */
  readonly centres: readonly (readonly number[])[];
  /** The units of x and y. */
  readonly units: readonly number[];
  readonly low: number;
  readonly high: number;
  readonly mass: number;
  /** The cells whose product is the weight w. */
  readonly weightCells: readonly number[];
  /** With a weight, the weighted mean of the first term over the first paths. Otherwise it is 0. */
  readonly offset: number;
  /** With a weight, the largest magnitude that the function has on the first paths. */
  readonly height: number;
}

/** Returns the formula of one entry, from the anchors of a coupling of `levelCount` levels. */
export function formulaOf(job: Job, entry: Entry, levelCount: number, anchors: number[][]): InfluenceFormula {
  const { quantity, output, index } = entry;
  const { influence } = quantity;
  const cellOf = (channel: number): number => output * job.channels + channel;
  const cells = influence.channels.map(cellOf);
  const row = influence.function ? [] : anchors[levelCount + 1 + index];
  const [low = -Infinity, high = Infinity, mass = 1, offset = 0, height = 0] = row;
  // A clamped value is measured from a finite limit of its window, which is the same at every level.
  const finiteLimit = low > -UNBOUNDED ? low : high;
  const centres = cells.map((cell) =>
    [0, 1, levelCount - 1].map((level) => (influence.window ? finiteLimit : anchors[level][cell])),
  );
  const units = cells.map((cell) => anchors[levelCount][cell]);
  const weightCells = weightChannelsOf(job, quantity).map(cellOf);
  return { cells, centres, units, low, high, mass, weightCells, offset, height };
}

/** Evaluates a formula on every path at one level, and writes the results into `target`. */
function writeFormula(target: Float64Array, { values }: PathValues, formula: InfluenceFormula, level: number): void {
  const { cells, centres, low, high, mass, weightCells, offset } = formula;
  const paths = target.length;
  const xStart = cells[0] * paths;
  const a = centres[0][level];
  if (low === -Infinity && high === Infinity && mass === 1) {
    for (let i = 0; i < paths; i++) target[i] = values[xStart + i] - a;
  } else {
    for (let i = 0; i < paths; i++) target[i] = (Math.min(Math.max(values[xStart + i], low), high) - a) / mass;
  }
  if (cells.length > 1) {
    const yStart = cells[1] * paths;
    const b = centres[1][level];
    for (let i = 0; i < paths; i++) target[i] *= values[yStart + i] - b;
  }
  if (offset) for (let i = 0; i < paths; i++) target[i] -= offset;
  for (const cell of weightCells) for (let i = 0; i < paths; i++) target[i] *= values[cell * paths + i];
}

/** The first paths of a coupling that did not fail, from which its anchors are computed. */
class FirstPaths {
  private readonly pathCount: number;

  constructor(
    private readonly job: Job,
    private readonly levels: readonly PathValues[],
    private readonly kept: readonly number[],
  ) {
    this.pathCount = levels[0].values.length / cellCount(job);
  }

  /** Returns one cell's values. */
  valuesOf(cell: number, level = 0): Float64Array {
    return this.keptOf(this.levels[level].values, cell * this.pathCount);
  }

  /** Returns the weights of one cell's values, if it has any. */
  weightsOf(cell: number, level = 0): Float64Array | undefined {
    const channel = cell % this.job.channels;
    const factors = weightsOf(this.job)
      .of(channel)
      .map((factor) => this.valuesOf(cell - channel + factor, level));
    return factors.length ? factors.reduce((product, factor) => product.map((w, i) => w * factor[i])) : undefined;
  }

  /** Returns the mean of some values, with the weights of a cell. */
  meanOf(values: Float64Array, cell: number, level = 0): number {
    const weights = this.weightsOf(cell, level);
    return weights ? weightedMean(values, weights) : values.reduce((a, b) => a + b) / values.length;
  }

  /** Returns the values of a formula at the first level. */
  evaluate(formula: InfluenceFormula): Float64Array {
    const values = new Float64Array(this.pathCount);
    writeFormula(values, this.levels[0], formula, 0);
    return this.keptOf(values, 0);
  }

  private keptOf(values: ArrayLike<number>, start: number): Float64Array {
    const { kept } = this;
    const result = new Float64Array(kept.length);
    for (let i = 0; i < kept.length; i++) result[i] = values[start + kept[i]];
    return result;
  }
}

/** Returns the row of units, given the centres at the first level. */
function unitsFor(job: Job, first: FirstPaths, centres: readonly number[]): number[] {
  const maxDeviations = centres.map((centre, cell) =>
    first
      .valuesOf(cell)
      .reduce(
        (deviation, value) => Math.max(deviation, Math.abs(value - centre)),
        MIN_RELATIVE_DEVIATION * Math.abs(centre),
      ),
  );
  const channelDeviations = upTo(job.channels).map((channel) =>
    largest(job.times.map((_, output) => maxDeviations[output * job.channels + channel])),
  );
  return maxDeviations.map((deviation, cell) => {
    // At the start time a deviation may be only rounding noise, so the channel's largest deviation is used there.
    const isAfterStart = cell >= job.channels;
    const size = isAfterStart && deviation ? deviation : Math.max(deviation, channelDeviations[cell % job.channels]);
    return 2 ** Math.round(Math.log2(size || 1));
  });
}

/** Returns the window of an entry, or an empty list if it has none. */
function windowOf(job: Job, first: FirstPaths, { quantity: { influence }, output }: Entry): number[] {
  if (!influence.window) return [];
  const cell = output * job.channels + influence.channels[0];
  const values = first.valuesOf(cell);
  const weights = first.weightsOf(cell);
  if (!weights) return influence.window(values);
  const equallyLikely = weightedQuantiles(values, weights, weights.filter(Boolean).length);
  return equallyLikely.length ? influence.window(equallyLikely) : [0, 0, 1];
}

/** Returns the coefficients with which the influence functions of an entry's inputs add up to its own. */
function coefficientsOf(job: Job, first: FirstPaths, { quantity: { influence }, output }: Entry): number[] {
  const { inputs = [], evaluate } = influence.function ?? {};
  const cellsOf = (moment: Moment): number[] => moment.map((channel) => output * job.channels + channel);
  const moments = inputs.map(cellsOf).map(([x, y]) => {
    const [xs, ys] = [x, y ?? x].map((cell) => first.valuesOf(cell));
    const [a, b] = [xs, ys].map((values) => first.meanOf(values, x));
    return y === undefined
      ? a
      : first.meanOf(
          xs.map((value, i) => (value - a) * (ys[i] - b)),
          x,
        );
  });
  const coefficients = (evaluate?.(job, output, moments).gradient ?? []).map((slope, i) => {
    const weights = first.weightsOf(cellsOf(inputs[i])[0]);
    return weights ? (slope * weights.length) / weights.reduce((a, b) => a + b) : slope;
  });
  return coefficients.every(Number.isFinite) ? coefficients : [];
}

/** Computes a coupling's anchors from the values of its first paths. `kept` lists the paths that did not fail. */
export function computeAnchors(
  job: Job,
  quantities: readonly Quantity[],
  levels: readonly PathValues[],
  kept: readonly number[],
): number[][] {
  const first = new FirstPaths(job, levels, kept);
  // A GPU must subtract exactly the centre that the host adds back, so for f32 values the centre is rounded to f32.
  const roundToPrecision = levels[0].values instanceof Float32Array ? Math.fround : Number;
  const centres = levels.map((_, level) =>
    upTo(cellCount(job)).map((cell) => roundToPrecision(first.meanOf(first.valuesOf(cell, level), cell, level))),
  );
  const entries = entriesOf(job, quantities);
  const rows = entries.map((entry) =>
    entry.quantity.influence.function ? coefficientsOf(job, first, entry) : windowOf(job, first, entry),
  );
  const anchors = [...centres, unitsFor(job, first, centres[0]), ...rows];

  for (const entry of entries.filter(({ quantity }) => weightChannelsOf(job, quantity).length)) {
    const formula = formulaOf(job, entry, levels.length, anchors);
    const offset = first.meanOf(first.evaluate({ ...formula, weightCells: [] }), formula.cells[0]);
    const height = first.evaluate({ ...formula, offset }).reduce((most, value) => Math.max(most, Math.abs(value)), 0);
    const [low = -UNBOUNDED, high = UNBOUNDED, mass = 1] = rows[entry.index];
    anchors[levels.length + 1 + entry.index] = [low, high, mass, offset, height];
  }
  return anchors;
}

/** The influence functions of all entries, on one range of a coupling's paths. */
export class InfluenceValues {
  readonly entries: readonly Entry[];
  private readonly formulas: readonly InfluenceFormula[];

  constructor(
    private readonly job: Job,
    private readonly quantities: readonly Quantity[],
    private readonly levels: readonly PathValues[],
    private readonly anchors: number[][],
  ) {
    this.entries = once(anchors, 'entries', () => entriesOf(job, quantities));
    this.formulas = once(anchors, 'formulas', () => this.entries.map((e) => formulaOf(job, e, levels.length, anchors)));
  }

  /** Evaluates an entry's function on every path at one level, and writes the results into `target`. */
  write(target: Float64Array, entry: Entry, level: number): void {
    const { function: momentFunction, curve } = entry.quantity.influence;
    if (momentFunction) this.writeFunction(target, entry, momentFunction.inputs, level);
    else if (curve) this.writeCurve(target, entry, level);
    else writeFormula(target, this.levels[level], this.formulas[entry.index], level);
  }

  private writeFunction(
    target: Float64Array,
    { output, index }: Entry,
    inputs: readonly Moment[],
    level: number,
  ): void {
    const { quantities, levels } = this;
    const ofInput = new Float64Array(target.length);
    target.fill(0);
    this.anchors[levels.length + 1 + index].forEach((coefficient, i) => {
      const inputIndex = output * quantities.length + (momentIndices(quantities).get(String(inputs[i])) as number);
      writeFormula(ofInput, levels[level], this.formulas[inputIndex], level);
      for (let path = 0; path < target.length; path++) target[path] += coefficient * ofInput[path];
    });
  }

  /** A path gives its whole curve at once, so the curves are kept for the other points. */
  private writeCurve(target: Float64Array, { quantity, output: point }: Entry, level: number): void {
    const { job, levels, anchors } = this;
    const { channels, curve } = quantity.influence;
    const curves = once(this, [quantity.statistic, channels, level], () =>
      upTo(target.length).map((path) =>
        curve?.ofPath((i) => {
          const cell = (curve.firstOutput + i) * job.channels + channels[0];
          return levels[level].values[cell * target.length + path] - anchors[level][cell];
        }),
      ),
    );
    for (let path = 0; path < target.length; path++) target[path] = curves[path]?.[point] ?? 0;
  }
}
