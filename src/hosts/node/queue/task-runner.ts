/** Does one task at a time on this machine's device. */
import { gpuLimitationsOf } from '../../../backends/gpu-limitation.js';
import type { Backend } from '../../../backends/backend.js';
import { chooseBackend, type Platform, type BackendPreference } from '../../../backends/platform.js';
import { KernelCompileError } from '../../../backends/webgpu/device.js';
import { ensembleOf, type Ensemble } from '../../../plan/plan.js';
import { runBatch } from '../../../run/local-executor.js';
import { addSums, emptySums } from '../../../statistics/sums.js';
import { checkBumps, openEnsemble } from '../../../stored/stored-ensemble.js';
import { canonicalJson, parseWithSchema, withErrorPrefix } from '../../../stored/sealed-json.js';
import { storeSums } from '../../../stored/stored-sums.js';
import { stopwatch } from '../../../util/clock.js';
import { DeviceError, SdegpuError } from '../../../util/errors.js';
import { VERSION } from '../../../util/version.js';
import { faultOf, taskSchema, type Answer, type Task } from './protocol.js';

export type Outcome = Omit<Answer, 'worker'>;

interface Prepared {
  readonly key: string;
  readonly backend: Backend;
  readonly ensemble: Ensemble;
}

const INVALID = 'The task was refused';

export class TaskRunner {
  /** The latest run, kept so that its tasks share one compiled model and one set of buffers. */
  private latest?: Prepared;
  private turn: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly platform: Platform,
    private readonly backend: Task['backend'],
    private readonly signal: AbortSignal,
    private readonly adapter?: BackendPreference['adapter'],
  ) {}

  /** Throws only if this worker cannot go on: it is told to stop, or its device is gone. */
  perform(version: string, data: unknown): Promise<Outcome> {
    if (version !== VERSION)
      return Promise.resolve({ refusal: `the run is of sdegpu ${version}, and the worker has ${VERSION}.` });
    const outcome = this.turn.then(() => this.attempt(data));
    this.turn = outcome.catch(() => {});
    return outcome;
  }

  release(): void {
    this.latest?.backend.release();
    this.latest = undefined;
  }

  private async attempt(data: unknown): Promise<Outcome> {
    const { signal } = this;
    signal.throwIfAborted();
    try {
      const task = await withErrorPrefix(INVALID, () => parseWithSchema(taskSchema, data));
      const prepared = await this.prepare(task);
      if (typeof prepared === 'string') return { refusal: prepared };
      const [{ backend, ensemble }, { batch, anchors }] = [prepared, task];
      for (const level of batch.coupling?.levels ?? [])
        await withErrorPrefix(INVALID, () => checkBumps(level, ensemble.job.instance, ensemble.plan.options));
      const [seconds, sums] = [stopwatch(), emptySums()];
      await runBatch(backend, ensemble, batch, (_, part) => void addSums(sums, part), { anchors, signal });
      return { work: storeSums(ensemble, sums, !!batch.coupling), seconds: seconds() };
    } catch (error) {
      // A refused kernel is this run's trouble alone, and would end every worker in turn.
      if (signal.aborted || (error instanceof DeviceError && !(error instanceof KernelCompileError))) throw error;
      return { fault: faultOf(error instanceof SdegpuError ? error : new SdegpuError(String(error))) };
    }
  }

  /** Returns why not, if the run needs a back end that this worker does not offer. */
  private async prepare({ ensemble: stored, backend: asked }: Task): Promise<Prepared | string> {
    const key = canonicalJson([stored, asked]);
    if (this.latest?.key === key) return this.latest;
    const { job, plan } = await withErrorPrefix(INVALID, () => openEnsemble(stored));
    const wanted = asked === 'auto' ? this.backend : asked;
    if (this.backend !== 'auto' && wanted !== this.backend)
      return `the run has --backend ${asked}, and the worker --backend ${this.backend}.`;
    this.release();
    try {
      const backend = await chooseBackend(this.platform, gpuLimitationsOf(plan), {
        backend: wanted,
        adapter: this.adapter,
      });
      return (this.latest = { key, backend, ensemble: ensembleOf(job.instance, plan, backend.origin.precision) });
    } catch (error) {
      if (error instanceof SdegpuError) return error.message;
      throw error;
    }
  }
}
