/**
 * Applies scrambled Sobol points to the noise of a block of paths, which are integrated together, in WebAssembly
 * memory. It is the vectorised counterpart of `noise/sobol.ts`.
 *
 * A path's point fixes its Brownian motions at a few times, called bridge times, and fixes some of its other variates.
 * The path keeps these as `SobolBridge.words` numbers: the bits of each such variate, and for each noise the increment
 * that remains in each gap between two bridge times. Each word is stored as a row, with one column for each path of the
 * block.
 */
import { toUniform } from '../../noise/normals.js';
import type { SobolBridge } from '../../noise/sobol-bridge.js';
import { normalQuantile, scrambleKey, SCRAMBLES, sobolPointIndex, sobolWord } from '../../noise/sobol-points.js';
import type { Range } from '../../util/path-ranges.js';
import { FIELD_BYTES } from './memory-layout.js';
import { wasmRuntime } from './runtime.js';
import { sobolKernels } from './sobol-kernels.js';

/** Two rows hold the normals and their intermediate values. Two more hold the unscrambled words and the keys. */
const SCRATCH_ROWS = 4;

/** The multiplier that turns a dimension into the salt of its scramble, as in `scrambleWord`. */
const SALT_MULTIPLIER = 0x9e3779b9;

/** The Sobol points of the paths in one block. */
export class BlockSobol {
  /** The first address after the memory that this object uses. */
  readonly endAddress: number;

  constructor(
    private readonly bridge: SobolBridge,
    private readonly seed: number,
    private readonly blockSize: number,
    private readonly startAddress: number,
  ) {
    this.endAddress = 8 * this.rowIndex(bridge.words + SCRATCH_ROWS);
  }

  /** Computes the words of the given paths from their points, one coordinate at a time. */
  loadPoints({ first, count }: Range): void {
    const { numbers, words } = wasmRuntime();
    const { bridge, blockSize } = this;
    const { scramble, toNormals, splitGaps } = sobolKernels();
    const normalsRow = this.rowIndex(bridge.words);
    // This is an index into the 32-bit view. The unscrambled words are followed by two arrays of key words.
    const unscrambled = 2 * this.rowIndex(bridge.words + 2);
    const key = new Int32Array(4);
    for (let i = 0; i < count; i++) {
      scrambleKey(first + i, this.seed, key);
      words[unscrambled + blockSize + i] = key[0];
      words[unscrambled + 2 * blockSize + i] = key[1];
    }

    const firstScramble = first % SCRAMBLES;
    bridge.coordinates.forEach(({ kind, left, right, fraction, deviation }, dimension) => {
      const [leftRow, rightRow] = [this.rowIndex(left), this.rowIndex(right)];
      // Each run of `SCRAMBLES` consecutive paths has the same point, under different scrambles.
      for (let i = -firstScramble; i < count; i += SCRAMBLES) {
        const word = sobolWord(sobolPointIndex(first + i), dimension);
        words.fill(word, unscrambled + Math.max(i, 0), unscrambled + Math.min(i + SCRAMBLES, count));
      }
      const salt = Math.imul(dimension, SALT_MULTIPLIER);
      const targetRow = kind === 'variate' ? leftRow : normalsRow;
      scramble(4 * unscrambled, 4 * (unscrambled + count), 4 * blockSize, salt, 8 * targetRow);
      if (kind === 'variate') return;

      toNormals(8 * normalsRow, 8 * (normalsRow + count), 8 * blockSize);
      // A coordinate gives either the increment over the whole time span, or a Brownian bridge's split of a gap. The
      // first is a split of nothing, whose right part goes to a scratch row.
      if (kind === 'end') numbers.fill(0, leftRow, leftRow + blockSize);
      const rightAt = kind === 'split' ? rightRow : normalsRow;
      splitGaps(8 * normalsRow, 8 * (normalsRow + count), 8 * leftRow, 8 * rightAt, fraction, deviation);
    });
  }

  /**
   * Conditions the pseudo-random (Philox) increments of a root interval, which is a step of the coarsest grid, on the
   * increments that remain until the next bridge time, and subtracts the results from those remainders. `address` is
   * that of the increments in the first of the records, which hold two paths each and are `stride` bytes apart.
   * `blockIndices` is needed if the records hold only some of the block's paths.
   */
  conditionIncrements(root: number, count: number, address: number, stride: number, blockIndices?: Int32Array): void {
    const { numbers } = wasmRuntime();
    const { firstWord, remainderWeight, philoxWeight } = this.bridge.rootWeights(root);
    for (let k = 0; k < this.bridge.noises; k++) {
      const remainderRow = this.rowIndex(firstWord + k);
      const firstIncrementAt = (address + FIELD_BYTES * k) >> 3;
      if (!blockIndices && count % 2 === 0) {
        const [from, to] = [8 * remainderRow, 8 * (remainderRow + count)];
        sobolKernels().condition(from, to, 8 * firstIncrementAt, stride, remainderWeight, philoxWeight);
        continue;
      }
      for (let i = 0; i < count; i++) {
        const incrementAt = firstIncrementAt + (i >> 1) * (stride >> 3) + (i & 1);
        const remainderAt = remainderRow + (blockIndices ? blockIndices[i] : i);
        // Where the Philox increment has no weight, it may not have been drawn.
        const increment =
          remainderWeight * numbers[remainderAt] + (philoxWeight && philoxWeight * numbers[incrementAt]);
        numbers[incrementAt] = increment;
        numbers[remainderAt] -= increment;
        // With an odd count, the last path fills both lanes of its record.
        if (!(i & 1) && i + 1 === count) numbers[incrementAt + 1] = increment;
      }
    }
  }

  /** Returns the variate that a path's point fixes at a position of a stream, or `undefined` if it fixes none there. */
  variate(isNormal: boolean, stream: number, indexInBlock: number, position: number): number | undefined {
    const fixedVariates = this.bridge.variates.find((variates) => variates.stream === stream);
    if (!fixedVariates || !(position < fixedVariates.count)) return undefined;
    const bits = wasmRuntime().numbers[this.rowIndex(fixedVariates.firstWord + position) + indexInBlock];
    return isNormal ? normalQuantile(bits) : toUniform(bits);
  }

  /** Returns the index in the memory's f64 view at which a word's row starts. */
  private rowIndex(word: number): number {
    return this.startAddress / 8 + word * this.blockSize;
  }
}
