/**
 * Runs one batch on a back end: it feeds the batch to the back end in chunks, and has the CPU check each chunk. The
 * local executors and the workers of a queue all come here.
 *
 * A batch is a range of paths that an estimator asks for, and a chunk is the part of it that the back end takes in one
 * call. A batch either has the ensemble's own paths, or has a coupling, which runs the same paths at several step
 * sizes. The CPU check integrates a few of a GPU's paths again in f64.
 */
import type { Backend, ParameterSet, SetsRequest } from '../backends/backend.js';
import { runPipelined, runCoupled, type SumsConsumer, type Batch } from '../backends/batch.js';
import { methodNamed } from '../methods/methods.js';
import type { Ensemble } from '../plan/plan.js';
import { inspectedOutputs } from '../plan/presample.js';
import { GROUP, type Sums } from '../statistics/sums.js';
import { CheckError } from '../util/errors.js';
import { once } from '../util/memo.js';
import { endOf, splitRange, type Range } from '../util/path-ranges.js';
import { timePhase, type PhaseTimer } from '../util/phase-timer.js';
import { CpuChecker, DEFAULT_CHECKED_PATHS, tracedPaths } from '../verify/cpu-check.js';
import { checkError, pathError } from './replay-commands.js';

/** The optional inputs of a batch. */
export interface BatchContext {
  /** For a batch with a coupling, the centres and units for its sums, which its first paths have set. */
  readonly anchors?: Sums['anchors'];
  readonly signal?: AbortSignal;
  readonly meter?: PhaseTimer;
  /**
   * Receives the number of the batch's paths that are done, over all its parameter sets and counting fractions. It is
   * not called for a coupling.
   */
  readonly onAdvance?: (paths: number) => void;
}

/** One of the parameter sets that run a batch together. Its ensemble must be built for the back end's precision. */
export interface BatchMember {
  readonly ensemble: Ensemble;
  /** The number of the ensemble's paths for the CPU check. */
  readonly checkedPaths: number;
}

/** Receives the sums of one finished chunk, for the members from the index `firstMember` on. */
export type SetSumsConsumer = (chunk: Range, firstMember: number, sums: readonly Sums[]) => void | Promise<void>;

/** The work of one call to the back end: a range of paths, for a range of the members. */
interface SetsChunk {
  readonly paths: Range;
  readonly members: Range;
}

function* chunksOf(
  backend: Backend,
  members: readonly BatchMember[],
  batch: Range,
  request: SetsRequest,
): Generator<SetsChunk> {
  const { job } = members[0].ensemble;
  const chunkPaths = backend.chunkPaths(job, request.statistics);
  const chunkSets = request.totalSets > 1 ? backend.chunkSets(job, Math.min(chunkPaths, batch.count), request) : 1;
  for (const memberRange of splitRange({ first: 0, count: members.length }, chunkSets))
    for (const paths of splitRange(batch, chunkPaths)) yield { paths, members: memberRange };
}

/** Throws if planning found a path that fails, unless failed paths are to be left out. */
function assertNoKnownFailure(ensemble: Ensemble, backend: Backend): void {
  const { failure, options } = ensemble.plan;
  if (failure && !options.keepGoing) throw pathError(ensemble, backend.origin, failure);
}

/**
 * Runs one range of paths, without a coupling, for several parameter sets. Their jobs must have the same program,
 * time grid, tolerance and noise. Once a chunk has passed the CPU check, its sums go to `consume`, for each member in
 * the order of the paths. `totalSets` is the number of sets that will run in this way, here or in other calls.
 */
export function runSetsBatch(
  backend: Backend,
  members: readonly BatchMember[],
  totalSets: number,
  batch: Range,
  consume: SetSumsConsumer,
  context: BatchContext,
): Promise<void> {
  for (const { ensemble } of members) assertNoKnownFailure(ensemble, backend);
  const { job, plan, statistics } = members[0].ensemble;
  const { keepGoing = false } = plan.options;
  const request: SetsRequest = {
    statistics,
    totalSets,
    // The lanes of several sets are laid out for this number, so it has to be a whole number of paths.
    paths: totalSets > 1 ? plan.paths : (plan.forecast ?? plan.paths),
    halvedShare: plan.halvedShare,
    keepGoing,
    inspected: inspectedOutputs(job),
  };
  let batchProgress = 0;

  const sumChunk = async ({ paths, members: { first, count } }: SetsChunk, signal: AbortSignal): Promise<Sums[]> => {
    let chunkFraction = 0;
    const onAdvance = (fraction: number): void => {
      batchProgress += Math.max(fraction - chunkFraction, 0) * paths.count * count;
      chunkFraction = Math.max(fraction, chunkFraction);
      // A finished chunk is reported only after its sums have been consumed.
      if (fraction < 1) context.onAdvance?.(batchProgress);
    };
    const inChunk = members.slice(first, first + count);
    const sets = inChunk.map(({ ensemble, checkedPaths }): ParameterSet => ({
      job: ensemble.job,
      standardisation: ensemble.plan.standardisation,
      traced: tracedPaths(ensemble.plan.paths, checkedPaths),
    }));
    const results = await backend.sumSets(sets, paths, { ...request, signal, onAdvance });
    for (const [i, { sums }] of results.entries())
      if (sums.failure && !keepGoing) throw pathError(inChunk[i].ensemble, backend.origin, sums.failure);
    for (const [i, result] of results.entries()) {
      if (!result.traces.length && !result.audits.length) continue;
      const { ensemble } = inChunk[i];
      const checker = once(ensemble, 'checker', () => new CpuChecker(ensemble));
      const disagreement = await timePhase(context.meter, 'check', () => checker.examine(result, paths));
      if (disagreement) throw checkError(ensemble, disagreement);
    }
    onAdvance(1);
    const origins = [backend.origin];
    return results.map(({ sums }) => ({ ...sums, origins }));
  };
  const consumeAndReport = async (chunk: SetsChunk, sums: Sums[]): Promise<void> => {
    await consume(chunk.paths, chunk.members.first, sums);
    context.onAdvance?.(batchProgress);
  };
  const chunks = chunksOf(backend, members, batch, request);
  return runPipelined(chunks, backend.concurrency, sumChunk, consumeAndReport, context.signal);
}

/**
 * Runs one batch of a single ensemble, and passes the sums of each chunk to `consume` in the order of the paths.
 * `ensemble` must have been built for the back end's precision.
 */
export function runBatch(
  backend: Backend,
  ensemble: Ensemble,
  batch: Batch,
  consume: SumsConsumer,
  context: BatchContext,
): Promise<void> {
  assertNoKnownFailure(ensemble, backend);
  if (batch.coupling) return runCoupled(backend, ensemble, batch, context.anchors, consume, context.signal);
  const member = { ensemble, checkedPaths: ensemble.plan.options.check ?? DEFAULT_CHECKED_PATHS };
  return runSetsBatch(backend, [member], 1, batch, (chunk, _, [sums]) => consume(chunk, sums), context);
}

/**
 * Returns the reason to continue on the CPU if a method for stiff systems fails the CPU check. A long implicit step
 * adds terms that are far larger than the states, and where two of them cancel, f32 keeps too few digits.
 */
export const diagnoseCheckError = (error: unknown, { job }: Ensemble): string | undefined =>
  error instanceof CheckError && methodNamed(job.spec.method).fastVariables
    ? 'the CPU check shows that long steps of this stiff system need more precision than f32 has'
    : undefined;

/** Shortens a batch so that it ends with a complete group of 4,096 paths, unless that would leave no paths. */
export function trimToWholeGroups(batch: Batch): Batch {
  const count = batch.count - (endOf(batch) % GROUP);
  return count > 0 ? { ...batch, count } : batch;
}
