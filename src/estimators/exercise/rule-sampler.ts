/** Runs the paths that a rule is learnt and judged on. None of them is a path of the ensemble. */
import type { Backend } from '../../backends/backend.js';
import { runPipelined } from '../../backends/batch.js';
import { SnapshotField, STARTS_BLOCK, type AuxiliaryProgramSpec } from '../../compile/exercise/auxiliary-programs.js';
import type { ExerciseRule } from '../../compile/exercise/rule.js';
import { cellCount, varyJob, type Job, type JobSpec } from '../../compile/job.js';
import { independent } from '../../noise/sources.js';
import { statisticsOf } from '../../statistics/registry.js';
import { addSums, emptySums, GROUP, type Sums } from '../../statistics/sums.js';
import { roundUpToMultiple, upTo } from '../../util/numbers.js';
import { splitRange, type Range } from '../../util/path-ranges.js';

/** Where the paths of learning and those of the upper bound start: beyond those of any level of an ensemble. */
export const FIRST_PATHS = { learning: 14 * 2 ** 36, bound: 15 * 2 ** 36 };
/** Of the situations of all dates: 64 MB. */
export const MAX_SNAPSHOT_NUMBERS = 2 ** 23;
/** The most values to hold at once: 8 MB. */
const MOST_VALUES = 2 ** 20;

export interface Devices {
  /** For the few paths that lead to situations, and for all that go on from them. */
  readonly cpu: Backend;
  readonly backend: Backend;
  readonly signal?: AbortSignal;
}

/** One path's situation at each knot; none where it has failed or been stopped. */
export type Course = (knot: number) => Float64Array | undefined;

export class RuleSampler {
  private readonly job: Job;

  /** `job` gives the resolution, and the blocks of the rules. */
  constructor(
    private readonly devices: Devices,
    job: Job,
    readonly rule: ExerciseRule,
    private readonly halvedShare: number,
    private nextPath: number,
  ) {
    this.job = varyJob(job, { noise: independent.name, bumps: [] });
  }

  /** The steps of a path from the start to the last date. */
  get steps(): number {
    return varyJob(this.job, { times: this.rule.knots }).grid.roots;
  }

  get situationSize(): number {
    return this.probe('situations', {}).channels;
  }

  /** At most `most` fresh paths from the start. */
  async *courses(most: number, together: number): AsyncGenerator<Course> {
    const { cpu, signal } = this.devices;
    const job = this.probe('situations', { times: this.rule.knots });
    const { channels } = job;
    const size = Math.min(together, cpu.chunkPaths(job), Math.ceil(MOST_VALUES / cellCount(job)));
    for (const range of splitRange(this.take(most), size)) {
      const { values } = await cpu.values(job, range, signal);
      for (let path = 0; path < range.count; path++) {
        yield (knot) => {
          const situation = new Float64Array(channels);
          for (let c = 0; c < channels; c++) situation[c] = values[(knot * channels + c) * range.count + path];
          return situation[SnapshotField.knot] === knot && situation.every(Number.isFinite) ? situation : undefined;
        };
      }
    }
  }

  /** The regression's sums over paths that go on from `starts`, of which there are never more than `room`. */
  async regress(
    numbers: readonly number[],
    starts: readonly Float64Array[],
    room: number,
    paths: number,
  ): Promise<Sums> {
    const { backend, signal } = this.devices;
    const job = this.goingOn('regression', starts, room, { [this.rule.name]: numbers });
    const cells = upTo(cellCount(job));
    const request = {
      ...{
        statistics: statisticsOf(job.instance, job.spec.noise, { regression: this.rule.basis }),
        halvedShare: this.halvedShare,
        keepGoing: true,
      },
      standardisation: { shifts: cells.map(() => 0), units: cells.map(() => 1) },
      // Kernels are chosen for the work of all dates.
      ...{ paths: paths * this.rule.knots.length, traced: [], inspected: [] },
    };
    const all = emptySums(job, request.statistics.reductions);
    const sum = async (chunk: Range, stop: AbortSignal): Promise<Sums> =>
      (await backend.sum(job, chunk, { ...request, signal: stop })).sums;
    const chunks = splitRange(this.take(paths), backend.chunkPaths(job));
    await runPipelined(chunks, backend.concurrency, sum, (_, sums) => void addSums(all, sums), signal);
    return all;
  }

  /** The mean gain of the paths that go on from each of `starts`, or else of paths from the model's own start. */
  async gains(
    starts: readonly Float64Array[],
    room: number,
    paths: number,
  ): Promise<{ mean: number; error: number }[]> {
    const { backend, signal } = this.devices;
    const job = this.goingOn('gain', starts, room);
    const [counts, totals, squares] = upTo(3).map(() => new Float64Array(starts.length || 1));
    const sum = async (chunk: Range, stop: AbortSignal): Promise<Sums> => {
      const { values } = await backend.values(job, chunk, stop);
      const [numbers, gains] = [2, 3].map((cell) => values.subarray(cell * chunk.count, (cell + 1) * chunk.count));
      gains.forEach((gain, path) => {
        if (Number.isNaN(gain)) return;
        counts[numbers[path]]++;
        totals[numbers[path]] += gain;
        squares[numbers[path]] += gain * gain;
      });
      return emptySums();
    };
    const chunks = splitRange(this.take(paths), Math.min(backend.chunkPaths(job), MOST_VALUES / cellCount(job)));
    await runPipelined(chunks, backend.concurrency, sum, () => {}, signal);
    return Array.from(counts, (count, i) => {
      const mean = totals[i] / count;
      return { mean, error: Math.sqrt(Math.max(squares[i] / count - mean * mean, 0) / (count - 1)) };
    });
  }

  private take(count: number): Range {
    const first = this.nextPath;
    this.nextPath += roundUpToMultiple(count, GROUP);
    return { first, count };
  }

  private probe(kind: AuxiliaryProgramSpec['kind'], changes: Partial<JobSpec>, room?: number): Job {
    return varyJob(this.job, { ...changes, auxiliary: { kind, functional: this.rule.functional, room } });
  }

  private goingOn(
    kind: AuxiliaryProgramSpec['kind'],
    starts: readonly Float64Array[],
    room: number,
    more?: JobSpec['blocks'],
  ): Job {
    const { knots } = this.rule;
    const block = new Float64Array(1 + starts.length * (starts[0]?.length ?? 0));
    block[0] = starts.length;
    starts.forEach((situation, i) => block.set(situation, 1 + i * situation.length));
    const times = [knots[starts[0]?.[SnapshotField.knot] ?? 0], knots[knots.length - 1]];
    return this.probe(kind, { times, blocks: { ...this.job.spec.blocks, ...more, [STARTS_BLOCK]: block } }, room);
  }
}
