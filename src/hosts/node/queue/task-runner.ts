/**
 * The computing half of a queue worker. A task holds a model, a plan and a range of paths. This validates it as
 * untrusted input, runs the paths on this machine's GPU or CPU, and returns their sums. queue-worker.ts handles the
 * communication with Redis.
 */
import type { Backend } from '../../../backends/backend.js';
import { gpuLimitationsOf } from '../../../backends/gpu-limitation.js';
import { chooseBackend, type Platform, type BackendPreference } from '../../../backends/platform.js';
import { RejectedWorkError } from '../../../backends/webgpu/device.js';
import { ensembleOf, type Ensemble } from '../../../plan/plan.js';
import { runBatch } from '../../../run/run-batch.js';
import { addSums, emptySums, type Sums } from '../../../statistics/sums.js';
import { canonicalJson, parseWithSchema, withErrorPrefix } from '../../../stored/sealed-json.js';
import { checkBumps, openEnsemble } from '../../../stored/stored-ensemble.js';
import { storeSums } from '../../../stored/stored-sums.js';
import { stopwatch } from '../../../util/clock.js';
import { DeviceError, SdegpuError } from '../../../util/errors.js';
import { VERSION } from '../../../util/version.js';
import { serialiseError, taskSchema, type Answer, type Task } from './protocol.js';

/** The answer to a task, before the worker adds its name. */
export type TaskOutcome = Omit<Answer, 'worker'>;

/** A run's compiled ensemble, and the back end that computes it on this machine. */
interface PreparedRun {
  /** The parts of a task that the preparation depends on, as canonical JSON. */
  readonly key: string;
  readonly backend: Backend;
  readonly ensemble: Ensemble;
}

/** The start of the message about a task that fails validation. */
const INVALID_TASK = 'The task was refused';

/** Runs tasks one at a time, in the order in which they arrive. */
export class TaskRunner {
  /** The run of the latest task, kept so that its later tasks reuse the compiled model and the device's buffers. */
  private preparedRun?: PreparedRun;
  /** Resolves when all earlier tasks have ended, whether or not they succeeded. */
  private previousTasks: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly platform: Platform,
    /** The worker's own `--backend` option. */
    private readonly workerBackend: Task['backend'],
    private readonly signal: AbortSignal,
    private readonly adapter?: BackendPreference['adapter'],
  ) {}

  /**
   * Runs a task after all earlier ones. `version` is the submitter's, and `data` has not been validated yet. A problem
   * with the task is reported in the outcome. The promise rejects only if the worker cannot continue, because it was
   * told to stop or has lost its device.
   */
  run(version: string, data: unknown): Promise<TaskOutcome> {
    if (version !== VERSION)
      return Promise.resolve({ refusal: `the run uses sdegpu ${version}, but the worker has ${VERSION}.` });
    const outcome = this.previousTasks.then(() => this.runNow(data));
    this.previousTasks = outcome.catch(() => {});
    return outcome;
  }

  /** Frees the device's buffers for the latest run. */
  release(): void {
    this.preparedRun?.backend.release();
    this.preparedRun = undefined;
  }

  private async runNow(data: unknown): Promise<TaskOutcome> {
    const { signal } = this;
    signal.throwIfAborted();
    try {
      const task = await withErrorPrefix(INVALID_TASK, () => parseWithSchema(taskSchema, data));
      const prepared = await this.prepare(task);
      if (typeof prepared === 'string') return { refusal: prepared };
      const { backend, ensemble } = prepared;
      const { batch, anchors } = task;
      // A coupling runs the paths at several step sizes. Each needs one bump (a parameter change) for each sensitivity.
      for (const level of batch.coupling?.levels ?? [])
        await withErrorPrefix(INVALID_TASK, () => checkBumps(level, ensemble.job.instance, ensemble.plan.options));

      const elapsedSeconds = stopwatch();
      const sums = emptySums();
      const addChunk = (_chunk: unknown, chunkSums: Sums): void => {
        addSums(sums, chunkSums);
      };
      await runBatch(backend, ensemble, batch, addChunk, { anchors, signal });
      return { work: storeSums(ensemble, sums, !!batch.coupling), seconds: elapsedSeconds() };
    } catch (error) {
      // Work that the device rejects is a problem of the run. Treating it as a lost device would stop every worker.
      const isDeviceLost = error instanceof DeviceError && !(error instanceof RejectedWorkError);
      if (signal.aborted || isDeviceLost) throw error;
      return { fault: serialiseError(error instanceof SdegpuError ? error : new SdegpuError(String(error))) };
    }
  }

  /** Compiles the task's ensemble and chooses a back end. If this worker has no suitable one, returns the reason. */
  private async prepare({ ensemble: storedEnsemble, backend: runBackend }: Task): Promise<PreparedRun | string> {
    const { workerBackend, adapter } = this;
    const key = canonicalJson([storedEnsemble, runBackend]);
    if (this.preparedRun?.key === key) return this.preparedRun;
    const { job, plan } = await withErrorPrefix(INVALID_TASK, () => openEnsemble(storedEnsemble));
    const choice = runBackend === 'auto' ? workerBackend : runBackend;
    if (workerBackend !== 'auto' && choice !== workerBackend)
      return `the run has --backend ${runBackend}, but the worker has --backend ${workerBackend}.`;
    this.release();
    try {
      const backend = await chooseBackend(this.platform, gpuLimitationsOf(plan), { backend: choice, adapter });
      this.preparedRun = { key, backend, ensemble: ensembleOf(job.instance, plan, backend.origin.precision) };
      return this.preparedRun;
    } catch (error) {
      if (error instanceof SdegpuError) return error.message;
      throw error;
    }
  }
}
