/** Integrates one path at a time in f64. `shaders/adaptive-stepper.wgsl` takes the same steps. */
import { segmentOf, nodeStartTime, type Segment } from '../../compile/grid.js';
import type { Failure, Job } from '../../compile/job.js';
import { failureReasons, MAX_HALVINGS, STEPS_COLLAPSED, TOLERANCE_UNMET } from '../../compile/program.js';
import { MAX_TREE_DEPTH } from '../../noise/counters.js';
import type { PathNoise } from '../../noise/brownian-tree.js';
import { evaluator } from '../../symbolic/evaluate.js';
import type { LaneState } from '../backend.js';
import { ACCEPT, compileToJavaScript, HOLDS_JUMP, Input, TOO_ROUGH, type Compiled } from './compile.js';

/** A supervisor's verdict that leaves the try undecided and ends the walk. */
export const STOP = -3;

const FRACTIONS = Float64Array.from({ length: MAX_TREE_DEPTH + 1 }, (_, depth) => 2 ** -depth);

export class PathIntegrator {
  slots: Float64Array;
  /** The slots that the latest try led to. */
  proposed: Float64Array;
  /** The channels at the latest output. */
  readonly observed: Float64Array;
  readonly inputs: Float64Array;
  readonly noise: PathNoise;
  halvings = 0;
  failure: Failure | undefined = undefined;
  /** Sees each try's verdict, and returns the one to act on. */
  supervisor: ((verdict: number) => number) | undefined = undefined;

  /** What the time of each try is multiplied by, to mimic its rounding in f32. */
  clockFactor = 1;

  private readonly firstNode: number;
  private path = 0;
  private root = 0;
  private node = 1;
  private segment = 0;

  constructor(
    readonly job: Job,
    private readonly code: Compiled = compileToJavaScript(job.program),
  ) {
    const { program, spec } = job;
    this.slots = new Float64Array(program.initial.length);
    this.proposed = new Float64Array(program.initial.length);
    this.observed = new Float64Array(job.channels);
    this.inputs = new Float64Array(this.code.inputCount + this.code.data.size);
    this.inputs.set(this.code.data.numbers(job.valueAt(0)), this.code.inputCount);
    this.inputs.set(evaluator(this.code.fixed)(job.valueAt(0)), this.code.fixedAt);
    this.inputs[Input.tol] = spec.tol;
    this.noise = job.noise.open(program.noises, spec.seed, job.bridge);
    this.firstNode = 1 << spec.depth;
  }

  /** Each of `start`, `advance` and `observe` returns whether the path can go on. */
  start(path: number): boolean {
    this.moveTo(path, 0, this.firstNode);
    return this.unless(this.code.start(this.proposed, this.slots, this.inputs, this.noise));
  }

  resume(path: number, { root, node, slots }: LaneState): void {
    this.moveTo(path, root, node);
    this.slots.set(slots);
  }

  advance(untilRoot: number): boolean {
    const { segments } = this.job.grid;
    const { stepCountSlot: tally } = this.job.program;
    while (this.root < untilRoot) {
      if (this.root === segments[this.segment].endRoot) this.segment++;
      const segment = segments[this.segment];
      for (let i = 0; i < segment.signals.length; i++) {
        if (this.inputs[Input.signals + i] !== segment.signals[i]) this.inputs[Input.length] = 0;
        this.inputs[Input.signals + i] = segment.signals[i];
      }
      const spread = Math.sqrt(segment.rootLength);
      for (const end = Math.min(untilRoot, segment.endRoot); this.root < end; this.root++) {
        if (tally !== undefined && this.slots[tally] < 0) this.root = end - 1;
        else if (!this.crossRoot(segment, spread)) return false;
      }
    }
    return true;
  }

  observe(output: number): boolean {
    this.inputs[Input.time] = this.job.times[output];
    return this.unless(this.code.observe(this.slots, this.observed, this.inputs, this.noise));
  }

  /** Advances to an output and observes there. */
  advanceAndObserve(output: number): boolean {
    return this.advance(this.job.grid.outputRoots[output]) && this.observe(output);
  }

  private moveTo(path: number, root: number, node: number): void {
    this.noise.choosePath(path);
    this.path = path;
    this.root = root;
    this.node = node;
    this.segment = root && segmentOf(this.job.grid, root);
    this.halvings = 0;
    this.failure = undefined;
  }

  private unless(fault: number): boolean {
    if (fault === ACCEPT) return true;
    const { grid, program } = this.job;
    this.failure = {
      path: this.path,
      time: nodeStartTime(grid, this.root, this.node),
      reason: failureReasons(program)[fault],
    };
    return false;
  }

  /** Tries a node; if that is rejected, its left half and then its right half. So no sampled point is skipped. */
  private crossRoot(segment: Segment, spread: number): boolean {
    const { noise, inputs, code, root } = this;
    const { depth: firstDepth } = this.job.spec;
    const { repeatSlot: repeats } = this.job.program;
    let hasAreas = code.usesAreas;
    let inHand = 1;
    let depth = 0;
    noise.enterRoot(root, spread, hasAreas);
    for (;;) {
      for (const wanted = 31 - Math.clz32(this.node); depth < wanted; depth++) {
        if (!hasAreas) noise.enterRoot(root, spread, (hasAreas = true));
        noise.split(root, inHand, spread * Math.sqrt(FRACTIONS[depth]));
        inHand = this.node >> (wanted - depth - 1);
        if (inHand & 1) noise.resume(depth + 1);
      }
      const length = segment.rootLength * FRACTIONS[depth];
      if (length !== inputs[Input.length]) {
        inputs[Input.length] = length;
        code.prepare(inputs);
      }
      const closes = (inHand & (inHand + 1)) === 0;
      inputs[Input.time] =
        segment.start + (root - segment.firstRoot) * segment.rootLength + (inHand - (1 << depth)) * length;
      inputs[Input.time] *= this.clockFactor;
      inputs[Input.closes] = closes && root + 1 === segment.endRoot ? 1 : 0;
      inputs[Input.halvings] = depth - firstDepth;
      inputs[Input.deepest] = depth === MAX_TREE_DEPTH ? 1 : 0;
      let verdict = code.step(this.slots, this.proposed, inputs, noise);
      if (this.supervisor) verdict = this.supervisor(verdict);

      if (verdict === ACCEPT) {
        const previous = this.slots;
        this.slots = this.proposed;
        this.proposed = previous;
        if (repeats !== undefined && this.slots[repeats]) {
          this.halvings++;
          continue;
        }
        if (closes) break;
        for (inHand++; !(inHand & 1); inHand >>= 1) depth--;
        noise.resume(depth);
        this.node = inHand << Math.max(0, firstDepth - depth);
      } else if (!this.halve(verdict, depth)) {
        return false;
      }
    }
    this.node = this.firstNode;
    return true;
  }

  private halve(verdict: number, depth: number): boolean {
    if (verdict === STOP) return false;
    if (depth === MAX_TREE_DEPTH || !(this.job.program.adaptive || verdict === HOLDS_JUMP)) {
      return this.unless(verdict === TOO_ROUGH ? TOLERANCE_UNMET : verdict);
    }
    if (++this.halvings > MAX_HALVINGS) return this.unless(STEPS_COLLAPSED);
    this.node *= 2;
    return true;
  }
}
