/**
 * The statistic for `--density`: the joint histogram of two observables at the last output time.
 *
 * Sums must merge, so the paths are counted on a grid that is fixed before the run, in standardised values,
 * (value - shift) / unit. The result is the part of that grid which holds the paths, with neighbouring cells joined.
 */
import { InputError } from '../util/errors.js';
import { total, upTo } from '../util/numbers.js';
import { readWeights } from './collector.js';
import { channelOf, type EstimationInput, type StatisticKind } from './statistic.js';

/** The joint histogram of two observables at the last output time. */
export interface Density {
  /** The name of the first observable. */
  x: string;
  /** The name of the second observable. */
  y: string;
  /** The edges of the bins of `x`, in increasing order. A bin includes its lower edge. */
  xEdges: number[];
  /** The edges of the bins of `y`. */
  yEdges: number[];
  /**
   * The fraction of the paths in each cell: `shares[i][j]` belongs to bin i of `x` and bin j of `y`. The edges leave
   * out the far tails, so the shares add up to slightly less than 1.
   */
  shares: number[][];
}

const KEY = 'density';
/**
 * The grid reaches `reach` units to each side of the shift, with `perUnit` cells in each. A unit is about a standard
 * deviation, so a normal distribution covers about 50 cells. A border of one cell takes the values beyond the grid.
 */
const GRID = { reach: 16, perUnit: 8 };
const SIDE = 2 * GRID.reach * GRID.perUnit + 2;
/** A result has at most `bins` bins along an axis, and leaves out a probability of at most `tail` on each side. */
const SHOWN = { bins: 64, tail: 0.0005 };
/** A larger fraction of the paths outside the edges gets a warning. It is five times what the four tails may hold. */
const MAX_OUTSIDE = 0.01;

const cellOf = (value: number): number =>
  Math.min(Math.max(Math.floor((value + GRID.reach) * GRID.perUnit) + 1, 0), SIDE - 1);

/** Returns the cells at which the bins of an axis begin, and the cell after the last, given each cell's probability. */
function chooseEdges(marginal: readonly number[]): number[] {
  let [first, last] = [1, SIDE - 2];
  for (let tail = marginal[0] + marginal[1]; tail <= SHOWN.tail && first < last;) tail += marginal[++first];
  for (let tail = marginal[last + 1] + marginal[last]; tail <= SHOWN.tail && last > first;) tail += marginal[--last];
  // A power of two keeps the values of a count spread evenly over the bins.
  let width = 1;
  const alignedFirst = (): number => first - ((first - 1) % width);
  while (last + 1 - alignedFirst() > SHOWN.bins * width) width *= 2;
  return upTo(Math.ceil((last + 1 - alignedFirst()) / width) + 1).map((bin) => alignedFirst() + bin * width);
}

function densityOf(input: EstimationInput, channels: readonly number[], [x, y]: readonly string[]): Density {
  const { job, sums, standardisation, warn } = input;
  const grid = sums.terms[KEY];
  const totalWeight = grid.reduce((a, b) => a + b);
  const shareAt = (i: number, j: number): number => grid[i * SIDE + j] / totalWeight || 0;
  const cells = upTo(SIDE);
  const xCells = chooseEdges(cells.map((i) => total(cells.map((j) => shareAt(i, j)))));
  const yCells = chooseEdges(cells.map((j) => total(cells.map((i) => shareAt(i, j)))));
  const binsOf = (edges: readonly number[]): number[][] =>
    edges.slice(1).map((end, bin) => cells.slice(edges[bin], end));
  const shares = binsOf(xCells).map((rows) =>
    binsOf(yCells).map((columns) => total(rows.flatMap((i) => columns.map((j) => shareAt(i, j))))),
  );
  const outside = 1 - total(shares.flat());
  if (totalWeight && outside > MAX_OUTSIDE)
    warn(
      `${(100 * outside).toPrecision(2)}% of the paths lie outside the density of ${x} and ${y}, whose tails are ` +
        'too long for one grid. Observe a logarithm instead.',
    );
  const [xEdges, yEdges] = [xCells, yCells].map((edges, axis) => {
    const cell = (job.times.length - 1) * job.channels + channels[axis];
    const { shifts, units } = standardisation;
    return edges.map((edge) => shifts[cell] + units[cell] * ((edge - 1) / GRID.perUnit - GRID.reach));
  });
  return { x, y, xEdges, yEdges, shares };
}

/** If the observables have conditions, the density is taken over the paths on which both hold. */
export const density: StatisticKind<{ readonly density?: readonly string[] }> = {
  name: 'density',
  prepare({ observables, times, weights }, { density: names }) {
    if (!names?.length) return undefined;
    const channels = [...new Set(names.map((name) => channelOf('--density', name, observables)))];
    if (channels.length !== 2) throw new InputError('--density needs two different observables, as in --density x,v.');
    const factors = [...new Set(channels.flatMap((channel) => weights.of(channel)))];
    return {
      quantities: [],
      needsOneLevel: 'a density requires it',
      collectors: [
        {
          arrays: [{ key: KEY, size: SIDE * SIDE, isSparse: true }],
          channels: [...channels, ...factors],
          firstOutput: times.length - 1,
          open:
            ({ range, terms: { [KEY]: grid } }) =>
            (_, read) => {
              const [xs, ys] = channels.map(read);
              const pathWeights = readWeights(read, factors, range.count);
              for (let i = 0; i < range.count; i++)
                if (!Number.isNaN(xs[i])) grid[cellOf(xs[i]) * SIDE + cellOf(ys[i])] += pathWeights[i];
            },
        },
      ],
      estimate: () => [],
      resultFields: (input) => ({
        density: densityOf(
          input,
          channels,
          channels.map((channel) => observables[channel]),
        ),
      }),
    };
  },
};
