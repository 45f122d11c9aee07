/**
 * Generates the Brownian noise of a block of paths in their WebAssembly records. It is the vectorised counterpart of
 * `noise/brownian-tree.ts`: it draws the increment W and the space-time area H of each root interval (a step of the
 * coarsest time grid), and splits them when a step is halved. A block is the paths that are integrated together. A
 * record holds two of them, in the two lanes of each SIMD vector, and each such vector is a field.
 */
import type { Job } from '../../compile/job.js';
import { AREA_DEVIATION } from '../../noise/brownian-tree.js';
import { highWord, lowWord, normalsPerRoot, Purpose, stream } from '../../noise/counters.js';
import { mirrored } from '../../noise/mirrored.js';
import type { Range } from '../../util/path-ranges.js';
import { BlockSobol } from './block-sobol.js';
import { FIELD_BYTES, HEADER } from './memory-layout.js';
import type { RecordLayout } from './record-layout.js';
import { wasmRuntime } from './runtime.js';

/**
 * A set of paths that are stepped together. They lie in consecutive records, two to a record, at the addresses from
 * `from` up to `to`. If `count` is odd, the last path fills both lanes of its record.
 */
export interface Frame {
  readonly from: number;
  readonly to: number;
  readonly count: number;
}

/** The noise of the paths in one block. */
export class BlockNoise {
  /** The first address after the memory that this object uses. */
  readonly endAddress: number;
  private readonly sobol?: BlockSobol;
  private readonly random = wasmRuntime().random;
  private readonly noises: number;
  private readonly normalsPerRoot: number;
  /** The number of consecutive root intervals that take their normals from the four words of one Philox counter. */
  private readonly rootsPerCounter: number;

  constructor(
    private readonly job: Job,
    private readonly record: RecordLayout,
    blockSize: number,
    startAddress: number,
  ) {
    this.sobol = job.bridge && new BlockSobol(job.bridge, job.spec.seed, blockSize, startAddress);
    this.endAddress = this.sobol?.endAddress ?? startAddress;
    wasmRuntime().overrideVariates(this.sobol?.variate.bind(this.sobol));
    this.noises = job.program.noises;
    this.normalsPerRoot = normalsPerRoot(this.noises);
    this.rootsPerCounter = Math.max(1, 4 / this.normalsPerRoot);
  }

  /** Prepares for a new range of paths. */
  begin(range: Range): void {
    this.sobol?.loadPoints(range);
  }

  /** Assigns a path to a lane of a record. `laneAddress` is the record's address, plus 8 for its second lane. */
  assignPath(laneAddress: number, path: number): void {
    const { numbers, words } = wasmRuntime();
    const isMirrored = this.job.noise === mirrored;
    const sample = isMirrored ? Math.floor(path / 2) : path;
    words[(laneAddress + HEADER.counter) / 4] = lowWord(sample);
    words[(laneAddress + HEADER.counter) / 4 + 1] = highWord(sample);
    numbers[(laneAddress + HEADER.sign) / 8] = isMirrored && path % 2 ? -1 : 1;
  }

  /**
   * Draws the increments W of a root interval. Each path must draw its root intervals in order.
   *
   * @param sqrtLength - The square root of the interval's length.
   * @param drewPrevious - Whether this frame drew the increments of the previous interval, whose normals it may reuse.
   * @param blockIndices - The index in the block of each path, if the frame holds only some of the block's paths.
   */
  drawIncrements(
    frame: Frame,
    root: number,
    sqrtLength: number,
    drewPrevious: boolean,
    blockIndices?: Int32Array,
  ): void {
    const { incrementNormals, increments, stride } = this.record;
    if (!this.job.bridge?.fixesAllIncrements)
      this.drawScaled(frame, root, Purpose.increment, drewPrevious, incrementNormals, increments, sqrtLength);
    this.sobol?.conditionIncrements(root, frame.count, frame.from + increments, stride, blockIndices);
  }

  /** Draws the areas H of a root interval. `drewPrevious` tells whether this frame drew those of the previous one. */
  drawAreas(frame: Frame, root: number, sqrtLength: number, drewPrevious: boolean): void {
    const { areaNormals, areas } = this.record;
    this.drawScaled(frame, root, Purpose.area, drewPrevious, areaNormals, areas, sqrtLength * AREA_DEVIATION);
  }

  /** Returns the number of bytes in which `split` saves the right halves of a frame. */
  savedBytes({ count }: Frame): number {
    return this.noises * this.savedBytesPerNoise(count);
  }

  /**
   * Splits the current noise, which is that of `node` in the Brownian tree of `root`. The records get the noise of the
   * left half, and the noise of the right half is saved at `savedAddress`.
   */
  split(frame: Frame, root: number, node: number, sqrtLength: number, savedAddress: number): void {
    const { from, to, count } = frame;
    const { stride, increments, areas, scratch } = this.record;
    this.drawNormals(frame, scratch, this.normalsPerRoot + this.noises, Purpose.split, root, node);
    for (let k = 0; k < this.noises; k++) {
      const offset = FIELD_BYTES * k;
      const firstNormal = scratch + offset;
      const secondNormal = firstNormal + FIELD_BYTES * this.normalsPerRoot;
      const saved = savedAddress + k * this.savedBytesPerNoise(count);
      this.random.splitInterval(
        from,
        to,
        stride,
        increments + offset,
        areas + offset,
        firstNormal,
        secondNormal,
        saved,
        sqrtLength,
      );
    }
  }

  /** Makes the right half that `split` saved at `savedAddress` the current noise. */
  restoreRightHalf({ from, to, count }: Frame, savedAddress: number): void {
    const { stride, increments, areas } = this.record;
    for (let k = 0; k < this.noises; k++) {
      const saved = savedAddress + k * this.savedBytesPerNoise(count);
      this.random.restoreRightHalf(from, to, stride, increments + FIELD_BYTES * k, areas + FIELD_BYTES * k, saved);
    }
  }

  /** Returns the size of two fields, W and H, for each record of `count` paths. */
  private savedBytesPerNoise(count: number): number {
    return 2 * FIELD_BYTES * ((count + 1) >> 1);
  }

  /**
   * Sets the fields from `targetField` on to `factor` times a root interval's normals. The normals are cached in the
   * fields from `normalsField` on, because the following intervals may share their Philox counter.
   */
  private drawScaled(
    frame: Frame,
    root: number,
    purpose: number,
    drewPrevious: boolean,
    normalsField: number,
    targetField: number,
    factor: number,
  ): void {
    const { noises, rootsPerCounter } = this;
    const { stride } = this.record;
    if (!drewPrevious || root % rootsPerCounter === 0) {
      const normalCount = rootsPerCounter > 1 ? 4 : noises;
      this.drawNormals(frame, normalsField, normalCount, purpose, Math.floor(root / rootsPerCounter), 0);
    }
    const sourceField = normalsField + FIELD_BYTES * this.normalsPerRoot * (root % rootsPerCounter);
    for (let k = 0; k < noises; k += 2) {
      const offset = FIELD_BYTES * k;
      this.random.scaleNormals(frame.from, frame.to, stride, targetField + offset, sourceField + offset, factor);
    }
  }

  /** Fills at least `normalCount` fields from `firstField` on with standard normals, four from each Philox counter. */
  private drawNormals(
    { from, to }: Frame,
    firstField: number,
    normalCount: number,
    purpose: number,
    position: number,
    node: number,
  ): void {
    if (this.noises === 0) return;
    const { stride } = this.record;
    for (let k = 0; k < normalCount; k += 2) {
      const field = firstField + FIELD_BYTES * k;
      if (k % 4 === 0) this.random.drawWords(from, to, stride, field, stream(purpose, k >> 2), position, node);
      this.random.wordsToNormals(from, to, stride, field);
    }
  }
}
