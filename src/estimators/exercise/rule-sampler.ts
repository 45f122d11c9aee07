/**
 * Runs the paths on which an exercise rule (when to exercise an American option) is learnt, and on which an upper bound
 * on the price is estimated. None of them belongs to the ensemble, and a sampler uses no path index twice.
 *
 * A snapshot is the complete state of a path at one of the rule's knots (the start, or an exercise date), from which
 * fresh paths can continue. A history is what the regression needs of one path, at every knot.
 * `compile/exercise/auxiliary-programs.ts` defines their layouts and the programs run here.
 */
import type { Backend } from '../../backends/backend.js';
import { runPipelined } from '../../backends/batch.js';
import { SnapshotField, STARTS_BLOCK, type AuxiliaryProgramSpec } from '../../compile/exercise/auxiliary-programs.js';
import { spreadsInAllDirections } from '../../compile/exercise/moved-rule.js';
import type { ExerciseRule } from '../../compile/exercise/rule.js';
import { cellCount, varyJob, type Job, type JobSpec, type PathValues } from '../../compile/job.js';
import { SEQUENCE_PATHS } from '../../noise/sobol-points.js';
import { independent } from '../../noise/sources.js';
import type { PointEstimate } from '../../statistics/statistic.js';
import { GROUP } from '../../statistics/sums.js';
import { roundUpToMultiple, upTo } from '../../util/numbers.js';
import { splitRange, type Range } from '../../util/path-ranges.js';

/**
 * The first path index for learning, and the first for the upper bound. Indices are reserved in sequences of
 * `SEQUENCE_PATHS`. The sequences below these two belong to the ensemble (0), to multilevel corrections (1 to 12), and
 * to the trials that choose the levels (13).
 */
export const FIRST_PATH = { learning: 14 * SEQUENCE_PATHS, upperBound: 15 * SEQUENCE_PATHS };
/** The snapshots or histories of all dates together may hold this many numbers, which take 64 MB. */
export const MAX_SNAPSHOT_NUMBERS = 2 ** 23;
/** The limit on the number of path values to fetch from a back end at once, which take 8 MB. */
const MAX_FETCHED_VALUES = 2 ** 20;
/** The limit on the values of histories to fetch from a GPU at once, which take 16 MB in f32. */
const MAX_FETCHED_GPU_VALUES = 2 ** 22;
/**
 * After n steps a path has only n increments of each noise, so its variables may fill less space than those of the
 * ensemble, where the rule must also hold. With the trapezoidal rule, the integral of a Wiener process has the fraction
 * 1 - 1/n² of its variance given the end point. That is none for one step, and 98% for this many.
 */
const MIN_STEPS_TO_FIRST_DATE = 8;

/** The back ends that a sampler uses. */
export interface SamplerBackends {
  /** Runs the paths that are too few for a GPU, such as those that produce snapshots. */
  readonly cpu: Backend;
  /** Runs all other paths. */
  readonly backend: Backend;
  readonly signal?: AbortSignal;
}

/** Returns one path's snapshot at a knot, or undefined if the path failed or was stopped before it. */
type PathSnapshots = (knot: number) => Float64Array | undefined;

/** One path's snapshot at each knot of the rule. It is undefined where the path cannot exercise for a profit. */
export type OuterPath = (Float64Array | undefined)[];

/** Returns the payoff that exercising at the snapshot would give. */
export const payoffOf = (snapshot: Float64Array): number => snapshot[SnapshotField.payoff];

/** Returns true if exercising at the snapshot would give a positive payoff. */
const isInTheMoney = (snapshot: Float64Array): boolean => payoffOf(snapshot) > 0;

/** Runs auxiliary paths for one exercise rule. Every call uses fresh, independent paths. */
export class RuleSampler {
  private readonly job: Job;

  /** `job` gives the resolution and the coefficients of the rules. `nextPath` is the first path index to use. */
  constructor(
    private readonly backends: SamplerBackends,
    job: Job,
    readonly rule: ExerciseRule,
    private nextPath: number,
  ) {
    this.job = varyJob(job, { noise: independent.name, bumps: [] });
  }

  /** The number of steps that a path takes from the start to the last date if none is halved, which is `grid.roots`. */
  get stepsPerPath(): number {
    return varyJob(this.job, { times: this.rule.knots }).grid.roots;
  }

  /** The number of halvings of each step that give a path `MIN_STEPS_TO_FIRST_DATE` steps to the first date. */
  get spreadingHalvings(): number {
    const steps = varyJob(this.job, { times: this.rule.knots.slice(0, 2) }).grid.roots;
    return Math.max(Math.ceil(Math.log2(MIN_STEPS_TO_FIRST_DATE / steps)), 0);
  }

  /** The job that produces histories. It halves its steps unless a single step spreads the paths in all directions. */
  get historyJob(): Job {
    const halvings = spreadsInAllDirections(this.job.instance.definition) ? 0 : this.spreadingHalvings;
    return this.auxiliaryJob('histories', { times: this.rule.knots, depth: this.job.spec.depth + halvings });
  }

  get signal(): AbortSignal | undefined {
    return this.backends.signal;
  }

  /** The number of values in one snapshot. */
  get snapshotSize(): number {
    return this.auxiliaryJob('snapshots', {}).channels;
  }

  /** Returns a sampler that goes on with fresh paths on the CPU, under the rule with the given coefficients. */
  continueOnCpu(coefficients: readonly number[]): RuleSampler {
    const { backends, rule } = this;
    const job = varyJob(this.job, { blocks: { ...this.job.spec.blocks, [rule.name]: coefficients } });
    return new RuleSampler({ ...backends, backend: backends.cpu }, job, rule, this.nextPath);
  }

  /**
   * Yields the snapshots of up to `maxPaths` paths from the start, which are run at most `maxChunkPaths` at a time.
   * Their steps are halved `halvings` times.
   */
  private async *samplePaths(maxPaths: number, maxChunkPaths: number, halvings: number): AsyncGenerator<PathSnapshots> {
    const { cpu, signal } = this.backends;
    const job = this.auxiliaryJob('snapshots', { times: this.rule.knots, depth: this.job.spec.depth + halvings });
    const { channels } = job;
    const chunkPaths = Math.min(maxChunkPaths, cpu.chunkPaths(job), Math.ceil(MAX_FETCHED_VALUES / cellCount(job)));
    for (const chunk of splitRange(this.reservePaths(maxPaths), chunkPaths)) {
      const { values } = await cpu.values(job, chunk, signal);
      for (let path = 0; path < chunk.count; path++) {
        yield (knot) => {
          const snapshot = new Float64Array(channels);
          for (let c = 0; c < channels; c++) snapshot[c] = values[(knot * channels + c) * chunk.count + path];
          const hasReachedKnot = snapshot[SnapshotField.knot] === knot && snapshot.every(Number.isFinite);
          return hasReachedKnot ? snapshot : undefined;
        };
      }
    }
  }

  /**
   * Samples paths until `target` of them are in the money at some date, or until they have taken `maxSteps` steps.
   * Returns those paths, with the number that were drawn. `halvings` is as for `samplePaths`.
   */
  async sampleOuterPaths(
    target: number,
    maxSteps: number,
    halvings = 0,
  ): Promise<{ outer: OuterPath[]; drawn: number }> {
    const { knots, startsOnDate } = this.rule;
    const maxPaths = Math.max(target, Math.ceil(maxSteps / (this.stepsPerPath * 2 ** halvings)));
    const outer: OuterPath[] = [];
    let drawn = 0;
    for await (const snapshotAt of this.samplePaths(maxPaths, target, halvings)) {
      const path = knots.map((_, knot) => {
        const isDate = knot > 0 || startsOnDate;
        const snapshot = isDate ? snapshotAt(knot) : undefined;
        return snapshot && isInTheMoney(snapshot) ? snapshot : undefined;
      });
      drawn++;
      if (path.some(Boolean)) outer.push(path);
      if (outer.length === target) break;
    }
    return { outer, drawn };
  }

  /**
   * Runs the same `paths` fresh paths of each of `jobs`, which produce histories, and passes their values to `consume`
   * chunk by chunk, in the order of the paths. They run on the CPU if `isSmall` is set, or if a GPU could return no
   * more than a group of them at once, since so few would leave it nearly idle.
   */
  async runHistories(
    jobs: readonly Job[],
    paths: number,
    isSmall: boolean,
    consume: (values: PathValues['values'][], paths: number) => Promise<void>,
  ): Promise<void> {
    const { cpu, signal } = this.backends;
    const cells = jobs.length * cellCount(jobs[0]);
    const backend = isSmall || GROUP * cells >= MAX_FETCHED_GPU_VALUES ? cpu : this.backends.backend;
    const maxValues = backend.origin.backend === 'gpu' ? MAX_FETCHED_GPU_VALUES : MAX_FETCHED_VALUES;
    const chunkPaths = Math.min(backend.chunkPaths(jobs[0]), Math.ceil(maxValues / cells));
    const runChunk = async (chunk: Range, chunkSignal: AbortSignal): Promise<PathValues['values'][]> => {
      const values: PathValues['values'][] = [];
      for (const job of jobs) values.push((await backend.values(job, chunk, chunkSignal)).values);
      return values;
    };
    const chunks = splitRange(this.reservePaths(paths), chunkPaths);
    await runPipelined(chunks, backend.concurrency, runChunk, (chunk, values) => consume(values, chunk.count), signal);
  }

  /**
   * Runs `paths` paths, each from a random one of `starts`, and returns the mean gain from each start. A path's gain is
   * the payoff that it takes, minus the earnings of a hedge that reduces its variance. The mean is the continuation
   * value: that of not exercising at the start, and following the rule afterwards. If `starts` is empty, the paths
   * begin at the model's own start, and the single result is the value of the rule. `capacity` is an upper limit for
   * the number of starts. It is compiled into the program, so calls with the same capacity share one kernel.
   * `coefficients` replaces those of the sampler's rule.
   */
  async meanGains(
    starts: readonly Float64Array[],
    capacity: number,
    paths: number,
    coefficients?: readonly number[],
  ): Promise<PointEstimate[]> {
    const { backend, signal } = this.backends;
    const job = this.gainJob(starts, capacity, coefficients && { [this.rule.name]: coefficients });
    const [counts, sums, sumsOfSquares] = upTo(3).map(() => new Float64Array(starts.length || 1));
    const runChunk = (chunk: Range, chunkSignal: AbortSignal): Promise<PathValues> =>
      backend.values(job, chunk, chunkSignal);
    // Chunks are added in the order of their paths, so that the rounding does not depend on which finished first.
    const addChunk = (chunk: Range, { values }: PathValues): void => {
      // `values` has four rows of one number for each path: the index of the start and the gain at the job's first
      // output time, and then the same two at its second, which is the last date.
      const startIndices = values.subarray(2 * chunk.count, 3 * chunk.count);
      const gains = values.subarray(3 * chunk.count, 4 * chunk.count);
      gains.forEach((gain, path) => {
        const hasFailed = Number.isNaN(gain);
        if (hasFailed) return;
        const start = startIndices[path];
        counts[start]++;
        sums[start] += gain;
        sumsOfSquares[start] += gain * gain;
      });
    };
    const chunkPaths = Math.min(backend.chunkPaths(job), MAX_FETCHED_VALUES / cellCount(job));
    const chunks = splitRange(this.reservePaths(paths), chunkPaths);
    await runPipelined(chunks, backend.concurrency, runChunk, addChunk, signal);
    return Array.from(counts, (count, start) => {
      const mean = sums[start] / count;
      const variance = Math.max(sumsOfSquares[start] / count - mean * mean, 0);
      return { value: mean, error: Math.sqrt(variance / (count - 1)) };
    });
  }

  /** Returns the next `count` unused path indices. Every range starts at a multiple of the group size. */
  private reservePaths(count: number): Range {
    const first = this.nextPath;
    this.nextPath += roundUpToMultiple(count, GROUP);
    return { first, count };
  }

  private auxiliaryJob(kind: AuxiliaryProgramSpec['kind'], changes: Partial<JobSpec>, capacity?: number): Job {
    return varyJob(this.job, { ...changes, auxiliary: { kind, functional: this.rule.functional, capacity } });
  }

  /** Returns a job whose paths run to the last date from `starts`, which must all be snapshots at the same knot. */
  private gainJob(starts: readonly Float64Array[], capacity: number, extraBlocks?: JobSpec['blocks']): Job {
    const { knots } = this.rule;
    // The program reads this array, which holds the number of snapshots and then each snapshot in turn.
    const startsBlock = new Float64Array(1 + starts.length * (starts[0]?.length ?? 0));
    startsBlock[0] = starts.length;
    starts.forEach((snapshot, i) => startsBlock.set(snapshot, 1 + i * snapshot.length));
    const firstKnot = starts[0]?.[SnapshotField.knot] ?? 0;
    const times = [knots[firstKnot], knots[knots.length - 1]];
    const blocks = { ...this.job.spec.blocks, ...extraBlocks, [STARTS_BLOCK]: startsBlock };
    return this.auxiliaryJob('gain', { times, blocks }, capacity);
  }
}

/** Makes a sampler for one rule of a job. All samplers from one factory start at the same path index. */
export type SamplerFactory = (job: Job, rule: ExerciseRule) => RuleSampler;
