/**
 * What the coordinates of a Sobol point stand for, the most important first. Most fix a noise at a pin: the end, then
 * the middle of the widest gap. Between two pins a path is a Brownian bridge on its Philox numbers.
 *
 * A path keeps one word for each variate that has a coordinate, and for each gap and noise the increment that is left.
 */
import { lastIndexWhere, upTo } from '../util/numbers.js';
import { Purpose, purposeOf } from './counters.js';
import { SOBOL_DIMENSIONS } from './sobol-points.js';

/** Beyond 64 pins the gain hardly grows, and each word is memory of a lane. The other dimensions are for variates. */
const MOST_GAPS = 64;
const MOST_INCREMENTS = SOBOL_DIMENSIONS / 2;
/** How many of a stream's first variates get a coordinate. */
const VARIATES = new Map<number, number>([
  [Purpose.initial, 1],
  [Purpose.waiting, 4],
  [Purpose.mark, 4],
]);

/** A variate's word is the coordinate's. A pin leaves `share` of the word `left`, and `spread` normals, in that word. */
export interface SobolCoordinate {
  readonly kind: 'variate' | 'end' | 'pin';
  readonly left: number;
  /** Gets the rest of the increment. */
  readonly right: number;
  readonly fraction: number;
  readonly deviation: number;
}

export interface SobolVariates {
  readonly stream: number;
  readonly firstWord: number;
  readonly count: number;
}

/** A root takes `share` of what is left in its gap's words, and `own` times its Philox increment. */
export interface RootWeights {
  readonly firstWord: number;
  readonly remainderWeight: number;
  readonly philoxWeight: number;
  /** Whether it is the first of its gap. */
  readonly startsGap: boolean;
}

export interface BridgeShape {
  readonly noises: number;
  /** Of all variates that a path draws. */
  readonly streams: readonly number[];
  readonly roots: number;
  /** The time from the start to a root. */
  elapsed(root: number): number;
}

function variatesOf(streams: readonly number[]): SobolVariates[] {
  let words = 0;
  return streams.flatMap((stream) => {
    const count = Math.min(VARIATES.get(purposeOf(stream)) ?? 0, SOBOL_DIMENSIONS - MOST_INCREMENTS - words);
    return count ? { stream, firstWord: (words += count) - count, count } : [];
  });
}

/**
 * Each split's three roots. The widest gaps are split, and early ones count for more, since early outputs rest on them
 * alone. They are listed from coarse to fine, so that a grid and its halved one have much the same path.
 */
function splitsOf({ roots, elapsed }: BridgeShape, gaps: number): [from: number, at: number, to: number][] {
  const open = [[0, roots, 0]];
  const weight = ([from, to]: number[]): number =>
    to - from > 1 ? (elapsed(to) - elapsed(from)) / Math.sqrt(elapsed(to)) : -1;
  const weights = open.map(weight);
  const splits = upTo(gaps - 1).map(() => {
    // Rounding must not decide between equals.
    const widest = weights.findIndex((own) => own >= (1 - 1e-9) * Math.max(...weights));
    const [from, to, depth] = open[widest];
    const middle = ((1 + 1e-9) * (elapsed(from) + elapsed(to))) / 2;
    const at = from + 1 + lastIndexWhere(to - from - 1, (i) => elapsed(from + i) + elapsed(from + i + 1) < 2 * middle);
    const halves = [
      [from, at, depth + 1],
      [at, to, depth + 1],
    ];
    open.splice(widest, 1, ...halves);
    weights.splice(widest, 1, ...halves.map(weight));
    return { from, at, to, depth };
  });
  return splits.sort((a, b) => a.depth - b.depth || a.at - b.at).map(({ from, at, to }) => [from, at, to]);
}

export class SobolBridge {
  /** The first noises are pinned, and any further ones are plain. */
  readonly noises: number;
  readonly variates: readonly SobolVariates[];
  readonly coordinates: readonly SobolCoordinate[];
  readonly words: number;
  /** The roots at which the gaps start, and the end. */
  readonly bridgeRoots: readonly number[];
  private readonly firstIncrement: number;

  constructor(private readonly shape: BridgeShape) {
    const { roots, elapsed } = shape;
    const noises = (this.noises = Math.min(shape.noises, MOST_INCREMENTS));
    const gaps = noises ? Math.min(MOST_GAPS, Math.floor(MOST_INCREMENTS / noises), roots) : 1;
    const splits = splitsOf(shape, gaps);
    this.bridgeRoots = [0, ...splits.map(([, at]) => at), roots].sort((a, b) => a - b);
    this.variates = variatesOf(shape.streams);
    this.firstIncrement = this.variates.reduce((sum, { count }) => sum + count, 0);
    this.words = this.firstIncrement + gaps * noises;

    const wordOf = (pin: number): number => this.firstIncrement + this.bridgeRoots.indexOf(pin) * noises;
    const each = (
      kind: SobolCoordinate['kind'],
      from: number,
      at: number,
      share: number,
      variance: number,
    ): SobolCoordinate[] =>
      upTo(noises).map((k) => ({
        kind,
        left: wordOf(from) + k,
        right: wordOf(at) + k,
        fraction: share,
        deviation: Math.sqrt(variance),
      }));
    const rounds = [
      each('end', 0, 0, 0, elapsed(roots)),
      ...splits.map(([from, at, to]) => {
        const [before, after] = [elapsed(at) - elapsed(from), elapsed(to) - elapsed(at)];
        return each('pin', from, at, before / (before + after), (before * after) / (before + after));
      }),
    ];
    const drawn = (round: number): SobolCoordinate[] =>
      this.variates.flatMap(({ firstWord, count }) =>
        round < count ? { kind: 'variate', left: firstWord + round, right: 0, fraction: 0, deviation: 0 } : [],
      );
    this.coordinates = upTo(Math.max(gaps, ...VARIATES.values())).flatMap((i) => [...(rounds[i] ?? []), ...drawn(i)]);
  }

  gapOf(root: number): number {
    return lastIndexWhere(this.bridgeRoots.length - 1, (gap) => this.bridgeRoots[gap] <= root);
  }

  rootWeights(root: number): RootWeights {
    const { elapsed } = this.shape;
    const gap = this.gapOf(root);
    const [start, end, pin] = [elapsed(root), elapsed(root + 1), elapsed(this.bridgeRoots[gap + 1])];
    const after = end < pin ? (pin - end) / (pin - start) : 0;
    return {
      firstWord: this.firstIncrement + gap * this.noises,
      remainderWeight: 1 - after,
      philoxWeight: Math.sqrt(after),
      startsGap: root === this.bridgeRoots[gap],
    };
  }

  rootDeviation(root: number): number {
    return Math.sqrt(this.shape.elapsed(root + 1) - this.shape.elapsed(root));
  }
}
