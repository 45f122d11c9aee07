/**
 * Integrates a block of paths with the WebAssembly kernels. Each path takes the same steps as it would in
 * `reference/integrator.ts`.
 *
 * A record holds two paths, one in each lane of its SIMD vectors, and a frame is a run of consecutive records. All
 * paths attempt each root interval, which is a step of the coarsest time grid, together. The paths that reject a step
 * are copied into a new, densely packed frame of records. That frame solves the left half of the step and then the
 * right half, recursively, and its results are copied back. The paths in one call of a kernel therefore always have the
 * same time and step length, and no SIMD lane idles while its neighbour halves a step.
 *
 * A step is a node of the root interval's Brownian tree: node 1 is the whole interval, and node n has the halves 2n and
 * 2n + 1. Names that end in `At` are indices into `numbers`, the f64 view of the memory; `>> 3` converts from bytes.
 */
import { nodeStartTime, signalsIn, type Segment } from '../../compile/grid.js';
import { skippedSteps, type Failure, type Job } from '../../compile/job.js';
import { failureReasons, MAX_HALVINGS, STEPS_COLLAPSED, TOLERANCE_UNMET } from '../../compile/program.js';
import { MAX_TREE_DEPTH } from '../../noise/counters.js';
import type { Standardisation } from '../../statistics/sums.js';
import { once } from '../../util/memo.js';
import { powerOfTwoWithin, roundUpToMultiple } from '../../util/numbers.js';
import type { Range } from '../../util/path-ranges.js';
import { ACCEPT, ERROR_TOO_LARGE, Input, MUST_HALVE } from '../reference/stages.js';
import { BlockNoise, type Frame } from './block-noise.js';
import { firstRecordAddress, loadInputs } from './kernel-inputs.js';
import { HEADER, INPUTS_ADDRESS } from './memory-layout.js';
import type { ProgramKernels } from './program-kernels.js';
import { wasmRuntime } from './runtime.js';

/**
 * The size of a block is a heuristic. Its records should fit in the processor's level 2 cache, and it should have
 * enough paths to amortise the calls from JavaScript.
 */
const TARGET_BLOCK_BYTES = 2 ** 17;
const MIN_BLOCK_PATHS = 16;
const MAX_BLOCK_PATHS = 256;
/**
 * Paths that have stopped, or that have no jump left in a step, are packed out of a frame once they exceed this
 * fraction of it. This is a heuristic that trades the cost of copying records against that of stepping idle paths.
 */
const MAX_IDLE_FRACTION = 0.2;
/** The number of root intervals between two checks for stopped paths. A check costs about a tenth of a step. */
const ROOTS_PER_STOP_CHECK = 8;

/**
 * The distances in `numbers` from the start of a path's lane to two fields of its header. The verdict is the latest
 * kernel's result for the path: `ACCEPT`, a reason to reject the step, or the code of a fault.
 */
const INDEX_IN_BLOCK = HEADER.indexInBlock / 8;
const VERDICT = HEADER.verdict / 8;

/**
 * The integrator for up to `size` paths at a time. It uses the thread's WebAssembly memory, so it is valid only until
 * the next block is constructed. In the public members, `index` is a path's index within the block.
 */
export class Block {
  /** The largest number of paths that `run` accepts. */
  readonly size: number;
  /** The paths of the latest run. */
  range: Range = { first: 0, count: 0 };
  /** The number of steps that each path of the latest run halved or repeated. */
  readonly halvings: Int32Array;
  /** The failures of the latest run, in the order of the paths. */
  failures: Failure[] = [];
  /** The WebAssembly memory as f64 numbers. */
  readonly numbers: Float64Array;
  /** The outermost frame, which holds all paths in order. */
  frame: Frame;

  /** The part of `numbers` from which the kernels read the inputs that all paths share. */
  private readonly inputs: Float64Array;
  private readonly noise: BlockNoise;
  /** The distance between records, in bytes. */
  private readonly stride: number;
  /** The depth in the Brownian tree at which steps are first attempted. */
  private readonly minDepth: number;
  /** For each path, 1 unless it has failed or has been excluded. */
  private readonly alive: Uint8Array;
  private aliveCount = 0;
  /** The indices of the paths that no event has stopped yet. */
  private readonly runningIndices: Int32Array;
  /** The current segment of the time grid, and the current root interval. */
  private segment!: Segment;
  private root = 0;

  /** With `stopsAtFailure`, a path that fails also ends all paths with a higher index. */
  constructor(
    readonly job: Job,
    readonly kernels: ProgramKernels,
    private readonly stopsAtFailure = false,
  ) {
    this.stride = kernels.record.stride;
    this.minDepth = job.spec.depth;
    this.size = powerOfTwoWithin((2 * TARGET_BLOCK_BYTES) / this.stride, MIN_BLOCK_PATHS, MAX_BLOCK_PATHS);
    this.halvings = new Int32Array(this.size);
    this.runningIndices = new Int32Array(this.size);
    this.alive = new Uint8Array(this.size);
    this.noise = new BlockNoise(job, kernels.record, this.size, firstRecordAddress(kernels));
    this.frame = this.makeFrame(this.noise.endAddress, this.size);
    // Frames are stacked in memory. At worst, every depth of the tree has a full frame and its saved right halves.
    const bytesPerDepth = this.addressAfter(this.frame) - this.frame.from + this.noise.savedBytes(this.frame);
    loadInputs(job, kernels, this.frame.from + (MAX_TREE_DEPTH + 2) * bytesPerDepth);
    this.numbers = wasmRuntime().numbers;
    this.inputs = this.numbers.subarray(INPUTS_ADDRESS / 8);
  }

  /**
   * Integrates the paths of `range` over the whole time grid.
   *
   * @param onOutput - Called at each output time, when the paths' channels can be read at `firstChannelIndex`.
   * @param standardisation - The shift and unit to apply to the channels. Without it, they are left as they are.
   * @param excluded - The indices of paths to ignore.
   */
  run(
    range: Range,
    onOutput: (output: number) => void,
    standardisation?: Standardisation,
    excluded: readonly number[] = [],
  ): void {
    this.start(range, excluded);
    this.observe(0, standardisation);
    onOutput(0);
    for (const segment of this.job.grid.segments) {
      this.crossSegment(segment);
      if (!this.aliveCount) break;
      if (segment.output < 0) continue;
      this.observe(segment.output, standardisation);
      onOutput(segment.output);
    }
    this.failures.sort((a, b) => a.path - b.path);
  }

  /** Returns the index in `numbers` of a path's first channel. Its further channels follow at intervals of 2. */
  firstChannelIndex(index: number): number {
    return this.laneAt(this.frame, index) + (this.kernels.record.scratch >> 3);
  }

  /** Returns the index in `numbers` of a path's first slot. Its further slots follow at intervals of 2. */
  firstSlotIndex(index: number): number {
    return this.laneAt(this.frame, index) + (this.kernels.record.slots >> 3);
  }

  /** Returns whether a path's values are valid. A failed path keeps its lane, but its contents are then ignored. */
  isAlive(index: number): boolean {
    return this.alive[index] === 1;
  }

  /** Returns the number of steps that a path did not have to take, because an event stopped it. */
  skippedStepsOf(index: number): number {
    const slotsAt = this.firstSlotIndex(index);
    return skippedSteps(this.job, this.halvings[index], (slot) => this.numbers[slotsAt + 2 * slot]);
  }

  /** Resets the block, and gives the paths of `range` their initial states. */
  private start(range: Range, excluded: readonly number[]): void {
    const { first, count } = range;
    const frame = this.makeFrame(this.frame.from, count);
    this.range = range;
    this.frame = frame;
    this.alive.fill(0).fill(1, 0, count);
    for (const index of excluded) this.alive[index] = 0;
    this.aliveCount = this.alive.reduce((a, b) => a + b);
    this.failures = [];
    this.halvings.fill(0);
    this.root = 0;
    this.noise.begin(range);
    for (let lane = 0; lane < roundUpToMultiple(count, 2); lane++) {
      const laneAt = this.laneAt(frame, lane);
      const index = Math.min(lane, count - 1);
      this.noise.assignPath(8 * laneAt, first + index);
      this.numbers[laneAt + INDEX_IN_BLOCK] = index;
      this.numbers[laneAt + VERDICT] = ACCEPT;
    }
    this.inputs[Input.time] = this.job.times[0];
    if (this.kernels.start(frame.from, frame.to)) this.failFaultedPaths();
  }

  /** Computes the channels of all paths at an output time. */
  private observe(output: number, standardisation?: Standardisation): void {
    const { kernels, inputs, job, frame } = this;
    inputs[Input.time] = job.times[output];
    for (let channel = 0; channel < job.channels; channel++) {
      const cell = output * job.channels + channel;
      const pairAt = kernels.standardisationAt + 2 * channel;
      inputs[pairAt] = standardisation ? standardisation.shifts[cell] : 0;
      inputs[pairAt + 1] = standardisation ? 1 / standardisation.units[cell] : 1;
    }
    if (kernels.observe(frame.from, frame.to)) this.failFaultedPaths();
  }

  /** Advances all paths to the end of a segment of the time grid. */
  private crossSegment(segment: Segment): void {
    const { stepCountSlot } = this.job.program;
    this.segment = segment;
    if (stepCountSlot === undefined) this.crossRoots(this.frame, segment.endRoot, true);
    else this.crossSegmentWithStops(stepCountSlot);
  }

  /** Crosses the current segment for a program whose events can stop a path, which makes its step count negative. */
  private crossSegmentWithStops(stepCountSlot: number): void {
    const { frame, numbers, segment, runningIndices } = this;
    const stepCountOffset = (this.kernels.record.slots >> 3) + 2 * stepCountSlot;
    const isRunning = (laneAt: number): boolean => numbers[laneAt + stepCountOffset] > 0;
    while (this.root < segment.endRoot && this.aliveCount) {
      const nextCheck = this.root - (this.root % ROOTS_PER_STOP_CHECK) + ROOTS_PER_STOP_CHECK;
      const endRoot = Math.min(nextCheck, segment.endRoot);
      let runningCount = 0;
      for (let index = 0; index < frame.count; index++) {
        if (this.alive[index] && isRunning(this.laneAt(frame, index))) runningIndices[runningCount++] = index;
      }
      if (runningCount === 0) {
        this.root = segment.endRoot;
      } else if (runningCount >= (1 - MAX_IDLE_FRACTION) * frame.count) {
        this.crossRoots(frame, endRoot, false);
      } else {
        const running = this.packWhere(frame, this.addressAfter(frame), isRunning);
        this.crossRoots(running, endRoot, false, runningIndices);
        this.unpack(running, frame);
      }
    }
  }

  /**
   * Advances a frame from the current root interval to `endRoot`. `crossedPrevious` tells whether this same frame
   * crossed the previous interval. `blockIndices` lists the frame's paths if it holds only some of the block's.
   */
  private crossRoots(frame: Frame, endRoot: number, crossedPrevious: boolean, blockIndices?: Int32Array): void {
    // Splitting an interval needs its areas, even if the method does not.
    const needsAreas = this.kernels.usesAreas || this.minDepth > 0;
    const sqrtLength = Math.sqrt(this.segment.rootLength);
    let drewPrevious = crossedPrevious;
    for (; this.root < endRoot && this.aliveCount; this.root++) {
      const signals = signalsIn(this.segment, this.root);
      for (let i = 0; i < signals.length; i++) this.inputs[Input.signals + i] = signals[i];
      this.noise.drawIncrements(frame, this.root, sqrtLength, drewPrevious, blockIndices);
      if (needsAreas) this.noise.drawAreas(frame, this.root, sqrtLength, drewPrevious);
      this.solveNode(frame, 1, 0, this.addressAfter(frame));
      drewPrevious = true;
    }
  }

  /** Advances a frame across a node, whose noise is in its records. Memory from `freeAddress` on is unused. */
  private solveNode(frame: Frame, node: number, depth: number, freeAddress: number): void {
    const { repeatSlot } = this.job.program;
    if (depth < this.minDepth) return this.solveHalves(frame, node, depth, freeAddress);
    if (repeatSlot !== undefined) return this.solveJumpByJump(frame, node, depth, freeAddress, repeatSlot);
    if (!this.attemptStep(frame, node, depth)) return;
    const rejected = this.pack(frame, freeAddress, (index, verdict) => this.halveOrFail(index, verdict, node, depth));
    if (!rejected.count) return;
    if (depth === 0 && !this.kernels.usesAreas) {
      this.noise.drawAreas(rejected, this.root, Math.sqrt(this.segment.rootLength), false);
    }
    this.solveHalves(rejected, node, depth, this.addressAfter(rejected));
    this.unpack(rejected, frame);
  }

  /**
   * Advances a frame across a node, for a program whose steps end at jumps. The step is repeated until no path has a
   * jump left in the node. The slot (a number carried between steps) with the index `repeatSlot` is 1 for each path
   * that needs another repetition.
   */
  private solveJumpByJump(frame: Frame, node: number, depth: number, freeAddress: number, repeatSlot: number): void {
    const { numbers, halvings, alive } = this;
    const flagOffset = (this.kernels.record.slots >> 3) + 2 * repeatSlot;
    const firstAt = frame.from >> 3;
    const endAt = frame.to >> 3;
    const recordLength = this.stride >> 3;
    for (;;) {
      if (this.attemptStep(frame, node, depth)) {
        // Such a program never halves a step, so this only records the faults and resets the verdicts.
        this.pack(frame, freeAddress, (index, fault) => this.halveOrFail(index, fault, node, depth));
      }
      let repeatingCount = 0;
      for (let lane = 0; lane < frame.count; lane++) {
        const laneAt = firstAt + (lane >> 1) * recordLength + (lane & 1);
        const index = numbers[laneAt + INDEX_IN_BLOCK] | 0;
        const repeats = alive[index] & numbers[laneAt + flagOffset];
        halvings[index] += repeats;
        repeatingCount += repeats;
      }
      if (repeatingCount === 0) return;
      if (repeatingCount < (1 - MAX_IDLE_FRACTION) * frame.count) break;
      // Nearly all paths repeat, so the whole frame does. A path that has crossed the node does not change by
      // repeating.
      for (let flagAt = firstAt + flagOffset; flagAt < endAt; flagAt += recordLength) {
        numbers[flagAt] = 1;
        numbers[flagAt + 1] = 1;
      }
    }
    const repeating = this.packWhere(frame, freeAddress, (laneAt) => numbers[laneAt + flagOffset] !== 0);
    this.solveJumpByJump(repeating, node, depth, this.addressAfter(repeating), repeatSlot);
    this.unpack(repeating, frame);
  }

  /** Advances a frame across both halves of a node. The right half's noise waits at `savedAddress` in the meantime. */
  private solveHalves(frame: Frame, node: number, depth: number, savedAddress: number): void {
    const freeAddress = savedAddress + this.noise.savedBytes(frame);
    const sqrtLength = Math.sqrt(this.segment.rootLength) * Math.sqrt(1 / (1 << depth));
    this.noise.split(frame, this.root, node, sqrtLength, savedAddress);
    this.solveNode(frame, 2 * node, depth + 1, freeAddress);
    this.noise.restoreRightHalf(frame, savedAddress);
    this.solveNode(frame, 2 * node + 1, depth + 1, freeAddress);
  }

  /** Attempts one step across a node for all paths of a frame. Returns 1 if any path rejected it, and 0 otherwise. */
  private attemptStep({ from, to }: Frame, node: number, depth: number): number {
    const { inputs, segment, root, kernels } = this;
    const length = segment.rootLength / (1 << depth);
    const isRightmostNode = (node & (node + 1)) === 0;
    inputs[Input.length] = length;
    inputs[Input.time] =
      segment.start + (root - segment.firstRoot) * segment.rootLength + (node - (1 << depth)) * length;
    inputs[Input.closes] = isRightmostNode ? 1 : 0;
    inputs[Input.halvings] = depth - this.minDepth;
    inputs[Input.deepest] = depth === MAX_TREE_DEPTH ? 1 : 0;
    if (!kernels.step(from, to)) return 0;
    return kernels.stepNearBound ? kernels.stepNearBound(from, to) : 1;
  }

  /** Packs the live paths that pass a test into a new frame. The test gets the index in `numbers` of a path's lane. */
  private packWhere(frame: Frame, address: number, test: (laneAt: number) => boolean): Frame {
    for (let lane = 0; lane < frame.count; lane++) {
      const laneAt = this.laneAt(frame, lane);
      // Any verdict other than `ACCEPT` marks the path for `pack`.
      if (test(laneAt)) this.numbers[laneAt + VERDICT] = MUST_HALVE;
    }
    return this.pack(frame, address, (index) => this.isAlive(index));
  }

  /**
   * Copies paths into a new frame at `address`: those whose verdict is not `ACCEPT` and for which `shouldCopy` holds.
   * Only the copied paths keep their verdicts in the old frame, which is how `unpack` finds them again.
   */
  private pack(frame: Frame, address: number, shouldCopy: (index: number, verdict: number) => boolean): Frame {
    const { numbers } = this;
    const copiedLength = this.kernels.record.incrementNormals >> 3;
    const recordLength = this.stride >> 3;
    let count = 0;
    let targetAt = 0;
    for (let lane = 0; lane < frame.count; lane++) {
      const sourceAt = this.laneAt(frame, lane);
      if (numbers[sourceAt + VERDICT] === ACCEPT) continue;
      if (!shouldCopy(numbers[sourceAt + INDEX_IN_BLOCK], numbers[sourceAt + VERDICT])) {
        numbers[sourceAt + VERDICT] = ACCEPT;
        continue;
      }
      targetAt = (address >> 3) + (count >> 1) * recordLength + (count & 1);
      count++;
      for (let i = 0; i < copiedLength; i += 2) numbers[targetAt + i] = numbers[sourceAt + i];
      numbers[targetAt + VERDICT] = ACCEPT;
    }
    // A frame with an odd count has a duplicate of its last path. Reset that of the old frame, and create the new
    // one's.
    if (frame.count & 1) numbers[this.laneAt(frame, frame.count) + VERDICT] = ACCEPT;
    if (count & 1) for (let i = 0; i < copiedLength; i += 2) numbers[targetAt + i + 1] = numbers[targetAt + i];
    return this.makeFrame(address, count);
  }

  /** Copies the slots of a packed frame back to the frame that its paths came from, and resets their verdicts there. */
  private unpack(packed: Frame, frame: Frame): void {
    const { numbers } = this;
    const slotsStart = this.kernels.record.slots >> 3;
    const slotsEnd = this.kernels.record.increments >> 3;
    for (let lane = 0, packedLane = 0; packedLane < packed.count; lane++) {
      const targetAt = this.laneAt(frame, lane);
      if (numbers[targetAt + VERDICT] === ACCEPT) continue;
      const sourceAt = this.laneAt(packed, packedLane++);
      numbers[targetAt + VERDICT] = ACCEPT;
      for (let i = slotsStart; i < slotsEnd; i += 2) numbers[targetAt + i] = numbers[sourceAt + i];
      const hasDuplicate = lane + 1 === frame.count && !(lane & 1);
      if (hasDuplicate)
        for (let i = slotsStart; i < slotsEnd; i += 2) numbers[targetAt + i + 1] = numbers[sourceAt + i];
    }
  }

  /** Handles a rejected step. Counts a halving and returns true if the path may halve it, and fails the path if not. */
  private halveOrFail(index: number, verdict: number, node: number, depth: number): boolean {
    if (!this.isAlive(index)) return false;
    const canHalve = depth !== MAX_TREE_DEPTH && (this.job.program.adaptive || verdict === MUST_HALVE);
    if (!canHalve) {
      this.fail(index, verdict === ERROR_TOO_LARGE ? TOLERANCE_UNMET : verdict, node);
      return false;
    }
    this.halvings[index]++;
    if (this.halvings[index] <= MAX_HALVINGS) return true;
    this.fail(index, STEPS_COLLAPSED, node);
    return false;
  }

  /** Fails the paths in which the `start` or `observe` kernel found a fault, and resets all verdicts. */
  private failFaultedPaths(): void {
    for (let index = 0; index < roundUpToMultiple(this.frame.count, 2); index++) {
      const verdictAt = this.laneAt(this.frame, index) + VERDICT;
      if (this.numbers[verdictAt] !== ACCEPT && this.isAlive(index)) this.fail(index, this.numbers[verdictAt], 1);
      this.numbers[verdictAt] = ACCEPT;
    }
  }

  /** Records that a path failed at the start of `node`. `faultCode` is an index into the program's failure reasons. */
  private fail(index: number, faultCode: number, node: number): void {
    const { grid, program } = this.job;
    const reason = once(program, 'reasons', () => failureReasons(program))[faultCode];
    this.failures.push({ path: this.range.first + index, time: nodeStartTime(grid, this.root, node), reason });
    this.alive.fill(0, index, this.stopsAtFailure ? this.size : index + 1);
    this.aliveCount = this.stopsAtFailure ? index : this.aliveCount - 1;
  }

  /** Returns the index in `numbers` of the first field of a frame's path number `lane`. Its fields are 2 apart. */
  private laneAt({ from }: Frame, lane: number): number {
    return ((from + (lane >> 1) * this.stride) >> 3) + (lane & 1);
  }

  private makeFrame(address: number, count: number): Frame {
    return { from: address, to: address + ((count + 1) >> 1) * this.stride, count };
  }

  /** Returns the first free address after a frame. It leaves room for the extra record that Philox may write to. */
  private addressAfter({ to }: Frame): number {
    return to + this.stride;
  }
}
