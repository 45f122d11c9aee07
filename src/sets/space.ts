/**
 * The geometry of a list of parameter sets: where each lies, which are its corners, and which are unlike the rest.
 *
 * A set's position has one coordinate from 0 to 1 for each parameter that varies. It is the rank of the set's value
 * among the distinct values, so that values which are spaced evenly, or evenly in logarithms, are treated alike.
 */
import { largest, lastIndexWhere, upTo } from '../util/numbers.js';

/** A sample has at most this many corners, which is all of them for up to three parameters. */
const MAX_CORNERS = 8;
/**
 * A set is unlike some others if a feature of it is this many times larger than at any of them. The bias of a step is
 * about proportional to the features, and the step is chosen for a bias of half a standard error.
 */
const UNLIKE_RATIO = 2;
/** At most this many sets join a sample for being unlike it, which limits the cost of a sweep of many parameters. */
const MAX_UNLIKE_SETS = 8;

/** A measure of how hard a set, given by its index, may be to solve. It is never negative. */
export type Feature = (set: number) => number;

/** Returns the squared distance between two positions. */
export function squaredDistance(a: readonly number[], b: readonly number[]): number {
  let sum = 0;
  for (let i = 0; i < a.length; i++) sum += (a[i] - b[i]) ** 2;
  return sum;
}

/** Returns the first of `sets` at which `score` is largest. */
function bestOf(sets: readonly number[], score: (set: number) => number): number {
  let [best, bestScore] = [sets[0], -Infinity];
  for (const set of sets) {
    const value = score(set);
    if (value > bestScore) [best, bestScore] = [set, value];
  }
  return best;
}

/**
 * Returns those of `sets` that have the largest value of some feature, and in it are unlike `sample` and each other.
 */
export function unlikeSets(sets: readonly number[], sample: readonly number[], features: readonly Feature[]): number[] {
  const found: number[] = [];
  for (const feature of features) {
    const extreme = bestOf(sets, feature);
    const known = largest([...sample, ...found].map(feature));
    if (feature(extreme) > UNLIKE_RATIO * known && found.length < MAX_UNLIKE_SETS) found.push(extreme);
  }
  return found;
}

/** Returns the parity of the number of bits that are set in a number below 8. */
const parity = (bits: number): number => (bits ^ (bits >> 1) ^ (bits >> 2)) & 1;
/**
 * For each parameter in turn, the bits of a corner's number whose parity decides its side. These are the columns of a
 * Hadamard matrix, so among up to seven parameters every pair takes all four combinations of sides.
 */
const SIDE_MASKS = [1, 2, 4, 7, 3, 5, 6];

/** Returns the corners of a cube, or a balanced few of them, as lists of 0 for the low side and 1 for the high. */
export const cornerSides = (dimension: number): number[][] =>
  upTo(Math.min(2 ** dimension, MAX_CORNERS)).map((corner) =>
    upTo(dimension).map((i) => parity(corner & SIDE_MASKS[i % SIDE_MASKS.length])),
  );

/** One parameter that varies. */
interface Axis {
  readonly parameter: string;
  /** Its value in each set. */
  readonly values: Float64Array;
  /** Its distinct values, in increasing order. */
  readonly distinct: Float64Array;
}

/** Returns the coordinate of a value, which is interpolated if no set has that value. */
function coordinateOn({ distinct }: Axis, value: number): number {
  const below = lastIndexWhere(distinct.length - 1, (i) => distinct[i] <= value);
  return (below + (value - distinct[below]) / (distinct[below + 1] - distinct[below])) / (distinct.length - 1);
}

/** The positions of all the sets in a list. */
export class ParameterSpace {
  private readonly axes: readonly Axis[];
  /** The coordinate of each set on each axis. */
  private readonly coordinates: readonly Float64Array[];

  /** `valuesByParameter` maps the name of a parameter to its value in each set. */
  constructor(valuesByParameter: ReadonlyMap<string, Float64Array>) {
    this.axes = [...valuesByParameter]
      .map(([parameter, values]) => ({ parameter, values, distinct: Float64Array.from(new Set(values)).sort() }))
      .filter(({ distinct }) => distinct.length > 1);
    this.coordinates = this.axes.map((axis) => axis.values.map((value) => coordinateOn(axis, value)));
  }

  /** Returns the position of one of the sets. */
  positionAt(set: number): number[] {
    return this.coordinates.map((onAxis) => onAxis[set]);
  }

  /** Returns the position of any values of the parameters. `valueOf` gives the value for a name. */
  positionOf(valueOf: (parameter: string) => number): number[] {
    return this.axes.map((axis) => coordinateOn(axis, valueOf(axis.parameter)));
  }

  /** Returns the corners of some sets, and those of them at which a parameter is far larger or smaller than there. */
  extremes(sets: readonly number[]): number[] {
    const varying = this.coordinates.filter((onAxis) => sets.some((set) => onAxis[set] !== onAxis[sets[0]]));
    const corners = cornerSides(varying.length).map((sides) =>
      bestOf(sets, (set) => varying.reduce((sum, onAxis, i) => sum + (2 * sides[i] - 1) * onAxis[set], 0)),
    );
    const magnitudes = this.axes.flatMap(({ values }): Feature[] => [
      (set) => Math.abs(values[set]),
      (set) => 1 / Math.abs(values[set]),
    ]);
    return [...new Set([...corners, ...unlikeSets(sets, corners, magnitudes)])];
  }

  /** Returns the one of `sets` that is nearest to their mean position. */
  centre(sets: readonly number[]): number {
    const mean = this.coordinates.map((onAxis) => sets.reduce((sum, set) => sum + onAxis[set], 0) / sets.length);
    return bestOf(sets, (set) => -squaredDistance(this.positionAt(set), mean));
  }

  /** Divides some sets into two halves, across the axis along which they spread furthest. */
  bisect(sets: readonly number[]): number[][] {
    const spreads = this.coordinates.map((onAxis) => {
      const coordinates = sets.map((set) => onAxis[set]);
      return largest(coordinates) + largest(coordinates.map((x) => -x));
    });
    const onAxis = this.coordinates[spreads.indexOf(largest(spreads))];
    const sorted = sets.toSorted((a, b) => onAxis[a] - onAxis[b]);
    return [sorted.slice(0, sorted.length >> 1), sorted.slice(sorted.length >> 1)];
  }
}
