/** Runs batches on this machine. */
import type { Backend } from '../backends/backend.js';
import { runPipelined, runCoupled, type SumsConsumer, type Batch } from '../backends/batch.js';
import type { BackendPreference, Platform } from '../backends/platform.js';
import { withBackend } from '../backends/lifecycle.js';
import { recordBatch, pathsDone } from '../estimators/ledger.js';
import { methodNamed } from '../methods/methods.js';
import { ensembleOf, type Ensemble } from '../plan/plan.js';
import { inspectedOutputs } from '../plan/presample.js';
import { addOrigins, GROUP, type Sums } from '../statistics/sums.js';
import { CheckError } from '../util/errors.js';
import { timePhase, type PhaseTimer } from '../util/phase-timer.js';
import { splitRange, type Range } from '../util/path-ranges.js';
import { CpuChecker, DEFAULT_CHECKED_PATHS, tracedPaths } from '../verify/cpu-check.js';
import { gpuLimitationsForRun } from './gpu-limitations.js';
import { checkError, pathError } from './replay-commands.js';
import type { Executor, Run } from './run.js';
import { ConcurrentBatches } from './concurrent-batches.js';

export interface BatchContext {
  /** Those of a coupling's earlier paths. */
  readonly anchors?: Sums['anchors'];
  readonly signal?: AbortSignal;
  readonly meter?: PhaseTimer;
  /** Told how many of the ensemble's paths in the batch are done, counting parts of paths. */
  readonly onAdvance?: (paths: number) => void;
}

/** Hands each chunk's sums to `absorb` once the CPU has checked them. `ensemble` is at the back end's precision. */
export function runBatch(
  backend: Backend,
  ensemble: Ensemble,
  batch: Batch,
  absorb: SumsConsumer,
  watch: BatchContext,
): Promise<void> {
  const { job, plan, statistics } = ensemble;
  const { keepGoing = false, check = DEFAULT_CHECKED_PATHS } = plan.options;
  if (plan.failure && !keepGoing) throw pathError(ensemble, backend.origin, plan.failure);
  if (batch.coupling) return runCoupled(backend, ensemble, batch, watch.anchors, absorb, watch.signal);

  const request = {
    ...plan,
    paths: plan.forecast ?? plan.paths,
    statistics,
    keepGoing,
    traced: tracedPaths(plan.paths, check),
    inspected: inspectedOutputs(job),
  };
  const checker = new CpuChecker(ensemble);
  let advanced = 0;
  const sum = async (chunk: Range, signal: AbortSignal): Promise<Sums> => {
    let reported = 0;
    const onAdvance = (share: number): void => {
      advanced += Math.max(share - reported, 0) * chunk.count;
      reported = Math.max(share, reported);
      if (share < 1) watch.onAdvance?.(advanced);
    };
    const evidence = await backend.sum(job, chunk, { ...request, signal, onAdvance });
    const { sums } = evidence;
    if (sums.failure && !keepGoing) throw pathError(ensemble, backend.origin, sums.failure);
    const disagreement = await timePhase(watch.meter, 'check', () => checker.examine(evidence, chunk));
    if (disagreement) throw checkError(ensemble, disagreement);
    onAdvance(1);
    return { ...sums, origins: [backend.origin] };
  };
  const absorbAndTell: SumsConsumer = async (chunk, sums) => {
    await absorb(chunk, sums);
    watch.onAdvance?.(advanced);
  };
  return runPipelined(
    splitRange(batch, backend.chunkPaths(job)),
    backend.concurrency,
    sum,
    absorbAndTell,
    watch.signal,
  );
}

/** A long implicit step adds terms far larger than the states, and where two of them cancel, f32 keeps too little. */
const excuseFor = (error: unknown, { job }: Ensemble): string | undefined =>
  error instanceof CheckError && methodNamed(job.spec.method).fastVariables
    ? 'the CPU check shows that long steps of this stiff system need more precision than f32 has'
    : undefined;

/** For a run that may be stored or made longer, `onChunk` is told whenever its ledger has changed. */
export const localExecutor = (
  platform: Platform,
  wish: BackendPreference,
  onChunk?: (run: Run) => void | Promise<void>,
): Executor => ({
  execute(run, loop) {
    const work = async (backend: Backend): Promise<void> => {
      // Each of the pilot's threads holds some 40 MB, and the driver is about to need its most.
      if (backend.origin.backend === 'gpu') await platform.cpu.stopIdleThreads?.();
      const { ledger } = run;
      const ensemble = ensembleOf(run.instance, ledger.plan, backend.origin.precision);
      if (!ledger.pathRange.count) addOrigins(ledger.sums, [backend.origin]);
      const series = new ConcurrentBatches(Math.min(backend.concurrency, 2), run.hooks.signal);
      const start = ({ first, count, coupling }: Batch, signal: AbortSignal): Promise<void> => {
        const groups = count - ((first + count) % GROUP);
        const batch = { first, coupling, count: onChunk && !coupling && groups > 0 ? groups : count };
        const before = pathsDone(ledger);
        const enter: SumsConsumer = (chunk, sums) => {
          recordBatch(ledger, { ...chunk, coupling }, sums, !!onChunk);
          return onChunk?.(run);
        };
        return timePhase(wish.meter, coupling ? 'levels' : 'paths', () =>
          runBatch(backend, ensemble, batch, enter, {
            meter: wish.meter,
            anchors: coupling && ledger.couplings[coupling.name]?.anchors,
            signal,
            onAdvance: (paths) => run.reportProgress(before + paths),
          }),
        );
      };
      await loop(() => series.advance(ledger.open, start)).finally(() => series.stop());
    };
    return withBackend(platform, gpuLimitationsForRun(run.ensemble), wish, work, (error) =>
      excuseFor(error, run.ensemble),
    );
  },
});
