/**
 * The computing half of a queue worker. A task holds a model, a range of paths, and the plan of each parameter set that
 * is to run them. This has `task-reader.ts` validate it as untrusted input, runs the paths on this machine's GPU or
 * CPU, and returns their sums. queue-worker.ts handles the communication with Redis.
 */
import type { Backend } from '../../../backends/backend.js';
import { gpuLimitationsOf } from '../../../backends/gpu-limitation.js';
import { chooseBackend, type Platform, type BackendPreference } from '../../../backends/platform.js';
import { RejectedWorkError } from '../../../backends/webgpu/device.js';
import type { Instance } from '../../../model/definition.js';
import { ensembleIn, type Ensemble } from '../../../plan/plan.js';
import { runBatch, runSetsBatch } from '../../../run/run-batch.js';
import { addSums, emptySums, type Sums } from '../../../statistics/sums.js';
import { parseWithSchema, withErrorPrefix } from '../../../stored/sealed-json.js';
import { storeSums, type StoredSums } from '../../../stored/stored-sums.js';
import { stopwatch } from '../../../util/clock.js';
import { DeviceError, SdegpuError } from '../../../util/errors.js';
import { VERSION } from '../../../util/version.js';
import { serialiseError, taskSchema, type Answer, type Task } from './protocol.js';
import { TaskReader } from './task-reader.js';

/** The answer to a task, before the worker adds its name. */
export type TaskOutcome = Omit<Answer, 'worker'>;

/** The back end that computes a run's tasks on this machine, for as long as they have one template. */
interface PreparedRun {
  readonly template?: Instance;
  /** The other parts of a task that the choice of the back end depends on, as JSON. */
  readonly key: string;
  readonly backend: Backend;
}

/** The start of the message about a task that fails validation. */
const INVALID_TASK = 'The task was refused';

/** Runs a valid task, whose sets have the given ensembles, and returns the sums of each set. */
async function sumTask(
  backend: Backend,
  { batch, anchors, checkedPaths, totalSets }: Task,
  ensembles: readonly Ensemble[],
  signal: AbortSignal,
): Promise<StoredSums[]> {
  const { precision } = backend.origin;
  const members = ensembles.map((ensemble, i) => ({
    ensemble: ensembleIn(precision, ensemble),
    checkedPaths: checkedPaths[i],
  }));
  const totals = members.map(() => emptySums());
  const addChunk = (_chunk: unknown, firstMember: number, chunkSums: readonly Sums[]): void => {
    for (const [i, sums] of chunkSums.entries()) addSums(totals[firstMember + i], sums);
  };
  if (batch.coupling)
    await runBatch(backend, members[0].ensemble, batch, (chunk, sums) => addChunk(chunk, 0, [sums]), {
      anchors,
      signal,
    });
  else await runSetsBatch(backend, members, totalSets, batch, addChunk, { signal });
  return members.map(({ ensemble }, i) => storeSums(ensemble, totals[i], !!batch.coupling));
}

/** Runs tasks one at a time, in the order in which they arrive. */
export class TaskRunner {
  private readonly reader = new TaskReader();
  /** The run of the latest task, kept so that its later tasks reuse the device's buffers. */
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
      const ensembles = await withErrorPrefix(INVALID_TASK, () => this.reader.ensemblesOf(task));
      const backend = await this.backendFor(task, ensembles[0]);
      if (typeof backend === 'string') return { refusal: backend };
      const elapsedSeconds = stopwatch();
      return { work: await sumTask(backend, task, ensembles, signal), seconds: elapsedSeconds() };
    } catch (error) {
      // Work that the device rejects is a problem of the run. Treating it as a lost device would stop every worker.
      const isDeviceLost = error instanceof DeviceError && !(error instanceof RejectedWorkError);
      if (signal.aborted || isDeviceLost) throw error;
      return { fault: serialiseError(error instanceof SdegpuError ? error : new SdegpuError(String(error))) };
    }
  }

  /** Chooses the back end for a task, given its first set. If this worker has no suitable one, returns the reason. */
  private async backendFor({ backend: runBackend }: Task, { job, plan }: Ensemble): Promise<Backend | string> {
    const { workerBackend, adapter, preparedRun } = this;
    const { template } = job.instance;
    const limitations = gpuLimitationsOf(plan);
    const key = JSON.stringify([limitations, runBackend]);
    if (preparedRun?.key === key && preparedRun.template === template) return preparedRun.backend;
    const choice = runBackend === 'auto' ? workerBackend : runBackend;
    if (workerBackend !== 'auto' && choice !== workerBackend)
      return `the run has --backend ${runBackend}, but the worker has --backend ${workerBackend}.`;
    this.release();
    try {
      const backend = await chooseBackend(this.platform, limitations, { backend: choice, adapter });
      this.preparedRun = { template, key, backend };
      return backend;
    } catch (error) {
      if (error instanceof SdegpuError) return error.message;
      throw error;
    }
  }
}
