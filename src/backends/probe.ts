/** Implements the probe that every back end offers: it integrates a few paths in f64 and records them as plain data. */
import type { Job } from '../compile/job.js';
import type { ProbedPath, ProbeRequest, ProbeResult, RootRejection } from './probe-types.js';
import { STOP, type PathIntegrator } from './reference/integrator.js';
import { ACCEPT, Input, MUST_HALVE } from './reference/stages.js';
import { slotEvaluator, type SampleEvaluator, type StateSample } from './state-sample.js';
import { fastIntegrator } from './wasm/fast-integrator.js';

/** The part of a {@link ProbedPath} that grows with every step attempt. */
interface AttemptLog {
  attempts: number;
  errorRejections: number;
  rootAttempts: number;
  readonly rootRejections: RootRejection[];
  readonly rootErrors: number[];
  readonly atRootAttempts: number[][];
}

/** Copies the integrator's current state. */
function sampleState({ job, slots, inputs }: PathIntegrator): StateSample {
  return {
    slots: [...slots],
    time: inputs[Input.time],
    stepLength: inputs[Input.length],
    signals: [...inputs.subarray(Input.signals, Input.signals + job.program.signals.length)],
  };
}

/** One probe in progress. It holds the integrator, and the totals that span several paths. */
class Probe {
  private readonly integrator: PathIntegrator;
  private readonly sampleOutputs: ReadonlySet<number>;
  private readonly evaluateAtOutput?: SampleEvaluator;
  private readonly evaluateAtRoot?: SampleEvaluator;
  private readonly paths: ProbedPath[] = [];
  private readonly atOutputs: number[][] = [];
  private totalAttempts = 0;
  private evaluatedRoots = 0;

  constructor(
    private readonly job: Job,
    private readonly request: ProbeRequest,
  ) {
    this.integrator = fastIntegrator(job);
    this.sampleOutputs = new Set(request.sampleOutputs);
    this.evaluateAtOutput = request.atOutputs && slotEvaluator(job, request.atOutputs);
    this.evaluateAtRoot = request.atRootAttempts && slotEvaluator(job, request.atRootAttempts.expressions);
  }

  run(): ProbeResult {
    while (this.needsAnotherPath()) this.paths.push(this.integratePath(this.paths.length));
    return { paths: this.paths, atOutputs: this.atOutputs };
  }

  private needsAnotherPath(): boolean {
    const { paths: maxPaths, stopAfter = [], stopAtFailure } = this.request;
    const pathsDone = this.paths.length;
    if (pathsDone >= maxPaths) return false;
    if (stopAtFailure && this.paths.at(-1)?.failure) return false;
    return !stopAfter.some(({ paths, attempts }) => pathsDone >= paths && this.totalAttempts >= attempts);
  }

  private integratePath(path: number): ProbedPath {
    const { job, integrator } = this;
    const { observe, startFrom, lastOutput = job.times.length - 1 } = this.request;
    const firstOutput = startFrom?.output ?? 0;
    const channels = new Float64Array(observe ? (lastOutput - firstOutput + 1) * job.channels : 0).fill(NaN);
    const samples = new Map<number, StateSample>();
    const log: AttemptLog = {
      attempts: 0,
      errorRejections: 0,
      rootAttempts: 0,
      rootRejections: [],
      rootErrors: [],
      atRootAttempts: [],
    };
    integrator.supervisor = (verdict) => this.recordAttempt(log, verdict);

    let outputsReached = 0;
    const hasStarted = this.startPath(path);
    for (let output = firstOutput; hasStarted && output <= lastOutput; output++) {
      if (!integrator.advance(job.grid.outputRoots[output])) break;
      if (observe) {
        const isValid = integrator.observe(output);
        channels.set(integrator.observed, outputsReached * job.channels);
        if (!isValid) break;
      }
      outputsReached++;
      if (this.sampleOutputs.has(output)) samples.set(output, sampleState(integrator));
      if (this.evaluateAtOutput)
        this.atOutputs[output] ??= this.evaluateAtOutput({ ...sampleState(integrator), time: job.times[output] });
    }
    const { failure, halvings, slots } = integrator;
    return { ...log, outputsReached, failure, halvings, finalSlots: [...slots], channels, samples };
  }

  /** Puts the integrator at the start of a path, and returns whether the initial values are valid. */
  private startPath(path: number): boolean {
    const { startFrom } = this.request;
    if (!startFrom) return this.integrator.start(path);
    const { grid, spec } = this.job;
    const root = grid.outputRoots[startFrom.output];
    // Node 2^depth is the earliest piece of a root interval (a step of the coarsest grid) after `depth` halvings.
    this.integrator.resume(path, { root, node: 2 ** spec.depth, slots: startFrom.slots[path] });
    return true;
  }

  /**
   * Logs the attempt that the integrator has just made. Returns its verdict (whether it was accepted, and if not why),
   * or `STOP` if a limit has been reached.
   */
  private recordAttempt(log: AttemptLog, verdict: number): number {
    const { maxAttempts = Infinity, maxAttemptsPerPath = Infinity } = this.request;
    log.attempts++;
    this.totalAttempts++;
    if (verdict !== ACCEPT && verdict !== MUST_HALVE) log.errorRejections++;
    // A root attempt is one at the full planned length of a step, before any halving.
    if (this.integrator.inputs[Input.halvings] === 0) this.recordRootAttempt(log, verdict);
    return log.attempts < maxAttemptsPerPath && this.totalAttempts < maxAttempts ? verdict : STOP;
  }

  private recordRootAttempt(log: AttemptLog, verdict: number): void {
    const { integrator, request } = this;
    if (verdict !== ACCEPT) log.rootRejections.push({ index: log.rootAttempts, isForced: verdict === MUST_HALVE });
    log.rootAttempts++;
    // A positive verdict is the code of a fault.
    if (request.recordErrors) log.rootErrors.push(verdict > 0 ? Infinity : integrator.inputs[Input.error]);
    if (this.evaluateAtRoot && this.evaluatedRoots < (request.atRootAttempts?.limit ?? 0)) {
      this.evaluatedRoots++;
      log.atRootAttempts.push(this.evaluateAtRoot(sampleState(integrator)));
    }
  }
}

/** Integrates the first few paths of a job on the calling thread, and returns the records that `request` asks for. */
export function probe(job: Job, request: ProbeRequest): ProbeResult {
  return new Probe(job, request).run();
}
