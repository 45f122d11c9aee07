/**
 * Runs a plan (the chosen method, step and number of paths) in batches of paths that double in size from `GROUP`, which
 * is 4,096, and sends the page snapshots along the way, so that plots appear early and then sharpen. The batches add up
 * to the same sums as an ordinary run of the plan.
 */
import { whyGpuCannotRun } from '../../src/backends/gpu-limitation.js';
import type { Platform } from '../../src/backends/platform.js';
import type { Device } from '../../src/backends/webgpu/device.js';
import type { Job } from '../../src/compile/job.js';
import { advanceBiasEstimate, pendingPathBatches, type Estimator } from '../../src/estimators/estimator.js';
import { fixedCount } from '../../src/estimators/fixed-count.js';
import { newLedger, pathsDone } from '../../src/estimators/ledger.js';
import type { Instance } from '../../src/model/definition.js';
import { reportedObservables } from '../../src/model/observables.js';
import type { Plan } from '../../src/plan/plan.js';
import { localExecutor } from '../../src/run/local-executor.js';
import { Run } from '../../src/run/run.js';
import type { Settings } from '../../src/run/settings.js';
import { GROUP } from '../../src/statistics/sums.js';
import { QUANTILES, type ConvergencePoint, type RunUpdate, type Snapshot } from '../shared/protocol.js';
import { computeDensities } from './density.js';
import { computePaths, SAMPLE_PATHS, samplePathsOf } from './path-sample.js';

/**
 * The plots do not change while the bias is being estimated, so the estimate is put off until they have settled, which
 * is when this many paths or this fraction of the run are done, whichever comes first.
 */
const BIAS_AFTER_PATHS = 2 ** 18;
const BIAS_AFTER_FRACTION = 1 / 4;
/**
 * Within a batch, snapshots are at least max(`MIN_SNAPSHOT_INTERVAL_MS`, `SNAPSHOT_COST_FACTOR` × the time that the
 * last one took) apart.
 */
const MIN_SNAPSHOT_INTERVAL_MS = 200;
const SNAPSHOT_COST_FACTOR = 5;

/** The connection between a run and the page. */
export interface RunListener {
  /** Is aborted when the user stops the run or starts another. */
  readonly signal: AbortSignal;
  /** Sends an update to the page. */
  send(update: RunUpdate): void;
  /** Receives the compiled job after its first batch, so that its individual paths can be traced. */
  onJob(job: Job): void;
}

/** Runs a plan to its end. A preview sends only one snapshot, at the end, and does not estimate the bias. */
export async function runProgressively(
  platform: Platform,
  instance: Instance,
  plan: Plan,
  settings: Settings,
  listener: RunListener,
  isPreview = false,
): Promise<void> {
  // The ledger records the run's sums so far and its bias estimate.
  const ledger = newLedger(plan);
  const convergence: ConvergencePoint[] = [];
  /** The point from which the speed is measured. It is adjusted to exclude compilation and the bias estimate. */
  let speedOrigin = { paths: 0, time: performance.now() };
  let nextSnapshotTime = 0;
  /** The time at which the bias estimate began, or 0 until then. */
  let biasStartTime = 0;
  /** The device, or a string if the run has none. */
  let device: Device | string = '';

  const sendSnapshot = (stage: Snapshot['stage']): void => {
    const now = performance.now();
    const { paths } = ledger.sums;
    if (stage === 'partial' && (isPreview || now < nextSnapshotTime || paths === speedOrigin.paths)) return;
    // The first batch's own time includes compilation. It is given the time of the second, which has as many paths.
    const firstBatchSeconds = convergence[1]?.seconds ?? 0;
    const result = run.result();
    const snapshot: Snapshot = {
      stage,
      samplePaths,
      result,
      quantiles: Object.values(result.observables).map(({ quantiles }) =>
        QUANTILES.map((p) => quantiles?.[p].value ?? []),
      ),
      totalPaths: plan.paths,
      convergence: convergence.map((point) => ({ ...point, seconds: point.seconds + firstBatchSeconds })),
      densities: computeDensities(run.ensemble, ledger.sums, result),
      pathsPerSecond: (1000 * (paths - speedOrigin.paths)) / Math.max(now - speedOrigin.time, 1),
      compilations: typeof device === 'string' ? 0 : device.compilations,
    };
    listener.send({ kind: 'snapshot', snapshot });
    nextSnapshotTime = now + Math.max(MIN_SNAPSHOT_INTERVAL_MS, SNAPSHOT_COST_FACTOR * (performance.now() - now));
  };

  /** If a batch has finished since the last call, adds a point to the plot of error against time and shows it. */
  const recordConvergence = (): void => {
    const { paths } = ledger.sums;
    if (isPreview || paths <= (convergence.at(-1)?.paths ?? 0)) return;
    const seconds = convergence.length ? (performance.now() - speedOrigin.time) / 1000 : 0;
    const result = run.result();
    const observables = reportedObservables(instance.definition).map(({ name }) => result.observables[name]);
    const errors = observables.map(({ meanError }) => meanError.at(-1) ?? NaN);
    const variances = observables.map(({ variance, share }) => (variance.at(-1) ?? NaN) / (share?.at(-1) ?? 1));
    convergence.push({ seconds, paths, errors, variances });
    nextSnapshotTime = 0;
    sendSnapshot('partial');
  };

  /** Chooses the next batches, in place of the usual estimator, which would request all the paths at once. */
  const nextBatches: Estimator['next'] = (ensemble) => {
    const done = pathsDone(ledger);
    const isAfterFirstBatch = done === Math.min(GROUP, plan.paths) && !biasStartTime;
    if (isAfterFirstBatch) {
      listener.onJob(ensemble.job);
      // The first batch waits for the compiler, so the speed excludes it unless it is the only one.
      if (done < plan.paths) speedOrigin = { paths: ledger.sums.paths, time: performance.now() };
    }
    recordConvergence();
    if (!isPreview && !ledger.bias && done >= Math.min(plan.paths * BIAS_AFTER_FRACTION, BIAS_AFTER_PATHS)) {
      biasStartTime ||= performance.now();
      listener.send({ kind: 'status', text: 'Estimating the bias' });
      const biasBatches = advanceBiasEstimate(ledger, { ...ensemble, paths: plan.paths, pathCost: 1 });
      if (biasBatches.length) return biasBatches;
      speedOrigin.time += performance.now() - biasStartTime;
    }
    if (done && !isPreview) listener.send({ kind: 'status', text: 'Running' });
    // `first` paths are done, so a batch of that size doubles the total.
    return pendingPathBatches(ledger).map(({ first, count }) => ({
      first,
      count: Math.min(Math.max(first, GROUP), count),
    }));
  };

  const onProgress = (): void => sendSnapshot('partial');
  const run = new Run(instance, ledger, { ...settings, onProgress }, { ...fixedCount, next: nextBatches });
  if (settings.backend !== 'cpu' && !whyGpuCannotRun(plan)) device = await platform.device();
  const samplePaths = samplePathsOf(await computePaths(platform, run.ensemble.job, SAMPLE_PATHS, listener.signal));
  await run.complete(localExecutor(platform, settings));
  sendSnapshot(isPreview ? 'preview' : 'final');
}
