import { MAX_TREE_DEPTH, highWord, lowWord, normalsPerRoot, Purpose, stream } from './counters.js';
import { fastNormals } from './fast-normals.js';
import { toNormals, toUniform } from './normals.js';
import { philox } from './philox.js';

export const AREA_DEVIATION = Math.sqrt(1 / 12);

/** Every random number of one path at a time: its Brownian tree (arXiv 2405.06464) and its other variates. */
export class PathNoise {
  /** The increment W and the space-time area H of each noise over the node in hand. */
  readonly increments: Float64Array;
  readonly areas: Float64Array;

  private readonly stride: number;
  private readonly shift: number;
  private readonly fast = fastNormals();
  private readonly words = new Int32Array(4);
  private readonly rootIncrements: Float64Array;
  private readonly rootAreas: Float64Array;
  private readonly scratch: Float64Array;
  /** The right halves that are still to come, one for each depth. */
  private readonly pending: Float64Array;
  private readonly seedLow: number;
  private readonly seedHigh: number;
  private pathLow = 0;
  private pathHigh = 0;
  private incrementsAt = -1;
  private areasAt = -1;

  constructor(
    private readonly noises: number,
    seed: number,
  ) {
    this.stride = normalsPerRoot(noises);
    this.shift = this.stride === 1 ? 2 : this.stride === 2 ? 1 : 0;
    this.increments = new Float64Array(noises);
    this.areas = new Float64Array(noises);
    this.rootIncrements = new Float64Array(Math.max(4, this.stride));
    this.rootAreas = new Float64Array(Math.max(4, this.stride));
    this.scratch = new Float64Array(2 * this.stride);
    this.pending = new Float64Array(2 * noises * (MAX_TREE_DEPTH + 1));
    this.seedLow = lowWord(seed) | 0;
    this.seedHigh = highWord(seed) | 0;
  }

  choosePath(index: number): void {
    this.pathLow = lowWord(index) | 0;
    this.pathHigh = highWord(index) | 0;
    this.incrementsAt = this.areasAt = -1;
  }

  /** Takes root interval `root` in hand; `spread` is the square root of its length. */
  enterRoot(root: number, spread: number, withAreas: boolean): void {
    const { noises, increments, rootIncrements } = this;
    const position = root >> this.shift;
    const offset = (root - (position << this.shift)) * this.stride;
    const scale = this.normalScale(spread);
    if (position !== this.incrementsAt && noises) this.fill(rootIncrements, Purpose.increment, position, 0);
    this.incrementsAt = position;
    for (let k = 0; k < noises; k++) increments[k] = scale * rootIncrements[offset + k];
    if (!withAreas) return;
    if (position !== this.areasAt && noises) this.fill(this.rootAreas, Purpose.area, position, 0);
    this.areasAt = position;
    for (let k = 0; k < noises; k++) this.areas[k] = scale * AREA_DEVIATION * this.rootAreas[offset + k];
  }

  /** Halves the node in hand, takes its left half and keeps its right half for `resume`. */
  split(root: number, node: number, spread: number): void {
    const { noises, increments, areas, scratch, pending } = this;
    if (noises) this.fill(scratch, Purpose.split, root, node);
    const scale = this.normalScale(spread);
    for (let k = 0, at = 2 * noises * (32 - Math.clz32(node)); k < noises; k++, at += 2) {
      const z = 0.25 * scale * scratch[k];
      const n = 0.5 * AREA_DEVIATION * scale * scratch[this.stride + k];
      const half = 0.5 * increments[k];
      const bulge = 1.5 * areas[k] + z;
      const shared = 0.25 * areas[k] - 0.5 * z;
      increments[k] = half + bulge;
      areas[k] = shared + n;
      pending[at] = half - bulge;
      pending[at + 1] = shared - n;
    }
  }

  /** Takes in hand the right half that was kept at `depth`. */
  resume(depth: number): void {
    const { noises, increments, areas, pending } = this;
    for (let k = 0, at = 2 * noises * depth; k < noises; k++, at += 2) {
      increments[k] = pending[at];
      areas[k] = pending[at + 1];
    }
  }

  uniform(from: number, position: number): number {
    return toUniform(this.uniformBits(from, position));
  }

  normal(from: number, position: number): number {
    this.draw(from, position);
    toNormals(this.words[0], this.words[1], this.scratch, 0);
    return this.normalScale(1) * this.scratch[0];
  }

  /** What another source of noise may change: the factor of a path's normals, and the bits of its uniforms. */
  protected normalScale(scale: number): number {
    return scale;
  }

  protected uniformBits(from: number, position: number): number {
    this.draw(from, position);
    return this.words[0];
  }

  private draw(from: number, position: number): void {
    philox(this.pathLow, this.pathHigh | from, position, 0, this.seedLow, this.seedHigh, this.words);
  }

  private fill(normals: Float64Array, purpose: number, position: number, node: number): void {
    const { normals: drawn, fill } = this.fast;
    for (let at = 0; at < normals.length; at += 4) {
      fill(this.pathLow, this.pathHigh | stream(purpose, at >> 2), position, node, this.seedLow, this.seedHigh, 0, 32);
      for (let i = Math.min(4, normals.length - at); i--;) normals[at + i] = drawn[i];
    }
  }
}
