/**
 * Integrates one chunk of paths on the GPU. Each path has a lane, which is its place in the device's buffers. The steps
 * of the coarsest time grid are called root intervals, and a schedule cuts them into windows. In each window, the fast
 * stepper, which never halves a step, goes first if the schedule has one. The adaptive stepper then finishes the lanes
 * that the fast one deferred, in one or more dispatches called passes, and the caller collects the window's outputs.
 *
 * Dispatches are kept short, so that the operating system does not reset the device. Many are sent in one round trip,
 * so that the host seldom waits. The number of passes is therefore a guess, and `round-trip.ts` describes how a wrong
 * guess is corrected.
 */
import { nodeStartTime } from '../../compile/grid.js';
import type { Failure } from '../../compile/job.js';
import { failureReasons } from '../../compile/program.js';
import { highWord, lowWord } from '../../noise/counters.js';
import { SCRAMBLES } from '../../noise/sobol-points.js';
import { once } from '../../util/memo.js';
import { clamp, largest, roundUpToMultiple, total } from '../../util/numbers.js';
import type { Range } from '../../util/path-ranges.js';
import type { Device, Pipeline } from './device.js';
import { decodeFinalCounts, finalCountSpan, type FinalCounts } from './final-counts.js';
import type { JobKernels } from './kernel-cache.js';
import { lanesPerPartialSum, type FastStepperShape, type KernelJob } from './kernel-sources.js';
import { decodeLanes, FIRST_SLOT_PLANE, laneSpans, type Lane } from './lane-layout.js';
import { ADAPTIVE_ATTEMPT_COST, NO_WORK, scaleWork, type Work } from './pacer.js';
import { COUNTER_SPANS, queueWords, type Counters } from './queue-counters.js';
import { RoundTrip, type ResumePoint, type RoundTripResult, type Stepper } from './round-trip.js';
import { maxAttemptsPerPass, maxFastStepperRoots, MIN_PASS_ATTEMPTS } from './schedule.js';
import type { Schedule, Tuning, Window } from './schedule.js';
import { setParameterInputs, type ChunkSet } from './set-inputs.js';
import { layOutSets, type SetLayout } from './set-layout.js';
import { laneDispatcher, type LaneDispatcher } from './slices.js';
import { sobolTables, windowTable } from './uniform-tables.js';
import type { Uniforms, Workspace } from './workspace.js';

/**
 * The root intervals in a traced dispatch of the fast stepper. A dispatch is traced by reading a few lanes back before
 * and after it, so that the CPU can replay their steps as a check. Other dispatches aim for at least as many.
 */
const TRACED_ROOTS = 8;
/**
 * The first passes of a traced window have fixed lengths. The decisions of a traced pass, one bit for each step
 * attempt, must fit in one word.
 */
const TRACED_WINDOW_PASSES = [
  { attempts: MIN_PASS_ATTEMPTS, isTraced: true },
  { attempts: 3 * MIN_PASS_ATTEMPTS, isTraced: false },
  { attempts: MIN_PASS_ATTEMPTS, isTraced: true },
];
/** The device counts the attempts of a pass in one 32-bit word. */
const MAX_ATTEMPT_BUDGET = 2 ** 31;
/**
 * The indices of the points in one invocation of `sobol-coordinates.wgsl` may differ only in their lowest four bits.
 */
const MAX_POINTS_PER_INVOCATION = 16;
/** The first guess at the number of lanes that the fast stepper defers in a window. It grows if it is too small. */
const INITIAL_DEFERRED_COLUMNS = 1024;
/** A window without steps, whose only output is the initial time. */
const INITIAL_WINDOW: Window = { beginRoot: 0, endRoot: 0, firstOutput: 0, outputs: 1 };
/** The values of `job.start_mode` for `start-and-observe.wgsl`. */
const START_MODE = { observeOnly: 0, startAll: 1, restartWithoutFailed: 2 };

/**
 * Calls `recordDispatch`, which records a short dispatch of a stepper, and notes what that does to the traced lanes.
 */
export type DispatchTracer = (recordDispatch: () => void, stepper: Stepper) => void;

/** Describes the partial sums that the fast stepper has formed in a window. */
export interface FastStepperSums {
  /** The number of lanes in each partial sum. */
  readonly lanesPerSum: number;
  /** Whether the sums may lack deferred lanes. If so, the indirect dispatch has been sized for adding those. */
  readonly mayLackLanes: boolean;
}

/**
 * The caller's options and callbacks for a chunk. The callbacks must only record commands, because they are called
 * again for a window if the device halts before its end.
 */
interface ChunkOptions {
  /** The parameter sets, each of which runs all the chunk's paths. The default is that of the chunk's job alone. */
  readonly sets?: readonly ChunkSet[];
  /** What to do if a path fails: end the chunk, continue, or continue and leave that lane with no further values. */
  readonly onFailure: 'stop' | 'continue' | 'clearValues';
  /**
   * Whether to leave out the samples (single paths or antithetic pairs) that failed when this workspace last ran the
   * same paths.
   */
  readonly excludesFailed?: boolean;
  /** Returns the tracer for a window, if that window is to be traced. */
  tracerFor?(windowIndex: number): DispatchTracer | undefined;
  /**
   * Collects a window's outputs. Their values are in the `values` buffer, in rows of `layout.lanes`, unless the fast
   * stepper has already summed them.
   */
  collect(window: Window, fastStepperSums?: FastStepperSums): void | Promise<void>;
  /** Called after each round trip but the last, with the number of root intervals that the lanes have crossed. */
  onAdvance?(roots: number): void;
}

/** The resources with which a chunk runs. */
export interface ChunkContext {
  readonly device: Device;
  readonly workspace: Workspace;
  readonly kernels: JobKernels;
  readonly tuning: Tuning;
  readonly signal?: AbortSignal;
}

/** A forecast of what the adaptive stepper needs in one window, from recent windows. Later chunks inherit it. */
interface PassForecast {
  passes: number;
  workPerPass: Work;
  /** The number of deferred lanes for which `values` should have room, if the fast stepper sums the other lanes. */
  deferredColumns: number;
}

/** A generator that records commands, and pauses wherever a round trip may end. */
type CommandRecorder = AsyncGenerator<void>;

/** One run of a range of paths through a schedule, for one or more parameter sets. */
export class Chunk {
  readonly sets: readonly ChunkSet[];
  readonly layout: SetLayout;
  /** The counts of each set, once the chunk has run to its end. */
  finalCounts: readonly FinalCounts[] = [];
  /** The round trip that is being recorded. */
  roundTrip: RoundTrip;
  private readonly forecast: PassForecast;
  /** The length of a row of `values`. It is less than the number of lanes if only deferred lanes store values. */
  private columns: number;
  private readonly maxWindowOutputs: number;
  private readonly dispatchLanes: LaneDispatcher;
  /** The number of root intervals that the recorded commands have taken the lanes across, for progress reports. */
  private recordedRoots = 0;

  constructor(
    readonly context: ChunkContext,
    readonly job: KernelJob,
    readonly range: Range,
    private readonly schedule: Schedule,
    private readonly options: ChunkOptions,
  ) {
    const { workspace, kernels, tuning } = context;
    const { fastStepper, windows } = schedule;
    this.sets = options.sets ?? [{ job }];
    this.layout = layOutSets(job, this.sets.length, range.count);
    const { lanes } = this.layout;
    this.roundTrip = new RoundTrip(workspace, kernels.pacer);
    this.forecast = once(kernels, ['forecast', fastStepper?.sink, job.spec.depth], () => ({
      // With no passes, the adaptive stepper is not even compiled until the fast stepper defers a lane.
      passes: fastStepper ? 0 : 1,
      workPerPass: NO_WORK,
      deferredColumns: INITIAL_DEFERRED_COLUMNS,
    }));
    this.columns = this.summingStepper ? Math.min(this.forecast.deferredColumns, lanes) : lanes;
    this.maxWindowOutputs = largest([1, ...windows.map(({ outputs }) => outputs)]);
    this.reserveBuffers();
    this.setJobInputs();
    this.dispatchLanes = laneDispatcher(workspace, job, this.sets, tuning, lanes);
  }

  /** Runs the chunk to its end, or to a failure if `onFailure` is `stop`. Returns the device's last counters. */
  async run(): Promise<Counters> {
    const { workspace, kernels, signal } = this.context;
    let recorder = this.recordFrom();
    for (;;) {
      const isFullyRecorded = await this.fillRoundTrip(recorder);
      const result = await this.roundTrip.send(signal);
      const { counters, haltedAt } = result;
      if (counters.failed && this.options.onFailure === 'stop') return counters;
      this.updateForecast(result);
      if (isFullyRecorded && !haltedAt) return counters;
      if (haltedAt) recorder = this.recordFrom(haltedAt);
      this.options.onAdvance?.(haltedAt ? this.schedule.windows[haltedAt.window].beginRoot : this.recordedRoots);
      this.roundTrip = new RoundTrip(workspace, kernels.pacer);
    }
  }

  /**
   * Throws unless every lane has either finished or failed. A driver may end a loop early without reporting an error.
   */
  assertAllLanesEnded({ failed }: Counters): void {
    const finished = total(this.finalCounts.map((counts) => counts.finished));
    if (finished + failed === this.sets.length * this.range.count) return;
    throw this.context.device.markBroken('some paths did not finish');
  }

  /** Records a read-back of some lanes. `listener` gets them as they are at this point of the commands. */
  readLanes(ranges: readonly Range[], listener: (lanes: Lane[]) => void): void {
    const { initial, usesLoops } = this.job.program;
    const selection = { ranges, slotCount: initial.length, hasContiguousSlots: usesLoops };
    this.roundTrip.readBack(laneSpans(this.layout.planeLength, selection), (words) =>
      listener(decodeLanes(words, selection)),
    );
  }

  /** Returns the failures of each set of a chunk that has run, in the order of the paths. */
  async readFailures(): Promise<Failure[][]> {
    const { job, range, layout } = this;
    const reasons = failureReasons(job.program);
    const selection = { ranges: [{ first: 0, count: layout.lanes }], slotCount: 0, hasContiguousSlots: false };
    const lanes = decodeLanes(await this.context.workspace.read(laneSpans(layout.planeLength, selection)), selection);
    return this.sets.map((_, set) =>
      lanes
        .slice(set * layout.setLanes, set * layout.setLanes + range.count)
        .flatMap(({ failed, root, node, status }, i) =>
          failed ? { path: range.first + i, time: nodeStartTime(job.grid, root, node), reason: reasons[status] } : [],
        ),
    );
  }

  /** The shape of the fast stepper, if it forms partial sums itself. */
  private get summingStepper(): FastStepperShape | undefined {
    const { fastStepper } = this.schedule;
    return fastStepper?.sink === 'partials' ? fastStepper : undefined;
  }

  private reserveBuffers(): void {
    const { workspace, tuning } = this.context;
    const { job, summingStepper } = this;
    const { planeLength } = this.layout;
    const stateWords = (FIRST_SLOT_PLANE + job.program.initial.length) * planeLength;
    const sobolWords = (job.bridge?.words ?? 0) * planeLength;
    const usesTextures = tuning.memory === 'texels';
    workspace.reserve('lanes', usesTextures ? stateWords : stateWords + sobolWords);
    if (job.bridge && usesTextures) workspace.reserve('sobolWords', sobolWords);
    workspace.reserve('queue', queueWords(planeLength));
    if (summingStepper) {
      const sumsPerCell = planeLength / summingStepper.lanesPerInvocation;
      workspace.reserve('partials', 4 * this.maxWindowOutputs * job.channels * sumsPerCell);
    }
  }

  /** Sets the uniforms and the data that stay the same throughout the chunk. */
  private setJobInputs(): void {
    const { workspace } = this.context;
    const { job, range, layout } = this;
    const { seed, depth } = job.spec;
    const firstSample = range.first / job.noise.sampleSize;
    setParameterInputs(workspace, job, this.sets);
    workspace.setUniforms({
      seedLow: lowWord(seed),
      seedHigh: highWord(seed),
      firstLow: lowWord(firstSample),
      firstHigh: highWord(firstSample),
      count: layout.lanes,
      planeLength: layout.planeLength,
      setLanes: layout.setLanes,
      setPaths: range.count,
      outputCount: job.times.length,
      minDepth: depth,
      sobolWords: job.bridge?.words,
      haltsAtFailure: Number(this.options.onFailure === 'stop'),
    });
  }

  /** Records commands until the round trip is full. Returns whether the recorder has reached the end of the chunk. */
  private async fillRoundTrip(recorder: CommandRecorder): Promise<boolean> {
    for (;;) {
      const { done } = await recorder.next();
      if (done) return true;
      if (this.roundTrip.isFull) return false;
    }
  }

  private updateForecast({ counters, haltedAt, workPerPass }: RoundTripResult): void {
    const { forecast } = this;
    // The number of passes rises at once to what was needed, and falls by at most half.
    forecast.passes = Math.max(counters.passesNeeded, Math.ceil(forecast.passes / 2), haltedAt ? 1 : 0);
    forecast.workPerPass = workPerPass ?? forecast.workPerPass;
    // No deferred lane has a value before the first pass, so nothing is lost if `values` grows at that point.
    if (haltedAt?.pass === 0 && counters.deferred > this.columns) {
      this.columns = Math.min(2 * counters.deferred, this.layout.lanes);
      forecast.deferredColumns = this.columns;
    }
  }

  /** Records all commands of the chunk, either from its start or from the point at which the device halted. */
  private async *recordFrom(resumeAt?: ResumePoint): CommandRecorder {
    const { workspace } = this.context;
    const { fastStepper, windows } = this.schedule;
    const { options, summingStepper } = this;
    const valueWords = this.maxWindowOutputs * this.job.channels * this.columns;
    workspace.reserve('values', valueWords);
    if (!resumeAt) await this.recordStart(valueWords);

    const steppersObserve = fastStepper?.sink !== 'none';
    for (let index = resumeAt?.window ?? 0; index < windows.length; index++) {
      const window = windows[index];
      const trace = options.tracerFor?.(index);
      const isResumed = index === resumeAt?.window;
      this.recordedRoots = window.beginRoot;
      this.enterWindow(window, steppersObserve, this.columns);
      if (fastStepper && !isResumed) yield* this.recordFastStepper(window, fastStepper, trace);
      const expectsPasses = isResumed || this.forecast.passes > 0;
      yield* this.recordPasses({ window: index, pass: isResumed ? resumeAt.pass : 0 }, expectsPasses, trace);
      if (!window.outputs) continue;
      if (!steppersObserve) await this.recordObservation(START_MODE.observeOnly);
      const sums = summingStepper && { lanesPerSum: summingStepper.lanesPerInvocation, mayLackLanes: expectsPasses };
      await options.collect(window, sums);
    }
    await this.recordFinalCounts();
  }

  private async recordFinalCounts(): Promise<void> {
    const { workspace, kernels } = this.context;
    const span = finalCountSpan(this.sets.length);
    workspace.clear(span);
    workspace.dispatch(await kernels.get('countFinished'), this.layout.planeLength / lanesPerPartialSum(this.job));
    this.roundTrip.readBack([span], (words) => {
      this.finalCounts = decodeFinalCounts(words);
    });
  }

  /** Records the commands that start the paths and collect the output at the initial time. */
  private async recordStart(valueWords: number): Promise<void> {
    const { workspace } = this.context;
    const { job, layout, options } = this;
    workspace.clear(COUNTER_SPANS.all);
    // Excluded lanes never store a value, so their old values must be cleared for every output of a window.
    const wordsToClear = Math.max(job.channels * layout.lanes, options.excludesFailed ? valueWords : 0);
    workspace.clear({ buffer: 'values', at: 0, words: wordsToClear });
    await this.recordSobolPoints();
    this.enterWindow(INITIAL_WINDOW, false, layout.lanes);
    await this.recordObservation(options.excludesFailed ? START_MODE.restartWithoutFailed : START_MODE.startAll);
    await options.collect(INITIAL_WINDOW);
  }

  /** Sets the table and the uniforms for the dispatches of a window. */
  private enterWindow(window: Window, marksOutputs: boolean, columns: number): void {
    const { workspace } = this.context;
    const { beginRoot, endRoot, firstOutput } = window;
    const { numbers, tableRoot, outputRowsAt } = windowTable(
      this.job,
      window,
      marksOutputs,
      this.sets[0].standardisation,
    );
    workspace.setTable(numbers);
    workspace.setUniforms({ beginRoot, endRoot, tableRoot, outputRowsAt, firstOutput, columns });
  }

  /** Records the dispatches that compute each lane's Sobol point, if the job uses them. */
  private async recordSobolPoints(): Promise<void> {
    const { workspace, kernels, tuning } = this.context;
    const { job, range } = this;
    if (!job.bridge) return;
    const pointsPerInvocation = Math.min(tuning.lanesPerInvocation, MAX_POINTS_PER_INVOCATION);
    // The kernel works on aligned runs of paths, and the first and last of those may extend beyond the chunk.
    const runLength = SCRAMBLES * pointsPerInvocation;
    const coveredPaths = roundUpToMultiple(range.count + (range.first % runLength), runLength);
    for (const { numbers, count } of sobolTables(job.bridge)) {
      workspace.setTable(numbers);
      workspace.setUniforms({ itemCount: count, rows: pointsPerInvocation });
      workspace.dispatch(await kernels.get('sobolCoordinates'), coveredPaths / pointsPerInvocation, this.sets.length);
    }
  }

  private async recordObservation(startMode: number): Promise<void> {
    const { workspace, kernels } = this.context;
    workspace.setUniforms({ startMode });
    this.dispatchLanes(await kernels.get('startAndObserve'), this.layout.planeLength);
  }

  /**
   * Records the dispatches with which the fast stepper crosses a window. With `trace`, the first is short and traced.
   */
  private async *recordFastStepper(window: Window, shape: FastStepperShape, trace?: DispatchTracer): CommandRecorder {
    const { workspace, kernels } = this.context;
    const { lanesPerInvocation, blockRoots } = shape;
    const kernel = await kernels.fastStepper(shape);
    const lanes = lanesPerInvocation === 1 ? this.layout.lanes : this.layout.planeLength;
    const workPerRoot = { total: lanes, longest: lanesPerInvocation };
    const recordDispatch = (): void => workspace.dispatch(kernel, lanes / lanesPerInvocation);
    let beginRoot = window.beginRoot;
    while (beginRoot < window.endRoot) {
      yield;
      const isTraced = trace && beginRoot === window.beginRoot;
      const affordableRoots = Math.floor(1 / kernels.pacer.fractionOfBudget(workPerRoot));
      const maxRoots = Math.min(affordableRoots, maxFastStepperRoots(this.job, shape));
      const wantedEnd = beginRoot + (isTraced ? TRACED_ROOTS : Math.max(TRACED_ROOTS, maxRoots));
      const endRoot = Math.min(window.endRoot, wantedEnd - (wantedEnd % blockRoots));
      // Only the window's last dispatch queues the lanes that stayed behind, so that each is queued once.
      workspace.setUniforms({ beginRoot, endRoot, defersLanes: Number(endRoot === window.endRoot) });
      this.roundTrip.planDispatch('fast', scaleWork(workPerRoot, endRoot - beginRoot));
      if (isTraced) trace(recordDispatch, 'fast');
      else recordDispatch();
      beginRoot = endRoot;
      this.recordedRoots = endRoot;
    }
  }

  /**
   * Records as many passes of the adaptive stepper as a window is likely to need, or none without `expectsPasses`. It
   * then records a check that halts the device if any lane has not reached the end of the window.
   */
  private async *recordPasses(from: ResumePoint, expectsPasses: boolean, trace?: DispatchTracer): CommandRecorder {
    const { kernels } = this.context;
    const { job, forecast } = this;
    const window = this.schedule.windows[from.window];
    const preparePass = await kernels.get('preparePass');

    // Without a fast stepper, every lane must make at least one attempt for each planned step.
    const minAttempts = this.schedule.fastStepper ? 0 : (window.endRoot - window.beginRoot) * 2 ** job.spec.depth;
    const minWork = scaleWork({ total: this.layout.lanes, longest: 1 }, ADAPTIVE_ATTEMPT_COST * minAttempts);
    const minPasses = Math.max(kernels.pacer.fractionOfBudget(minWork), minAttempts / maxAttemptsPerPass(job));
    // After a halt, the number of passes in the window at least doubles.
    const passes = Math.max(forecast.passes, Math.ceil(minPasses), from.pass, 1);
    const minWorkPerPass = scaleWork(minWork, 1 / passes);
    const fixedPasses = trace ? TRACED_WINDOW_PASSES : [];
    const endPass = expectsPasses ? Math.max(from.pass, fixedPasses.length) + passes : 0;
    // In these cases, a lane that fails must not keep the values that its column held in an earlier window.
    const clearsValues = this.summingStepper !== undefined || this.options.onFailure === 'clearValues';

    for (let pass = from.pass; pass < endPass; pass++) {
      const kernel = await kernels.get('adaptiveStepper');
      yield;
      const fixedPass = fixedPasses.at(pass);
      const expectedWork = minWorkPerPass.total > forecast.workPerPass.total ? minWorkPerPass : forecast.workPerPass;
      this.roundTrip.planDispatch('adaptive', expectedWork);
      const uniforms = {
        minAttempts: fixedPass?.attempts ?? MIN_PASS_ATTEMPTS,
        maxAttempts: fixedPass?.attempts ?? this.affordableAttempts(),
        outputsToClear: pass === 0 && clearsValues ? window.outputs : 0,
        rows: 1,
      };
      this.recordPreparation(preparePass, { window: from.window, pass }, uniforms);
      if (trace && fixedPass?.isTraced) trace(() => this.dispatchLanes(kernel), 'adaptive');
      else this.dispatchLanes(kernel);
    }
    // `maxAttempts: 0` tells `prepare-pass.wgsl` that no pass follows. `rows` sizes the dispatch that adds deferred
    // lanes.
    const finalCheck = { minAttempts: 1, maxAttempts: 0, rows: window.outputs * job.channels };
    this.recordPreparation(preparePass, { window: from.window, pass: endPass }, finalCheck);
  }

  /**
   * Returns the attempts that one lane may make in a pass. It always exceeds `MIN_PASS_ATTEMPTS`, because
   * `prepare-pass.wgsl` takes equal lower and upper limits to mean one of the fixed-length passes of a traced window.
   */
  private affordableAttempts(): number {
    const byTime = this.context.kernels.pacer.budget.longest / ADAPTIVE_ATTEMPT_COST;
    return Math.max(Math.min(byTime, maxAttemptsPerPass(this.job)), MIN_PASS_ATTEMPTS + 1);
  }

  /** Records a dispatch of `prepare-pass.wgsl`, which either sizes the next dispatch or halts the device at `point`. */
  private recordPreparation(preparePass: Pipeline, point: ResumePoint, uniforms: Uniforms): void {
    const { workspace, kernels } = this.context;
    const attemptBudget = scaleWork(kernels.pacer.budget, 1 / ADAPTIVE_ATTEMPT_COST);
    workspace.setUniforms({
      totalAttemptBudget: clamp(attemptBudget.total, 1, MAX_ATTEMPT_BUDGET),
      laneAttemptBudget: clamp(attemptBudget.longest, 1, MAX_ATTEMPT_BUDGET),
      passIndex: point.pass,
      takesAllLanes: Number(!this.schedule.fastStepper && point.pass === 0),
      haltMarker: this.roundTrip.addHaltMarker(point),
      ...uniforms,
    });
    workspace.dispatch(preparePass, 1);
  }
}
