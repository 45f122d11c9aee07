/**
 * Integrates a block of paths, with the steps that `reference/walker.ts` takes for each. All of them try a root together.
 * Those that reject a node are packed into a frame of their own, which solves its left half and then its right half. So
 * the paths of one call always share their time and their step's length, and no lane idles while another halves.
 */
import { nodeStartTime, type Segment } from '../../compile/grid.js';
import { skippedSteps, type Failure, type Job } from '../../compile/job.js';
import { failureReasons, MAX_HALVINGS, STEPS_COLLAPSED, TOLERANCE_UNMET } from '../../compile/program.js';
import { MAX_TREE_DEPTH } from '../../noise/counters.js';
import type { Standardisation } from '../../statistics/sums.js';
import { once } from '../../util/memo.js';
import { roundUpToMultiple, powerOfTwoWithin } from '../../util/numbers.js';
import type { Range } from '../../util/path-ranges.js';
import { ACCEPT, HOLDS_JUMP, Input, TOO_ROUGH } from '../reference/compile.js';
import { firstRecordAddress, loadInputs } from './kernel-inputs.js';
import type { ProgramKernels } from './program-kernels.js';
import { wasmRuntime } from './runtime.js';
import { INPUTS_ADDRESS, HEADER } from './memory-layout.js';
import { BlockNoise, type Frame } from './block-noise.js';

/** A block's records should fit the second cache, and there should be enough of them to repay the calls. */
const BLOCK = { bytes: 2 ** 17, fewest: 16, most: 256 };
/** Paths that have stopped, or have no more jumps in a node, are left out once they are this share of a frame. */
const MOST_IDLE = 0.2;
/** The roots between two looks at which paths have stopped. A look costs about a tenth of a step. */
const BETWEEN_LOOKS = 8;

const [LANE, VERDICT] = [HEADER.lane / 8, HEADER.verdict / 8];

/** It owns the thread's memory until the next one is made. */
export class Block {
  /** The most paths that `run` takes. */
  readonly size: number;
  /** Of the latest run: its paths, their halvings by place, and their failures in order. */
  range: Range = { first: 0, count: 0 };
  readonly halvings: Int32Array;
  failures: Failure[] = [];
  readonly numbers: Float64Array;
  /** The records of all paths. */
  frame: Frame;

  private readonly inputs: Float64Array;
  private readonly noise: BlockNoise;
  private readonly stride: number;
  private readonly firstDepth: number;
  /** By place, 1 for a path that matters; and how many do. */
  private readonly alive: Uint8Array;
  private living = 0;
  /** The places of the paths that have not stopped. */
  private readonly lanes: Int32Array;
  private segment!: Segment;
  private root = 0;

  /** If it `stopsAtFailure`, it only follows the paths before the first that fails. */
  constructor(
    readonly job: Job,
    readonly kernels: ProgramKernels,
    private readonly stopsAtFailure = false,
  ) {
    const { fields } = kernels;
    this.stride = fields.stride;
    this.firstDepth = job.spec.depth;
    this.size = powerOfTwoWithin((2 * BLOCK.bytes) / fields.stride, BLOCK.fewest, BLOCK.most);
    this.halvings = new Int32Array(this.size);
    this.lanes = new Int32Array(this.size);
    this.alive = new Uint8Array(this.size);
    this.noise = new BlockNoise(job, fields, this.size, firstRecordAddress(kernels));
    this.frame = this.frameAt(this.noise.end, this.size);
    const level = this.endOf(this.frame) - this.frame.from + this.noise.keptBytes(this.frame);
    loadInputs(job, kernels, this.frame.from + (MAX_TREE_DEPTH + 2) * level);
    this.numbers = wasmRuntime().numbers;
    this.inputs = this.numbers.subarray(INPUTS_ADDRESS / 8);
  }

  /**
   * Runs `range`, but for the paths at the places `leftOut`. At each output, `visit` finds their channels, standardised
   * `by` that if it is given.
   */
  run(range: Range, visit: (output: number) => void, by?: Standardisation, leftOut: readonly number[] = []): void {
    this.begin(range, leftOut);
    this.observe(0, by);
    visit(0);
    for (const segment of this.job.grid.segments) {
      this.cross(segment);
      if (!this.living) break;
      if (segment.output < 0) continue;
      this.observe(segment.output, by);
      visit(segment.output);
    }
    this.failures.sort((a, b) => a.path - b.path);
  }

  /** The index among `numbers` of a path's first channel. The next ones are 2 apart. */
  firstChannelIndex(place: number): number {
    return this.indexOf(this.frame, place) + (this.kernels.fields.scratch >> 3);
  }

  /** A path that has failed keeps its lane, but nothing looks at it again. */
  isAlive(place: number): boolean {
    return this.alive[place] === 1;
  }

  /** The steps that a path has been spared by stopping. */
  skippedStepsOf(place: number): number {
    const slots = this.indexOf(this.frame, place) + (this.kernels.fields.slots >> 3);
    return skippedSteps(this.job, this.halvings[place], (s) => this.numbers[slots + 2 * s]);
  }

  private begin(range: Range, leftOut: readonly number[]): void {
    const { first, count } = (this.range = range);
    const frame = (this.frame = this.frameAt(this.frame.from, count));
    this.alive.fill(0).fill(1, 0, count);
    for (const place of leftOut) this.alive[place] = 0;
    this.living = this.alive.reduce((a, b) => a + b);
    this.failures = [];
    this.halvings.fill(0);
    this.root = 0;
    this.noise.begin(range);
    for (let place = 0; place < roundUpToMultiple(count, 2); place++) {
      const [at, lane] = [this.indexOf(frame, place), Math.min(place, count - 1)];
      this.noise.choosePath(8 * at, first + lane);
      this.numbers[at + LANE] = lane;
      this.numbers[at + VERDICT] = ACCEPT;
    }
    this.inputs[Input.time] = this.job.times[0];
    this.failWhere(this.kernels.start(frame.from, frame.to));
  }

  private observe(output: number, by?: Standardisation): void {
    const { kernels, inputs, job, frame } = this;
    inputs[Input.time] = job.times[output];
    for (let c = 0, at = kernels.standardsAt, cell = output * job.channels; c < job.channels; c++, cell++) {
      inputs[at++] = by ? by.shifts[cell] : 0;
      inputs[at++] = by ? 1 / by.units[cell] : 1;
    }
    this.failWhere(kernels.observe(frame.from, frame.to));
  }

  private cross(segment: Segment): void {
    const { frame, inputs, numbers } = this;
    const { stepCountSlot: tally } = this.job.program;
    this.segment = segment;
    for (let i = 0; i < segment.signals.length; i++) inputs[Input.signals + i] = segment.signals[i];
    if (tally === undefined) return this.crossRoots(frame, segment.endRoot, true);
    const goesOn = (at: number): boolean => numbers[at + (this.kernels.fields.slots >> 3) + 2 * tally] > 0;
    while (this.root < segment.endRoot && this.living) {
      const end = Math.min(this.root - (this.root % BETWEEN_LOOKS) + BETWEEN_LOOKS, segment.endRoot);
      let going = 0;
      for (let place = 0; place < frame.count; place++)
        if (this.alive[place] && goesOn(this.indexOf(frame, place))) this.lanes[going++] = place;
      if (!going) this.root = segment.endRoot;
      else if (going >= (1 - MOST_IDLE) * frame.count) this.crossRoots(frame, end, false);
      else {
        const rest = this.packWhere(frame, this.endOf(frame), goesOn);
        this.crossRoots(rest, end, false, this.lanes);
        this.unpack(rest, frame);
      }
    }
  }

  /** If `inOrder`, the same frame has crossed the root before. `lanes` are the places of a part of the block. */
  private crossRoots(frame: Frame, end: number, inOrder: boolean, lanes?: Int32Array): void {
    const hasAreas = this.kernels.usesAreas || this.firstDepth > 0;
    const spread = Math.sqrt(this.segment.rootLength);
    for (; this.root < end && this.living; this.root++, inOrder = true) {
      this.noise.drawIncrements(frame, this.root, spread, inOrder, lanes);
      if (hasAreas) this.noise.drawAreas(frame, this.root, spread, inOrder);
      this.solve(frame, 1, 0, this.endOf(frame));
    }
  }

  /** Takes a frame's paths across a node, whose noise they have in hand. Memory from `free` on is spare. */
  private solve(frame: Frame, node: number, depth: number, free: number): void {
    if (depth < this.firstDepth) return this.solveHalves(frame, node, depth, free);
    if (this.job.program.repeatSlot !== undefined)
      return this.repeat(frame, node, depth, free, this.job.program.repeatSlot);
    if (!this.tryNode(frame, node, depth)) return;
    const rejected = this.pack(frame, free, (lane, verdict) => this.mayHalve(lane, verdict, node, depth));
    if (!rejected.count) return;
    if (!depth && !this.kernels.usesAreas)
      this.noise.drawAreas(rejected, this.root, Math.sqrt(this.segment.rootLength), false);
    this.solveHalves(rejected, node, depth, this.endOf(rejected));
    this.unpack(rejected, frame);
  }

  /** Tries a node until no path has a jump left in it. A path that has crossed it and is told to go on stays as it is. */
  private repeat(frame: Frame, node: number, depth: number, free: number, slot: number): void {
    const { numbers, halvings, alive } = this;
    const flag = (this.kernels.fields.slots >> 3) + 2 * slot;
    const [first, end, across] = [frame.from >> 3, frame.to >> 3, this.stride >> 3];
    for (;;) {
      if (this.tryNode(frame, node, depth))
        this.pack(frame, free, (lane, fault) => this.mayHalve(lane, fault, node, depth));
      let going = 0;
      for (let place = 0; place < frame.count; place++) {
        const at = first + (place >> 1) * across + (place & 1);
        const lane = numbers[at + LANE] | 0;
        const goesOn = alive[lane] & numbers[at + flag];
        halvings[lane] += goesOn;
        going += goesOn;
      }
      if (!going) return;
      if (going < (1 - MOST_IDLE) * frame.count) break;
      for (let at = first + flag; at < end; at += across) numbers[at] = numbers[at + 1] = 1;
    }
    const rest = this.packWhere(frame, free, (at) => numbers[at + flag] !== 0);
    this.repeat(rest, node, depth, this.endOf(rest), slot);
    this.unpack(rest, frame);
  }

  private solveHalves(frame: Frame, node: number, depth: number, kept: number): void {
    const free = kept + this.noise.keptBytes(frame);
    this.noise.split(frame, this.root, node, Math.sqrt(this.segment.rootLength) * Math.sqrt(1 / (1 << depth)), kept);
    this.solve(frame, 2 * node, depth + 1, free);
    this.noise.resume(frame, kept);
    this.solve(frame, 2 * node + 1, depth + 1, free);
  }

  /** Returns whether any path did not accept it. */
  private tryNode({ from, to }: Frame, node: number, depth: number): number {
    const { inputs, segment, root, kernels } = this;
    const length = segment.rootLength / (1 << depth);
    inputs[Input.length] = length;
    inputs[Input.time] =
      segment.start + (root - segment.firstRoot) * segment.rootLength + (node - (1 << depth)) * length;
    inputs[Input.closes] = (node & (node + 1)) === 0 && root + 1 === segment.endRoot ? 1 : 0;
    inputs[Input.halvings] = depth - this.firstDepth;
    inputs[Input.deepest] = depth === MAX_TREE_DEPTH ? 1 : 0;
    return kernels.step(from, to) && (kernels.detour ? kernels.detour(from, to) : 1);
  }

  /** As `pack`, for the paths that matter and whose record, at an index among `numbers`, passes a test. */
  private packWhere(frame: Frame, from: number, test: (at: number) => boolean): Frame {
    for (let place = 0; place < frame.count; place++) {
      const at = this.indexOf(frame, place);
      if (test(at)) this.numbers[at + VERDICT] = HOLDS_JUMP;
    }
    return this.pack(frame, from, (lane) => this.isAlive(lane));
  }

  /** Copies to a new frame at `from` the paths whose verdict it `takes`, and leaves only them without `ACCEPT`. */
  private pack(frame: Frame, from: number, takes: (lane: number, verdict: number) => boolean): Frame {
    const { numbers } = this;
    const [carried, across] = [this.kernels.fields.drawn >> 3, this.stride >> 3];
    let count = 0;
    let latest = 0;
    for (let place = 0; place < frame.count; place++) {
      const at = this.indexOf(frame, place);
      if (numbers[at + VERDICT] === ACCEPT) continue;
      if (!takes(numbers[at + LANE], numbers[at + VERDICT])) {
        numbers[at + VERDICT] = ACCEPT;
        continue;
      }
      latest = (from >> 3) + (count >> 1) * across + (count++ & 1);
      for (let i = 0; i < carried; i += 2) numbers[latest + i] = numbers[at + i];
      numbers[latest + VERDICT] = ACCEPT;
    }
    if (frame.count & 1) numbers[this.indexOf(frame, frame.count) + VERDICT] = ACCEPT;
    if (count & 1) for (let i = 0; i < carried; i += 2) numbers[latest + i + 1] = numbers[latest + i];
    return this.frameAt(from, count);
  }

  private unpack(packed: Frame, frame: Frame): void {
    const { numbers } = this;
    const [first, end] = [this.kernels.fields.slots >> 3, this.kernels.fields.increments >> 3];
    for (let place = 0, done = 0; done < packed.count; place++) {
      const at = this.indexOf(frame, place);
      if (numbers[at + VERDICT] === ACCEPT) continue;
      const own = this.indexOf(packed, done++);
      numbers[at + VERDICT] = ACCEPT;
      for (let i = first; i < end; i += 2) numbers[at + i] = numbers[own + i];
      if (place + 1 === frame.count && !(place & 1))
        for (let i = first; i < end; i += 2) numbers[at + i + 1] = numbers[own + i];
    }
  }

  private mayHalve(lane: number, verdict: number, node: number, depth: number): boolean {
    if (!this.isAlive(lane)) return false;
    if (depth === MAX_TREE_DEPTH || !(this.job.program.adaptive || verdict === HOLDS_JUMP))
      this.fail(lane, verdict === TOO_ROUGH ? TOLERANCE_UNMET : verdict, node);
    else if (++this.halvings[lane] > MAX_HALVINGS) this.fail(lane, STEPS_COLLAPSED, node);
    else return true;
    return false;
  }

  private failWhere(anyFault: number): void {
    for (let lane = 0; anyFault && lane < roundUpToMultiple(this.frame.count, 2); lane++) {
      const at = this.indexOf(this.frame, lane) + VERDICT;
      if (this.numbers[at] !== ACCEPT && this.isAlive(lane)) this.fail(lane, this.numbers[at], 1);
      this.numbers[at] = ACCEPT;
    }
  }

  private fail(lane: number, fault: number, node: number): void {
    const { grid, program } = this.job;
    const reason = once(program, 'reasons', () => failureReasons(program))[fault];
    this.failures.push({ path: this.range.first + lane, time: nodeStartTime(grid, this.root, node), reason });
    this.alive.fill(0, lane, this.stopsAtFailure ? this.size : lane + 1);
    this.living = this.stopsAtFailure ? lane : this.living - 1;
  }

  /** The index among `numbers` of the first field of a frame's path. */
  private indexOf({ from }: Frame, place: number): number {
    return ((from + (place >> 1) * this.stride) >> 3) + (place & 1);
  }

  private frameAt(from: number, count: number): Frame {
    return { from, to: from + ((count + 1) >> 1) * this.stride, count };
  }

  /** With room for the record that Philox may write past the last. */
  private endOf({ to }: Frame): number {
    return to + this.stride;
  }
}
