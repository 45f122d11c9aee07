/** Sobol points for a block of paths: what `noise/sobol.ts` does for one. Each word of the bridge is a row of paths. */
import type { SobolBridge } from '../../noise/sobol-bridge.js';
import { toUniform } from '../../noise/normals.js';
import * as points from '../../noise/sobol-points.js';
import type { Range } from '../../util/path-ranges.js';
import { wasmRuntime } from './runtime.js';
import { FIELD_BYTES } from './memory-layout.js';
import { pointLoops } from './sobol-kernels.js';

/** Two for the normals, and two for the words and their keys. */
const SCRATCH_ROWS = 4;

export class BlockBridge {
  /** The address after its rows. */
  readonly end: number;

  constructor(
    private readonly bridge: SobolBridge,
    private readonly seed: number,
    private readonly size: number,
    private readonly from: number,
  ) {
    this.end = 8 * this.rowOf(bridge.words + SCRATCH_ROWS);
  }

  pin({ first, count }: Range): void {
    const { numbers, words } = wasmRuntime();
    const { bridge, size } = this;
    const { scramble, quantiles } = pointLoops();
    const [scratch, plain] = [this.rowOf(bridge.words), 2 * this.rowOf(bridge.words + 2)];
    const key = new Int32Array(4);
    for (let i = 0; i < count; i++) {
      points.scrambleKey(first + i, this.seed, key);
      [words[plain + size + i], words[plain + 2 * size + i]] = [key[0], key[1]];
    }
    const lead = first % points.SCRAMBLES;
    bridge.coordinates.forEach(({ kind, left, right, fraction: share, deviation: spread }, dimension) => {
      const [leftRow, rightRow] = [this.rowOf(left), this.rowOf(right)];
      for (let i = -lead; i < count; i += points.SCRAMBLES) {
        const word = points.sobolWord(points.sobolPointIndex(first + i), dimension);
        words.fill(word, plain + Math.max(i, 0), plain + Math.min(i + points.SCRAMBLES, count));
      }
      const salt = Math.imul(dimension, 0x9e3779b9);
      scramble(4 * plain, 4 * (plain + count), 4 * size, salt, 8 * (kind === 'variate' ? leftRow : scratch));
      if (kind === 'variate') return;
      quantiles(8 * scratch, 8 * (scratch + count), 8 * size);
      for (let i = 0; i < count; i++) {
        const whole = kind === 'pin' ? numbers[leftRow + i] : 0;
        numbers[leftRow + i] = share * whole + spread * numbers[scratch + i];
        if (kind === 'pin') numbers[rightRow + i] = whole - numbers[leftRow + i];
      }
    });
  }

  /** Bends a root's Philox increments, the first of which is at `address`, towards the next pin. */
  pass(root: number, count: number, address: number, stride: number, lanes?: Int32Array): void {
    const { numbers } = wasmRuntime();
    const { firstWord, remainderWeight: share, philoxWeight: own } = this.bridge.rootWeights(root);
    for (let k = 0; k < this.bridge.noises; k++) {
      const [row, first] = [this.rowOf(firstWord + k), (address + FIELD_BYTES * k) >> 3];
      for (let i = 0; i < count; i++) {
        const at = first + (i >> 1) * (stride >> 3) + (i & 1);
        const rest = row + (lanes ? lanes[i] : i);
        numbers[rest] -= numbers[at] = share * numbers[rest] + own * numbers[at];
        if (!(i & 1) && i + 1 === count) numbers[at + 1] = numbers[at];
      }
    }
  }

  /** In place of Philox's variate, if this one has a coordinate. */
  variate(isNormal: boolean, stream: number, lane: number, position: number): number | undefined {
    const own = this.bridge.variates.find((variates) => variates.stream === stream);
    if (!own || !(position < own.count)) return undefined;
    const bits = wasmRuntime().numbers[this.rowOf(own.firstWord + position) + lane];
    return isNormal ? points.normalQuantile(bits) : toUniform(bits);
  }

  /** As an index among the numbers. */
  private rowOf(word: number): number {
    return this.from / 8 + word * this.size;
  }
}
