/** Scrambled Sobol points on a Brownian bridge. The areas, and the tree below each root, stay Philox's. */
import wgsl from '../../shaders/sobol.wgsl';
import { once } from '../util/memo.js';
import type { RootWeights, SobolBridge } from './sobol-bridge.js';
import { normalQuantile, sobolPointIndex, scrambleWord, scrambleKey, SCRAMBLES, sobolWord } from './sobol-points.js';
import type { NoiseSource } from './source.js';
import { PathNoise } from './brownian-tree.js';

/** Passages are kept for this many roots. */
const MOST_KEPT = 2 ** 16;

/** Writes a path's words: for a variate the bits of a uniform, and for a gap the increment over it. */
function pinPath(bridge: SobolBridge, path: number, seed: number, words: Float64Array, key: Int32Array): void {
  const { coordinates } = bridge;
  const point = sobolPointIndex(path);
  scrambleKey(path, seed, key);
  for (let dimension = 0; dimension < coordinates.length; dimension++) {
    const { kind, left, right, fraction: share, deviation: spread } = coordinates[dimension];
    const bits = scrambleWord(sobolWord(point, dimension), dimension, key);
    const whole = kind === 'pin' ? words[left] : 0;
    words[left] = kind === 'variate' ? bits : share * whole + spread * normalQuantile(bits);
    if (kind === 'pin') words[right] = whole - words[left];
  }
}

class SobolNoise extends PathNoise {
  private readonly pinned: Float64Array;
  private readonly key = new Int32Array(4);
  private readonly passages: RootWeights[];
  /** What is left of each increment before the root in hand, and after it. */
  private readonly before: Float64Array;
  private readonly after: Float64Array;
  private inHand = NaN;

  constructor(
    noises: number,
    private readonly seed: number,
    private readonly bridge: SobolBridge,
  ) {
    super(noises, seed);
    this.pinned = new Float64Array(bridge.words);
    this.before = new Float64Array(bridge.noises);
    this.after = new Float64Array(bridge.noises);
    this.passages = once(bridge, 'passages', () => []);
  }

  override choosePath(index: number): void {
    super.choosePath(index);
    pinPath(this.bridge, index, this.seed, this.pinned, this.key);
    this.inHand = NaN;
  }

  override enterRoot(root: number, spread: number, withAreas: boolean): void {
    const { bridge, before, after, increments } = this;
    // A twin starts in the middle of a gap, and must learn what the roots before it took.
    if (root !== this.inHand && root !== this.inHand + 1) {
      const pin = bridge.bridgeRoots[bridge.gapOf(root)];
      this.inHand = pin - 1;
      for (let earlier = pin; earlier < root; earlier++) this.enterRoot(earlier, bridge.rootDeviation(earlier), false);
    }
    const { firstWord, remainderWeight: share, philoxWeight: own, startsGap: opens } = this.passageOf(root);
    super.enterRoot(root, spread, withAreas);
    for (let k = 0; k < before.length; k++) {
      if (root !== this.inHand) before[k] = opens ? this.pinned[firstWord + k] : after[k];
      increments[k] = share * before[k] + own * increments[k];
      after[k] = before[k] - increments[k];
    }
    this.inHand = root;
  }

  protected override uniformBits(from: number, position: number): number {
    return this.variate(from, position) ?? super.uniformBits(from, position);
  }

  override normal(from: number, position: number): number {
    const bits = this.variate(from, position);
    return bits === undefined ? super.normal(from, position) : normalQuantile(bits);
  }

  private variate(from: number, position: number): number | undefined {
    const own = this.bridge.variates.find(({ stream }) => stream === from);
    return own && position < own.count ? this.pinned[own.firstWord + position] : undefined;
  }

  private passageOf(root: number): RootWeights {
    return root < MOST_KEPT ? (this.passages[root] ??= this.bridge.rootWeights(root)) : this.bridge.rootWeights(root);
  }
}

export const sobol: NoiseSource = {
  name: 'sobol',
  sampleSize: 1,
  scrambles: SCRAMBLES,
  // Points are evenest in blocks of a power of two, so a scramble gets one block, or one and half of one.
  roundUpPaths(paths) {
    const block = SCRAMBLES * 2 ** Math.max(Math.ceil(Math.log2(paths / SCRAMBLES)), 0);
    return block >= 4 * SCRAMBLES && paths <= 0.75 * block ? 0.75 * block : block;
  },
  open: (noises, seed, bridge) => new SobolNoise(noises, seed, bridge as SobolBridge),
  wgsl,
};
