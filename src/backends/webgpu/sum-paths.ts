/**
 * Sums a range of paths on the GPU, for one or more parameter sets, and handles the paths that fail.
 *
 * For the CPU check, which repeats some of the work in f64, a few lanes (paths) are traced step by step, and a few of
 * the groups that the device sums in f32 are audited by reading them back with their sums.
 */
import { addSums, emptySums } from '../../statistics/sums.js';
import type { Range } from '../../util/path-ranges.js';
import type { ChunkResult, ParameterSet, SetsRequest } from '../backend.js';
import { Chunk, type ChunkContext } from './chunk.js';
import { recordCollectors } from './collected-values.js';
import { describeTransform, recordTransforms, transformsOf } from './fourier-transforms.js';
import type { KernelJob } from './kernel-sources.js';
import { operandWords, recordReductions } from './reductions.js';
import { splitIntoPieces, sumSchedule, type Schedule } from './schedule.js';
import { Tracer, tracerForWindow } from './tracer.js';

/** The parameter sets to sum, with the job from which their kernels are built and the schedule that they follow. */
interface SumTask {
  readonly context: ChunkContext;
  readonly job: KernelJob;
  readonly sets: readonly ParameterSet[];
  readonly schedule: Schedule;
  readonly request: SetsRequest;
}

function joinWords(first: Uint32Array, second: Uint32Array): Uint32Array<ArrayBuffer> {
  const joined = new Uint32Array(first.length + second.length);
  joined.set(first);
  joined.set(second, first.length);
  return joined;
}

/**
 * Runs a range once, and returns the result of each set. If any path fails, only the count of failures and the first
 * failure of each set are valid.
 */
async function runAndSum(task: SumTask, range: Range, excludesFailed: boolean): Promise<ChunkResult[]> {
  const { context, job, sets, schedule, request } = task;
  const { reductions, collectors } = request.statistics;
  const sums = sets.map(() => emptySums(job, request.statistics));
  const transforms = transformsOf(collectors);
  const onHost = collectors.filter(({ transform }) => !transform);
  const operands = operandWords(job, reductions, sets);
  const descriptions = transforms.map((transform) => describeTransform(job, sets[0].standardisation, transform));
  const chunk: Chunk = new Chunk(context, job, range, schedule, {
    sets,
    excludesFailed,
    onFailure: request.keepGoing ? 'continue' : 'stop',
    tracerFor: (windowIndex) => tracerForWindow(tracers, schedule, windowIndex),
    onAdvance: (roots) => request.onAdvance?.(roots / job.grid.roots),
    async collect(window, fastStepperSums) {
      const termsOf = await recordReductions(chunk, window, reductions, sets, sums, fastStepperSums);
      if (onHost.length) recordCollectors(chunk, window, onHost, sets, sums);
      if (transforms.length) await recordTransforms(chunk, window, transforms, operands.length, sums[0]);
      const output = window.firstOutput + window.outputs - 1;
      if (output === 0 || !request.inspected.includes(output)) return;
      for (const tracer of tracers) {
        tracer.traceOutput();
        // Every traced group is audited at the last output. The ensemble's first group is audited at the others too.
        for (const group of tracer.groups) {
          const isFirstOfEnsemble = range.first === 0 && group === 0;
          if (output === job.times.length - 1 || isFirstOfEnsemble) tracer.auditGroup(group, output, termsOf);
        }
      }
    },
  });
  const tracers = sets.flatMap(({ traced }, set) => (traced.length ? new Tracer(chunk, traced, set) : []));
  context.workspace.write('operands', descriptions.reduce<Uint32Array<ArrayBuffer>>(joinWords, operands));

  if ((await chunk.run()).failed) {
    return (await chunk.readFailures()).map((failures, set) => ({
      sums: { ...sums[set], failed: failures.length, failure: failures[0] },
      traces: [],
      audits: [],
    }));
  }
  const results = chunk.finalCounts.map(({ finished, ...stepCounts }, set): ChunkResult => ({
    sums: Object.assign(sums[set], stepCounts, { paths: finished }),
    traces: [],
    audits: [],
  }));
  for (const tracer of tracers) {
    const traces = tracer.completeTraces(request.inspected.length);
    results[tracer.set] = { ...results[tracer.set], traces, audits: tracer.audits };
  }
  return results;
}

const hasFailure = (results: readonly ChunkResult[]): boolean => results.some(({ sums }) => sums.failure);

/** Sums one piece of a chunk, and checks that every path is accounted for. */
async function sumPiece(task: SumTask, range: Range): Promise<ChunkResult[]> {
  const firstRun = await runAndSum(task, range, false);
  if (hasFailure(firstRun) && !task.request.keepGoing) return firstRun;
  // The failed paths have already been added to the sums of earlier outputs, so the piece runs again without them.
  const results = hasFailure(firstRun) ? await runAndSum(task, range, true) : firstRun;
  for (const [set, { sums }] of results.entries()) {
    const { failure, failed } = firstRun[set].sums;
    // If one path of an antithetic pair fails, its partner is left out too, so up to `sampleSize` go missing for each.
    const missing = range.count - sums.paths;
    if (missing < failed || missing > failed * task.job.noise.sampleSize) {
      throw task.context.device.markBroken(`${missing - failed} of ${range.count} paths did not finish`);
    }
    Object.assign(sums, { failure, failed: missing });
  }
  return results;
}

/** Returns the result of a range of paths for each parameter set. `job` is that of any of them. */
export async function sumPaths(
  context: ChunkContext,
  job: KernelJob,
  sets: readonly ParameterSet[],
  range: Range,
  request: SetsRequest,
): Promise<ChunkResult[]> {
  const schedule = sumSchedule(job, context.tuning, { ...request, paths: request.paths * request.totalSets });
  context.kernels.startCompiling(schedule, request.statistics.reductions);
  let results: ChunkResult[] = [];
  for (const piece of splitIntoPieces(job, range, context.tuning)) {
    const onAdvance = (fraction: number): void =>
      request.onAdvance?.((piece.first - range.first + fraction * piece.count) / range.count);
    const ofPiece = await sumPiece({ context, job, sets, schedule, request: { ...request, onAdvance } }, piece);
    if (hasFailure(ofPiece) && !request.keepGoing) return ofPiece;
    results = results.length
      ? results.map(({ sums, traces, audits }, set) => ({
          sums: addSums(sums, ofPiece[set].sums),
          traces: [...traces, ...ofPiece[set].traces],
          audits: [...audits, ...ofPiece[set].audits],
        }))
      : ofPiece;
  }
  return results;
}
