/**
 * Integrates one path at a time in f64. `shaders/adaptive-stepper.wgsl` takes the same steps on a GPU.
 *
 * The steps of the coarsest time grid are called root intervals, and each is the root of a binary tree of halved
 * intervals on which the Brownian motion is refined. The nodes are numbered as in a heap: the root is 1, and the halves
 * of node n are 2n and 2n + 1. The integrator attempts a node. If the attempt is rejected, it solves the left half and
 * then the right half in the same way. So it never steps over a time at which it has sampled the noise, which adaptive
 * steps need in order to converge (Foster and Jelinčič, arXiv 2311.14201).
 */
import { nodeStartTime, segmentOf, signalsIn, type Segment } from '../../compile/grid.js';
import type { Failure, Job } from '../../compile/job.js';
import { failureReasons, MAX_HALVINGS, STEPS_COLLAPSED, TOLERANCE_UNMET } from '../../compile/program.js';
import type { PathNoise } from '../../noise/brownian-tree.js';
import { MAX_TREE_DEPTH } from '../../noise/counters.js';
import { cachedEvaluator } from '../../symbolic/evaluate.js';
import type { LaneState } from '../backend.js';
import { compileToJavaScript } from './compile.js';
import { ACCEPT, ERROR_TOO_LARGE, Input, MUST_HALVE, type CompiledProgram } from './stages.js';

/** A verdict that only a supervisor can give. It discards the attempt and ends the integration, without a failure. */
export const STOP = -3;

/** The length of a node at each depth, as a fraction of its root interval. */
const NODE_FRACTIONS = Float64Array.from({ length: MAX_TREE_DEPTH + 1 }, (_, depth) => 2 ** -depth);

/** Integrates the paths of one job. It can be reused: `start` or `resume` begins another path. */
export class PathIntegrator {
  /** The numbers that the path carries from step to step. Each accepted step swaps this array with `proposed`. */
  slots: Float64Array;
  /** The slots that the latest attempt led to. */
  proposed: Float64Array;
  /** The observables and their sensitivities at the latest output. */
  readonly observed: Float64Array;
  /** The inputs of the compiled stages, laid out as `Input` says. */
  readonly inputs: Float64Array;
  readonly noise: PathNoise;
  /** The number of times that this path has halved or repeated a step. */
  halvings = 0;
  failure: Failure | undefined = undefined;
  /**
   * If set, it is called after each attempt with the attempt's verdict (`ACCEPT`, a reason to reject, or a fault's
   * code), and returns the verdict to act on.
   */
  supervisor: ((verdict: number) => number) | undefined = undefined;
  /**
   * A factor on the time of each attempt, with which the CPU's check of a GPU run imitates the rounding of time in f32.
   */
  clockFactor = 1;

  /** The first node to attempt in each root interval. It lies below the root if the job is refined. */
  private readonly firstNode: number;
  private path = 0;
  private root = 0;
  /** The node to attempt next. */
  private node = 1;
  /**
   * The index of the current segment of the grid, which is a run of equal root intervals between two knots (times that
   * the grid must contain).
   */
  private segment = 0;

  constructor(
    readonly job: Job,
    private readonly code: CompiledProgram = compileToJavaScript(job.program),
  ) {
    const { program, spec } = job;
    this.slots = new Float64Array(program.initial.length);
    this.proposed = new Float64Array(program.initial.length);
    this.observed = new Float64Array(job.channels);
    this.inputs = new Float64Array(code.inputCount + code.data.size);
    this.inputs.set(code.data.numbers(job.valueAt(0)), code.inputCount);
    this.inputs.set(cachedEvaluator(code.fixed)(job.valueAt(0)), code.fixedAt);
    this.inputs[Input.tol] = spec.tol;
    this.noise = job.noise.open(program.noises, spec.seed, job.bridge);
    this.firstNode = 1 << spec.depth;
  }

  /** Begins a path at its initial values, and returns whether they are valid. */
  start(path: number): boolean {
    this.moveTo(path, 0, this.firstNode);
    return this.succeedOrFail(this.code.start(this.proposed, this.slots, this.inputs, this.noise));
  }

  /** Continues a path from the given state. */
  resume(path: number, { root, node, slots }: LaneState): void {
    this.moveTo(path, root, node);
    this.slots.set(slots);
  }

  /** Integrates up to the start of root interval `untilRoot`, and returns whether the path got there. */
  advance(untilRoot: number): boolean {
    const { segments } = this.job.grid;
    const { stepCountSlot } = this.job.program;
    while (this.root < untilRoot) {
      if (this.root === segments[this.segment].endRoot) this.segment++;
      const segment = segments[this.segment];
      const noiseScale = Math.sqrt(segment.rootLength);
      const endRoot = Math.min(untilRoot, segment.endRoot);
      while (this.root < endRoot) {
        // A negative step count marks a path that an event has stopped. Steps would not change it, so they are skipped.
        if (stepCountSlot !== undefined && this.slots[stepCountSlot] < 0) this.root = endRoot;
        else if (this.crossRoot(segment, noiseScale)) this.root++;
        else return false;
      }
    }
    return true;
  }

  /** Computes `observed` from the current slots, at the time of an output. Returns whether the values are valid. */
  observe(output: number): boolean {
    this.inputs[Input.time] = this.job.times[output];
    return this.succeedOrFail(this.code.observe(this.slots, this.observed, this.inputs, this.noise));
  }

  /** Integrates up to an output and observes the path there. Returns whether both succeeded. */
  advanceAndObserve(output: number): boolean {
    return this.advance(this.job.grid.outputRoots[output]) && this.observe(output);
  }

  private moveTo(path: number, root: number, node: number): void {
    this.noise.choosePath(path);
    this.path = path;
    this.root = root;
    this.node = node;
    this.segment = root === 0 ? 0 : segmentOf(this.job.grid, root);
    this.halvings = 0;
    this.failure = undefined;
  }

  private loadSignals(signals: readonly number[]): void {
    for (let i = 0; i < signals.length; i++) {
      // No step has length 0, so this makes the next attempt prepare its inputs again.
      if (this.inputs[Input.signals + i] !== signals[i]) this.inputs[Input.length] = 0;
      this.inputs[Input.signals + i] = signals[i];
    }
  }

  /** Returns true for `ACCEPT`. For the code of a fault, it records the path's failure and returns false. */
  private succeedOrFail(verdict: number): boolean {
    if (verdict === ACCEPT) return true;
    const { grid, program } = this.job;
    this.failure = {
      path: this.path,
      time: nodeStartTime(grid, this.root, this.node),
      reason: failureReasons(program)[verdict],
    };
    return false;
  }

  /**
   * Integrates from the current node to the end of the current root interval, and returns whether the path got there.
   * `noiseScale` is the standard deviation of a Brownian increment over the whole interval.
   */
  private crossRoot(segment: Segment, noiseScale: number): boolean {
    const { noise, inputs, code, root } = this;
    const { depth: plannedDepth } = this.job.spec;
    const { repeatSlot } = this.job.program;
    let hasAreas = code.usesAreas;
    // The node whose increments and areas `noise` holds, and its depth. It is `this.node` or one of its ancestors.
    let noiseNode = 1;
    let depth = 0;
    this.loadSignals(signalsIn(segment, root));
    noise.enterRoot(root, noiseScale, hasAreas);
    for (;;) {
      // Refine the noise down to the node that is to be attempted.
      const targetDepth = 31 - Math.clz32(this.node);
      for (; depth < targetDepth; depth++) {
        if (!hasAreas) {
          // Splitting an interval needs its area, even if the method does not.
          hasAreas = true;
          noise.enterRoot(root, noiseScale, true);
        }
        noise.split(root, noiseNode, noiseScale * Math.sqrt(NODE_FRACTIONS[depth]));
        noiseNode = this.node >> (targetDepth - depth - 1);
        // A split leaves the left half in `noise`, and saves the right half, which has the odd number.
        if (noiseNode & 1) noise.resume(depth + 1);
      }

      const length = segment.rootLength * NODE_FRACTIONS[depth];
      if (length !== inputs[Input.length]) {
        inputs[Input.length] = length;
        code.prepare(inputs);
      }
      // The last node at each depth has a number whose bits are all ones.
      const endsRoot = (noiseNode & (noiseNode + 1)) === 0;
      const rootStart = segment.start + (root - segment.firstRoot) * segment.rootLength;
      inputs[Input.time] = (rootStart + (noiseNode - (1 << depth)) * length) * this.clockFactor;
      inputs[Input.closes] = endsRoot ? 1 : 0;
      inputs[Input.halvings] = depth - plannedDepth;
      inputs[Input.deepest] = depth === MAX_TREE_DEPTH ? 1 : 0;
      let verdict = code.step(this.slots, this.proposed, inputs, noise);
      if (this.supervisor) verdict = this.supervisor(verdict);

      if (verdict !== ACCEPT) {
        if (!this.halve(verdict, depth)) return false;
        continue;
      }
      const previous = this.slots;
      this.slots = this.proposed;
      this.proposed = previous;
      // A method whose steps end at jumps may have covered only part of the node, and then attempts the node again.
      if (repeatSlot !== undefined && this.slots[repeatSlot]) {
        this.halvings++;
        continue;
      }
      if (endsRoot) break;

      // Move on to the largest node that starts where this one ended. It is a right half, whose noise was saved.
      noiseNode++;
      while (!(noiseNode & 1)) {
        noiseNode >>= 1;
        depth--;
      }
      noise.resume(depth);
      this.node = noiseNode << Math.max(0, plannedDepth - depth);
    }
    this.node = this.firstNode;
    return true;
  }

  /**
   * Moves to the left half of a rejected node and returns true. If the node cannot be halved, the path ends instead.
   */
  private halve(verdict: number, depth: number): boolean {
    if (verdict === STOP) return false;
    const canHalve = depth < MAX_TREE_DEPTH && (this.job.program.adaptive || verdict === MUST_HALVE);
    if (!canHalve) return this.succeedOrFail(verdict === ERROR_TOO_LARGE ? TOLERANCE_UNMET : verdict);
    this.halvings++;
    if (this.halvings > MAX_HALVINGS) return this.succeedOrFail(STEPS_COLLAPSED);
    this.node *= 2;
    return true;
  }
}
