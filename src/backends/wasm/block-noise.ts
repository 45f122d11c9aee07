/** The noise of a block of paths: what `noise/brownian-tree.ts` does for one. */
import type { Job } from '../../compile/job.js';
import { highWord, lowWord, normalsPerRoot, Purpose, stream } from '../../noise/counters.js';
import { mirrored } from '../../noise/mirrored.js';
import { AREA_DEVIATION } from '../../noise/brownian-tree.js';
import type { Range } from '../../util/path-ranges.js';
import { BlockBridge } from './block-sobol.js';
import type { RecordLayout } from './record-layout.js';
import { wasmRuntime } from './runtime.js';
import { FIELD_BYTES, HEADER } from './memory-layout.js';

/** Paths in neighbouring records, from the address `from` up to `to`. If `count` is odd, the last is there twice. */
export interface Frame {
  readonly from: number;
  readonly to: number;
  readonly count: number;
}

export class BlockNoise {
  /** The address after the memory that it takes. */
  readonly end: number;
  private readonly bridge?: BlockBridge;
  private readonly random = wasmRuntime().random;
  private readonly noises: number;
  private readonly perRoot: number;
  /** How many neighbouring roots share a counter. */
  private readonly sharing: number;

  constructor(
    private readonly job: Job,
    private readonly fields: RecordLayout,
    size: number,
    from: number,
  ) {
    this.bridge = job.bridge && new BlockBridge(job.bridge, job.spec.seed, size, from);
    this.end = this.bridge?.end ?? from;
    wasmRuntime().overrideVariates(this.bridge?.variate.bind(this.bridge));
    this.noises = job.program.noises;
    this.perRoot = normalsPerRoot(this.noises);
    this.sharing = Math.max(1, 4 / this.perRoot);
  }

  begin(range: Range): void {
    this.bridge?.pin(range);
  }

  /** `at` is the address of the path's half of its record's first field. */
  choosePath(at: number, path: number): void {
    const { numbers, words } = wasmRuntime();
    const isMirrored = this.job.noise === mirrored;
    const own = isMirrored ? Math.floor(path / 2) : path;
    words[(at + HEADER.counter) / 4] = lowWord(own);
    words[(at + HEADER.counter) / 4 + 1] = highWord(own);
    numbers[(at + HEADER.sign) / 8] = isMirrored && path % 2 ? -1 : 1;
  }

  /**
   * The increments W of a root. Roots must come in order. `spread` is the root of its length. If `inOrder`, the same
   * frame drew those of the root before. It is the whole block, unless `lanes` has the place of each of its paths there.
   */
  drawIncrements(frame: Frame, root: number, spread: number, inOrder: boolean, lanes?: Int32Array): void {
    const { drawn, increments, stride } = this.fields;
    this.draw(frame, root, Purpose.increment, drawn, !inOrder || root % this.sharing === 0, increments, spread);
    this.bridge?.pass(root, frame.count, frame.from + increments, stride, lanes);
  }

  /** Likewise the areas H. If `inOrder`, the same frame drew those of the root before. */
  drawAreas(frame: Frame, root: number, spread: number, inOrder: boolean): void {
    const { drawnAreas, areas } = this.fields;
    this.draw(
      frame,
      root,
      Purpose.area,
      drawnAreas,
      !inOrder || root % this.sharing === 0,
      areas,
      spread * AREA_DEVIATION,
    );
  }

  /** The bytes that `split` keeps. */
  keptBytes({ count }: Pick<Frame, 'count'>): number {
    return this.noises * this.rowBytes(count);
  }

  /** Halves the node in hand, takes its left half and keeps its right half at `kept`. */
  split(frame: Frame, root: number, node: number, spread: number, kept: number): void {
    const { from, to, count } = frame;
    const { stride, increments, areas, scratch } = this.fields;
    this.fill(frame, scratch, this.perRoot + this.noises, Purpose.split, root, node);
    for (let k = 0, at = 0; k < this.noises; k++, at += FIELD_BYTES, kept += this.rowBytes(count)) {
      const second = scratch + FIELD_BYTES * this.perRoot + at;
      this.random.split(from, to, stride, increments + at, areas + at, scratch + at, second, kept, spread);
    }
  }

  /** Takes in hand the right half that was kept. */
  resume({ from, to, count }: Frame, kept: number): void {
    const { stride, increments, areas } = this.fields;
    for (let k = 0; k < this.noises; k++, kept += this.rowBytes(count))
      this.random.resume(from, to, stride, increments + FIELD_BYTES * k, areas + FIELD_BYTES * k, kept);
  }

  private rowBytes(count: number): number {
    return 2 * FIELD_BYTES * ((count + 1) >> 1);
  }

  private draw(
    frame: Frame,
    root: number,
    purpose: number,
    drawn: number,
    anew: boolean,
    into: number,
    factor: number,
  ): void {
    const { noises, sharing } = this;
    if (anew) this.fill(frame, drawn, sharing > 1 ? 4 : noises, purpose, Math.floor(root / sharing), 0);
    const own = drawn + FIELD_BYTES * this.perRoot * (root % sharing);
    for (let k = 0; k < noises; k += 2)
      this.random.scale(
        frame.from,
        frame.to,
        this.fields.stride,
        into + FIELD_BYTES * k,
        own + FIELD_BYTES * k,
        factor,
      );
  }

  private fill(
    { from, to }: Frame,
    field: number,
    normals: number,
    purpose: number,
    position: number,
    node: number,
  ): void {
    const { stride } = this.fields;
    for (let k = 0; k < normals && this.noises; k += 2, field += 2 * FIELD_BYTES) {
      if (k % 4 === 0) this.random.words(from, to, stride, field, stream(purpose, k >> 2), position, node);
      this.random.normals(from, to, stride, field);
    }
  }
}
