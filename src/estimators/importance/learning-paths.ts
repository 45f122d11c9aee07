/**
 * Runs the paths from which the control of one way to a rare event is learnt, and reads their records. The paths run
 * on the CPU, so every shard and every machine learns the same numbers. They have an output at every step.
 */
import type { Backend } from '../../backends/backend.js';
import { CONTROLS_BLOCK, type Way } from '../../compile/importance/measure.js';
import { cellCount, varyJob, type Job } from '../../compile/job.js';
import { SEQUENCE_PATHS } from '../../noise/sobol-points.js';
import { powerOfTwoWithin } from '../../util/numbers.js';
import { splitRange, type Range } from '../../util/path-ranges.js';

/** The learning paths have a sequence of indices that the ensemble and its corrections do not use. */
export const FIRST_LEARNING_PATH = 14 * SEQUENCE_PATHS;

/**
 * The most values in a chunk of paths. A path's values lie far apart, so reading them is fast only if the whole chunk
 * fits in the processor's cache. These take 2 MB. Small chunks also let all threads share a stage.
 */
const MAX_CHUNK_VALUES = 2 ** 18;
/**
 * A stage has at least this many chunks, each with its own times (see `shiftedTimes`). With the fewest steps, 16, that
 * gives 128 distinct times, which is four for each knot of a control's largest table.
 */
const MIN_CHUNKS = 8;
/** The multiples of this number fall evenly on [0, 1), modulo 1. */
const GOLDEN_RATIO = (1 + Math.sqrt(5)) / 2;

/**
 * Returns evenly spaced times with all but the two ends moved back by a fraction of a step, which depends on `index`.
 * A run may evaluate a control at any time. If it were learnt at a few fixed times, its terms in the time and in the
 * states could be large and cancel only at those.
 */
function shiftedTimes(times: readonly number[], index: number): number[] {
  // The fraction stays away from 0 and 1, so that no step is tiny.
  const shift = (0.05 + 0.9 * ((index * GOLDEN_RATIO) % 1)) * (times[1] - times[0]);
  return [times[0], ...times.slice(1).map((time) => time - shift), times[times.length - 1]];
}

/** The record of one path. `compile/importance/change-measure.ts` defines the order of its channels. */
export class LearningPath {
  /** The number of steps. Output i is the start of step i. */
  readonly steps: number;
  private readonly phaseChannel: number;
  private readonly firstProgress: number;
  private readonly firstTotal: number;

  constructor(
    private readonly job: Job,
    private readonly way: Way,
    /** The values of a chunk of `count` paths, among which this one has the position `index`. */
    private readonly values: ArrayLike<number>,
    private readonly count: number,
    private readonly index: number,
  ) {
    this.steps = job.times.length - 1;
    this.phaseChannel = job.instance.definition.observables.length;
    this.firstProgress = this.phaseChannel + 1 + way.features.length;
    this.firstTotal = this.firstProgress + 2 * way.requirements.length;
  }

  /** The path's probability under the model, relative to that with which it was drawn. It is NaN if the path failed. */
  get likelihoodRatio(): number {
    return this.at(this.steps, this.job.channels - 1);
  }

  /** The value of the way's observable at the end. */
  get payoff(): number {
    return this.at(this.steps, this.way.observable);
  }

  /** Returns the fraction of the time span that has elapsed at an output. */
  elapsed(output: number): number {
    const { times } = this.job;
    return (times[output] - times[0]) / (times[this.steps] - times[0]);
  }

  phase(output: number): number {
    return this.at(output, this.phaseChannel);
  }

  feature(output: number, feature: number): number {
    return this.at(output, this.phaseChannel + 1 + feature);
  }

  gap(output: number, requirement: number): number {
    return this.at(output, this.firstProgress + 2 * requirement);
  }

  isDecided(output: number, requirement: number): boolean {
    return this.at(output, this.firstProgress + 2 * requirement + 1) !== 0;
  }

  /** Returns a driver's response in a step: its increment, its number of jumps, or the like. */
  response(step: number, driver: number): number {
    return this.change(step, this.firstTotal + 2 * driver);
  }

  /**
   * Returns a driver's exposure in a step: the time, its integrated rate, or the like. It is 0 once the path has
   * stopped.
   */
  exposure(step: number, driver: number): number {
    return this.change(step, this.firstTotal + 2 * driver + 1);
  }

  private change(step: number, channel: number): number {
    return this.at(step + 1, channel) - this.at(step, channel);
  }

  private at(output: number, channel: number): number {
    return this.values[(output * this.job.channels + channel) * this.count + this.index];
  }
}

/**
 * Runs a range of paths of a learning job under the control with the given numbers, and returns those that did not
 * fail.
 */
export async function runLearningPaths(
  cpu: Backend,
  learningJob: Job,
  way: Way,
  numbers: readonly number[],
  range: Range,
  signal?: AbortSignal,
): Promise<LearningPath[]> {
  const blocks = { [CONTROLS_BLOCK]: numbers };
  const wanted = Math.min(MAX_CHUNK_VALUES / cellCount(learningJob), range.count / MIN_CHUNKS);
  const chunkPaths = powerOfTwoWithin(wanted, 2, cpu.chunkPaths(learningJob));
  const chunks = [...splitRange(range, chunkPaths)].map(async (chunk) => {
    const times = shiftedTimes(learningJob.times, (chunk.first - FIRST_LEARNING_PATH) / chunkPaths);
    const job = varyJob(learningJob, { blocks, times });
    const { values } = await cpu.values(job, chunk, signal);
    return Array.from({ length: chunk.count }, (_, i) => new LearningPath(job, way, values, chunk.count, i));
  });
  return (await Promise.all(chunks)).flat().filter(({ likelihoodRatio }) => Number.isFinite(likelihoodRatio));
}
