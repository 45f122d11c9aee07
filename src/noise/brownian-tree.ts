/**
 * Generates the random numbers of one path on the CPU, as `shaders/brownian-tree.wgsl` does on the GPU.
 *
 * Each Brownian motion is a virtual Brownian tree (Jelinčič, Foster and Kidger, arXiv 2405.06464). A root interval,
 * which is one step of the coarsest time grid, has an increment W and a space-time area H, the time average of its
 * Brownian bridge. When a step is rejected, its interval is split into two halves whose W and H are drawn conditionally
 * on those of the whole. Every draw depends only on the seed, the path and the place in the tree, so a path follows the
 * same Brownian motion however its root intervals are subdivided.
 *
 * The whole interval is node 1 of its tree, and node n has the halves 2n and 2n + 1. A stream is one of a path's
 * sequences of random numbers, and `counters.ts` says how a stream and a position in it select a counter of the Philox
 * generator.
 */
import { highWord, lowWord, MAX_TREE_DEPTH, normalsPerRoot, Purpose, stream } from './counters.js';
import { fastNormals } from './fast-normals.js';
import { toNormals, toUniform } from './normals.js';
import { philox } from './philox.js';

/** The standard deviation of the space-time area H over an interval of length 1. */
export const AREA_DEVIATION = Math.sqrt(1 / 12);

/** The random numbers of one path at a time. Other noise sources override parts of this class. */
export class PathNoise {
  /** W for each independent noise, over the current node of the tree. */
  readonly increments: Float64Array;
  /** H for each independent noise, over the current node of the tree. */
  readonly areas: Float64Array;

  private readonly normalsPerRoot: number;
  /**
   * The base-2 logarithm of the number of consecutive root intervals that share one Philox call. A call gives four
   * normals, which are enough for four intervals with one noise, or for two intervals with two.
   */
  private readonly sharingBits: number;
  private readonly generator = fastNormals();
  private readonly words = new Int32Array(4);
  /** The latest normals drawn for the increments and for the areas of root intervals. */
  private readonly incrementNormals: Float64Array;
  private readonly areaNormals: Float64Array;
  private readonly scratch: Float64Array;
  /** For each depth and each noise, W and H of the right half that is still to be solved. */
  private readonly rightHalves: Float64Array;
  private readonly seedLow: number;
  private readonly seedHigh: number;
  private pathLow = 0;
  private pathHigh = 0;
  /** The positions in their streams from which `incrementNormals` and `areaNormals` were drawn, or -1. */
  private incrementPosition = -1;
  private areaPosition = -1;

  constructor(
    private readonly noises: number,
    seed: number,
  ) {
    this.normalsPerRoot = normalsPerRoot(noises);
    const rootsPerCall = Math.ceil(4 / this.normalsPerRoot);
    this.sharingBits = 31 - Math.clz32(rootsPerCall);
    this.increments = new Float64Array(noises);
    this.areas = new Float64Array(noises);
    this.incrementNormals = new Float64Array(Math.max(4, this.normalsPerRoot));
    this.areaNormals = new Float64Array(Math.max(4, this.normalsPerRoot));
    this.scratch = new Float64Array(2 * this.normalsPerRoot);
    this.rightHalves = new Float64Array(2 * noises * (MAX_TREE_DEPTH + 1));
    this.seedLow = lowWord(seed) | 0;
    this.seedHigh = highWord(seed) | 0;
  }

  /** Switches to the path with this index. */
  choosePath(index: number): void {
    this.pathLow = lowWord(index) | 0;
    this.pathHigh = highWord(index) | 0;
    this.incrementPosition = -1;
    this.areaPosition = -1;
  }

  /** Makes root interval number `root` the current node. `sqrtLength` is the square root of its length. */
  enterRoot(root: number, sqrtLength: number, withAreas: boolean): void {
    const { noises, increments, incrementNormals } = this;
    const position = root >> this.sharingBits;
    const offset = (root - (position << this.sharingBits)) * this.normalsPerRoot;
    const scale = this.normalScale(sqrtLength);
    if (position !== this.incrementPosition && noises)
      this.drawNormals(incrementNormals, Purpose.increment, position, 0);
    this.incrementPosition = position;
    for (let k = 0; k < noises; k++) increments[k] = scale * incrementNormals[offset + k];
    if (!withAreas) return;
    if (position !== this.areaPosition && noises) this.drawNormals(this.areaNormals, Purpose.area, position, 0);
    this.areaPosition = position;
    for (let k = 0; k < noises; k++) this.areas[k] = scale * AREA_DEVIATION * this.areaNormals[offset + k];
  }

  /**
   * Splits the current node, whose number is `node` and whose length h is `sqrtLength` squared. The left half becomes
   * the current node, and the right half is saved for `resume`. With independent normals Z and N of variances h/16 and
   * h/48, the halves have
   *
   *     W' = W/2 ± (3H/2 + Z),    H' = H/4 - Z/2 ± N,
   *
   * where the upper sign is for the left half.
   */
  split(root: number, node: number, sqrtLength: number): void {
    const { noises, increments, areas, scratch, rightHalves } = this;
    if (noises) this.drawNormals(scratch, Purpose.split, root, node);
    const scale = this.normalScale(sqrtLength);
    // The depth of the halves is the number of bits in `node`.
    const depthOfHalves = 32 - Math.clz32(node);
    for (let k = 0, saved = 2 * noises * depthOfHalves; k < noises; k++, saved += 2) {
      const z = 0.25 * scale * scratch[k];
      const n = 0.5 * AREA_DEVIATION * scale * scratch[this.normalsPerRoot + k];
      const halfIncrement = 0.5 * increments[k];
      const bridgeMidpoint = 1.5 * areas[k] + z;
      const meanArea = 0.25 * areas[k] - 0.5 * z;
      increments[k] = halfIncrement + bridgeMidpoint;
      areas[k] = meanArea + n;
      rightHalves[saved] = halfIncrement - bridgeMidpoint;
      rightHalves[saved + 1] = meanArea - n;
    }
  }

  /** Makes the right half that `split` saved at this depth the current node. */
  resume(depth: number): void {
    const { noises, increments, areas, rightHalves } = this;
    for (let k = 0, saved = 2 * noises * depth; k < noises; k++, saved += 2) {
      increments[k] = rightHalves[saved];
      areas[k] = rightHalves[saved + 1];
    }
  }

  /** Returns the uniform variate at a position in a stream, such as one for a jump's waiting time. */
  uniform(streamId: number, position: number): number {
    return toUniform(this.uniformBits(streamId, position));
  }

  /** Returns the standard normal variate at a position in a stream. */
  normal(streamId: number, position: number): number {
    this.drawWords(streamId, position);
    toNormals(this.words[0], this.words[1], this.scratch, 0);
    return this.normalScale(1) * this.scratch[0];
  }

  /** Returns the factor by which this path multiplies a standard normal to give it the standard deviation `scale`. */
  protected normalScale(scale: number): number {
    return scale;
  }

  /** Returns the random word from which a uniform variate is made. */
  protected uniformBits(streamId: number, position: number): number {
    this.drawWords(streamId, position);
    return this.words[0];
  }

  private drawWords(streamId: number, position: number): void {
    // `pathHigh` uses only the low 8 bits of its word, and a stream's identifier uses only the bits above them.
    philox(this.pathLow, this.pathHigh | streamId, position, 0, this.seedLow, this.seedHigh, this.words);
  }

  /**
   * Fills `out` with normals. Each group of four comes from the next stream of the purpose. The arguments 0 and 32 of
   * `fill` are the range of bytes that four f64 numbers take in the generator's buffer.
   */
  private drawNormals(out: Float64Array, purpose: number, position: number, node: number): void {
    const { normals, fill } = this.generator;
    for (let first = 0; first < out.length; first += 4) {
      const streamId = stream(purpose, first >> 2);
      fill(this.pathLow, this.pathHigh | streamId, position, node, this.seedLow, this.seedHigh, 0, 32);
      const count = Math.min(4, out.length - first);
      for (let i = 0; i < count; i++) out[first + i] = normals[i];
    }
  }
}
