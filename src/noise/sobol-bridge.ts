/**
 * Plans the Brownian bridge construction for Sobol points: it decides which random number of a path each coordinate of
 * a point supplies. The first coordinates are the most evenly distributed, so they go to the numbers that matter most.
 *
 * Most coordinates fix a Brownian motion at a bridge time. The first bridge time is the end of the run, and each later
 * one halves a gap between those already chosen. Bridge times lie on the boundaries of root intervals, which are the
 * steps of the coarsest time grid. Within a gap, the path is a Brownian bridge made from its ordinary pseudorandom
 * (Philox) numbers. Other coordinates supply variates such as random initial values and the first waiting times of
 * jumps. A path draws each such quantity from its own stream, which is a sequence of random numbers with one purpose,
 * such as the successive waiting times of one jump process.
 *
 * Each path stores the results in an array of words. It has one word for each such variate, followed by one word for
 * each gap and noise, which holds the Brownian increment over the gap.
 */
import { lastIndexWhere, upTo } from '../util/numbers.js';
import { Purpose, purposeOf } from './counters.js';
import { SOBOL_DIMENSIONS } from './sobol-points.js';

/** More gaps than this hardly reduce the error any further, and each costs memory for every path. */
const MAX_GAPS = 64;

/** The most coordinates that go to Brownian increments. The other half are reserved for variates. */
const MAX_INCREMENT_COORDINATES = SOBOL_DIMENSIONS / 2;

/** The number of variates at the start of each stream that get a coordinate, by the stream's purpose. */
const VARIATES_PER_STREAM = new Map<number, number>([
  [Purpose.initial, 1],
  [Purpose.waiting, 4],
  [Purpose.mark, 4],
]);

/**
 * Times and priorities that differ by less than this relative amount count as equal, so that rounding does not break a
 * tie.
 */
const TIE_TOLERANCE = 1e-9;

/** Says how one coordinate of a point sets a path's words. In the formulas, z is the coordinate's normal quantile. */
export interface SobolCoordinate {
  /**
   * - `variate`: words[left] gets the bits of the coordinate.
   * - `end`: words[left] = deviation * z, which is the increment over the whole run.
   * - `split`: the coordinate splits the increment w = words[left] of a gap at a new bridge time. Then
   *   words[left] = fraction * w + deviation * z, and words[right] gets the rest of w.
   */
  readonly kind: 'variate' | 'end' | 'split';
  /** The indices of the words that the coordinate sets. Only a split uses `right`. */
  readonly left: number;
  readonly right: number;
  /** The fraction of the gap that lies before the new bridge time. */
  readonly fraction: number;
  /**
   * The standard deviation of the Brownian motion at the bridge time, given its values at the previously chosen bridge
   * times. For a split, the two that matter are the ends of the gap, one before the new time and one after it.
   */
  readonly deviation: number;
}

/** Says that the first `count` variates of a stream are in a path's words, starting at `firstWord`. */
export interface SobolVariates {
  readonly stream: number;
  readonly firstWord: number;
  readonly count: number;
}

/**
 * Says how to compute the increment of one root interval. It is remainderWeight * R + philoxWeight * P, where R is the
 * part of the gap's increment that earlier root intervals have not used, and P is the interval's ordinary Philox
 * increment.
 */
export interface RootWeights {
  /** The word that holds the gap's increment for the first noise. Those of the other noises follow it. */
  readonly firstWord: number;
  readonly remainderWeight: number;
  readonly philoxWeight: number;
  /** Whether this is the first root interval of its gap. */
  readonly startsGap: boolean;
}

/** The facts about a job from which its bridge is planned. */
export interface BridgeShape {
  /** The number of Brownian motions. */
  readonly noises: number;
  /** The streams of all other variates that a path draws. */
  readonly streams: readonly number[];
  /** The number of root intervals. */
  readonly roots: number;
  /** Returns the time from the start of the run to the start of a root interval. */
  elapsed(root: number): number;
}

/** Assigns words to the first variates of each stream, until the coordinates reserved for variates run out. */
function assignVariateWords(streams: readonly number[]): SobolVariates[] {
  const variates: SobolVariates[] = [];
  let firstWord = 0;
  for (const stream of streams) {
    const available = SOBOL_DIMENSIONS - MAX_INCREMENT_COORDINATES - firstWord;
    const count = Math.min(VARIATES_PER_STREAM.get(purposeOf(stream)) ?? 0, available);
    if (count) variates.push({ stream, firstWord, count });
    firstWord += count;
  }
  return variates;
}

/** The root intervals from `from` up to but excluding `to`, which result from `depth` splits of the whole run. */
interface Gap {
  readonly from: number;
  readonly to: number;
  readonly depth: number;
}

/** A gap, and the root interval at whose start it is split. */
interface Split extends Gap {
  readonly at: number;
}

/**
 * Chooses the splits that divide the run into `gapCount` gaps. Long gaps are split first, and early gaps get extra
 * weight because early outputs depend on them alone. The splits are listed from coarse to fine, so that a grid and its
 * refinement use the same coordinates for nearly the same times, and so give nearly the same path.
 */
function chooseSplits({ roots, elapsed }: BridgeShape, gapCount: number): Split[] {
  // The priority is the gap's length divided by the square root of the time elapsed at its end. That divisor is the
  // extra weight of early gaps. The square root is a heuristic compromise between no divisor, which would space the
  // bridge times evenly, and the elapsed time itself, which would always choose the first gap. A single root interval
  // cannot be split, so it gets -1.
  const priorityOf = ({ from, to }: Gap): number =>
    to - from > 1 ? (elapsed(to) - elapsed(from)) / Math.sqrt(elapsed(to)) : -1;
  const gaps: Gap[] = [{ from: 0, to: roots, depth: 0 }];
  const priorities = gaps.map(priorityOf);
  const splits: Split[] = [];
  while (gaps.length < gapCount) {
    const minPriority = (1 - TIE_TOLERANCE) * Math.max(...priorities);
    const chosen = priorities.findIndex((priority) => priority >= minPriority);
    const { from, to, depth } = gaps[chosen];
    // The split goes at the boundary between root intervals that is nearest to the middle of the gap.
    const middle = ((1 + TIE_TOLERANCE) * (elapsed(from) + elapsed(to))) / 2;
    const isCentredBeforeMiddle = (i: number): boolean => elapsed(from + i) + elapsed(from + i + 1) < 2 * middle;
    const at = from + 1 + lastIndexWhere(to - from - 1, isCentredBeforeMiddle);
    const halves = [
      { from, to: at, depth: depth + 1 },
      { from: at, to, depth: depth + 1 },
    ];
    gaps.splice(chosen, 1, ...halves);
    priorities.splice(chosen, 1, ...halves.map(priorityOf));
    splits.push({ from, at, to, depth });
  }
  return splits.sort((a, b) => a.depth - b.depth || a.at - b.at);
}

/** The plan of the bridge for one job, which all back ends follow. */
export class SobolBridge {
  /** The number of noises that are on the bridge. Any further noises use only Philox numbers. */
  readonly noises: number;
  readonly variates: readonly SobolVariates[];
  /** The use of each coordinate of a point. They must be applied in this order. */
  readonly coordinates: readonly SobolCoordinate[];
  /** The number of words that each path stores. */
  readonly words: number;
  /** The root interval at which each gap starts, followed by the total number of root intervals. */
  readonly bridgeRoots: readonly number[];
  /** Whether the point fixes every increment of every root interval, so that none needs a Philox number. */
  readonly fixesAllIncrements: boolean;
  private readonly firstIncrementWord: number;

  constructor(private readonly shape: BridgeShape) {
    this.noises = Math.min(shape.noises, MAX_INCREMENT_COORDINATES);
    const gapCount = this.noises
      ? Math.min(MAX_GAPS, Math.floor(MAX_INCREMENT_COORDINATES / this.noises), shape.roots)
      : 1;
    this.fixesAllIncrements = gapCount === shape.roots && this.noises === shape.noises;
    const splits = chooseSplits(shape, gapCount);
    this.bridgeRoots = [0, ...splits.map(({ at }) => at), shape.roots].sort((a, b) => a - b);
    this.variates = assignVariateWords(shape.streams);
    this.firstIncrementWord = this.variates.reduce((sum, { count }) => sum + count, 0);
    this.words = this.firstIncrementWord + gapCount * this.noises;

    // The coordinates are assigned in rounds. Round i has bridge time i, counted from coarse to fine, of every noise,
    // and then variate i of every stream.
    const byBridgeTime = [this.endCoordinates(), ...splits.map((split) => this.splitCoordinates(split))];
    const rounds = upTo(Math.max(gapCount, ...VARIATES_PER_STREAM.values()));
    this.coordinates = rounds.flatMap((i) => [...(byBridgeTime[i] ?? []), ...this.variateCoordinates(i)]);
  }

  /** Returns the index of the gap that contains a root interval. */
  gapOf(root: number): number {
    return lastIndexWhere(this.bridgeRoots.length - 1, (gap) => this.bridgeRoots[gap] <= root);
  }

  /**
   * Returns the weights for a root interval. Let a be the fraction of the remaining gap that lies after the interval.
   * Given the remaining increment R, the interval's increment has the mean (1 - a) R, and a times its unconditional
   * variance.
   */
  rootWeights(root: number): RootWeights {
    const { elapsed } = this.shape;
    const gap = this.gapOf(root);
    const start = elapsed(root);
    const end = elapsed(root + 1);
    const gapEnd = elapsed(this.bridgeRoots[gap + 1]);
    const fractionAfter = end < gapEnd ? (gapEnd - end) / (gapEnd - start) : 0;
    return {
      firstWord: this.firstIncrementWord + gap * this.noises,
      remainderWeight: 1 - fractionAfter,
      philoxWeight: Math.sqrt(fractionAfter),
      startsGap: root === this.bridgeRoots[gap],
    };
  }

  /** Returns the square root of a root interval's length, which is the standard deviation of its increment. */
  rootDeviation(root: number): number {
    return Math.sqrt(this.shape.elapsed(root + 1) - this.shape.elapsed(root));
  }

  /** Returns the word for one noise in the gap that starts at `root`. */
  private incrementWord(root: number, noise: number): number {
    return this.firstIncrementWord + this.bridgeRoots.indexOf(root) * this.noises + noise;
  }

  private endCoordinates(): SobolCoordinate[] {
    const deviation = Math.sqrt(this.shape.elapsed(this.shape.roots));
    return upTo(this.noises).map((k) => {
      const word = this.incrementWord(0, k);
      return { kind: 'end', left: word, right: word, fraction: 0, deviation };
    });
  }

  private splitCoordinates({ from, at, to }: Split): SobolCoordinate[] {
    const { elapsed } = this.shape;
    const before = elapsed(at) - elapsed(from);
    const after = elapsed(to) - elapsed(at);
    return upTo(this.noises).map((k) => ({
      kind: 'split',
      left: this.incrementWord(from, k),
      right: this.incrementWord(at, k),
      fraction: before / (before + after),
      deviation: Math.sqrt((before * after) / (before + after)),
    }));
  }

  private variateCoordinates(position: number): SobolCoordinate[] {
    return this.variates
      .filter(({ count }) => position < count)
      .map(({ firstWord }) => ({ kind: 'variate', left: firstWord + position, right: 0, fraction: 0, deviation: 0 }));
  }
}
