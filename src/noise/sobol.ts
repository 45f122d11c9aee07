/**
 * The quasi-random noise source, which gives each path one scrambled Sobol point. The point fixes the Brownian motions
 * at the bridge times, and the first few other variates, as `sobol-bridge.ts` plans. Everything else still comes from
 * Philox, including the space-time areas and the tree below each root interval.
 *
 * A root interval is one step of the coarsest time grid. A gap is the time between two neighbouring bridge times. A
 * path's words are the numbers that it computes from its point and stores. A stream is one of a path's sequences of
 * random numbers, such as the waiting times of one jump process.
 */
import wgsl from '../../shaders/sobol.wgsl';
import { once } from '../util/memo.js';
import { PathNoise } from './brownian-tree.js';
import type { RootWeights, SobolBridge } from './sobol-bridge.js';
import { normalQuantile, scrambleKey, SCRAMBLES, scrambleWord, sobolPointIndex, sobolWord } from './sobol-points.js';
import type { NoiseSource } from './source.js';

/** The weights of this many root intervals are cached. The limit bounds the memory for a very fine grid. */
const MAX_CACHED_ROOTS = 2 ** 16;

/** Computes a path's words from its Sobol point, as `SobolCoordinate` describes. `key` is scratch space. */
function computeWords(bridge: SobolBridge, path: number, seed: number, words: Float64Array, key: Int32Array): void {
  const { coordinates } = bridge;
  const point = sobolPointIndex(path);
  scrambleKey(path, seed, key);
  for (let dimension = 0; dimension < coordinates.length; dimension++) {
    const { kind, left, right, fraction, deviation } = coordinates[dimension];
    const bits = scrambleWord(sobolWord(point, dimension), dimension, key);
    const gapIncrement = kind === 'split' ? words[left] : 0;
    words[left] = kind === 'variate' ? bits : fraction * gapIncrement + deviation * normalQuantile(bits);
    if (kind === 'split') words[right] = gapIncrement - words[left];
  }
}

class SobolNoise extends PathNoise {
  /** The current path's words: the bits of its variates, and its Brownian increment over each gap. */
  private readonly bridgeWords: Float64Array;
  private readonly key = new Int32Array(4);
  /** The weights of each root interval, shared by all generators for the same bridge. */
  private readonly cachedWeights: RootWeights[];
  /** For each noise, the increment that remains in the gap at the start and at the end of the current root interval. */
  private readonly remainderAtStart: Float64Array;
  private readonly remainderAtEnd: Float64Array;
  private currentRoot = NaN;

  constructor(
    noises: number,
    private readonly seed: number,
    private readonly bridge: SobolBridge,
  ) {
    super(noises, seed);
    this.bridgeWords = new Float64Array(bridge.words);
    this.remainderAtStart = new Float64Array(bridge.noises);
    this.remainderAtEnd = new Float64Array(bridge.noises);
    this.cachedWeights = once(bridge, 'root weights', () => []);
  }

  override choosePath(index: number): void {
    super.choosePath(index);
    computeWords(this.bridge, index, this.seed, this.bridgeWords, this.key);
    this.currentRoot = NaN;
  }

  override enterRoot(root: number, sqrtLength: number, withAreas: boolean): void {
    // `currentRoot` is NaN for a new path, so the remainders are then rebuilt from the start of the gap too.
    if (root !== this.currentRoot && root !== this.currentRoot + 1) this.advanceWithinGap(root);
    const { remainderAtStart, remainderAtEnd, increments } = this;
    const { firstWord, remainderWeight, philoxWeight, startsGap } = this.weightsOf(root);
    const isNewRoot = root !== this.currentRoot;
    super.enterRoot(root, sqrtLength, withAreas);
    for (let k = 0; k < remainderAtStart.length; k++) {
      if (isNewRoot) remainderAtStart[k] = startsGap ? this.bridgeWords[firstWord + k] : remainderAtEnd[k];
      increments[k] = remainderWeight * remainderAtStart[k] + philoxWeight * increments[k];
      remainderAtEnd[k] = remainderAtStart[k] - increments[k];
    }
    this.currentRoot = root;
  }

  protected override uniformBits(streamId: number, position: number): number {
    return this.sobolBits(streamId, position) ?? super.uniformBits(streamId, position);
  }

  override normal(streamId: number, position: number): number {
    const bits = this.sobolBits(streamId, position);
    return bits === undefined ? super.normal(streamId, position) : normalQuantile(bits);
  }

  /**
   * Passes through the root intervals of a gap that come before `root`, to find the increment that remains. This is
   * needed because the CPU check, which integrates parts of a GPU's paths again in f64, can start in the middle of a
   * gap.
   */
  private advanceWithinGap(root: number): void {
    const { bridge } = this;
    const gapStart = bridge.bridgeRoots[bridge.gapOf(root)];
    this.currentRoot = gapStart - 1;
    for (let earlier = gapStart; earlier < root; earlier++)
      this.enterRoot(earlier, bridge.rootDeviation(earlier), false);
  }

  /** Returns the bits of a variate that has a Sobol coordinate, or undefined if it has none. */
  private sobolBits(streamId: number, position: number): number | undefined {
    const variates = this.bridge.variates.find(({ stream }) => stream === streamId);
    return variates && position < variates.count ? this.bridgeWords[variates.firstWord + position] : undefined;
  }

  private weightsOf(root: number): RootWeights {
    if (root >= MAX_CACHED_ROOTS) return this.bridge.rootWeights(root);
    this.cachedWeights[root] ??= this.bridge.rootWeights(root);
    return this.cachedWeights[root];
  }
}

/** The noise source for `--sampling sobol`. */
export const sobol: NoiseSource = {
  name: 'sobol',
  sampleSize: 1,
  scrambles: SCRAMBLES,
  roundUpPaths(paths) {
    // Sobol points are most even in blocks whose size is a power of two, so each scramble gets 2^n or 3 * 2^n points.
    const pointsPerScramble = 2 ** Math.max(Math.ceil(Math.log2(paths / SCRAMBLES)), 0);
    const powerOfTwo = SCRAMBLES * pointsPerScramble;
    return pointsPerScramble >= 4 && paths <= 0.75 * powerOfTwo ? 0.75 * powerOfTwo : powerOfTwo;
  },
  open: (noises, seed, bridge) => new SobolNoise(noises, seed, bridge as SobolBridge),
  wgsl,
};
