/**
 * Learns a change of measure for some observables: it finds the ways in which each can have a rare outcome, learns a
 * control for each way, and joins those that were reached into one mixture. Only runs with importance sampling load it.
 */
import type { Backend } from '../../backends/backend.js';
import {
  CONTROLS_BLOCK,
  requirementsOf,
  resolveWay,
  type ChangeOfMeasure,
  type WaySpec,
} from '../../compile/importance/measure.js';
import { MAX_WAYS } from '../../compile/importance/requirements.js';
import { cellCount, varyJob, type Job } from '../../compile/job.js';
import type { Instance } from '../../model/definition.js';
import { relativeStepCost } from '../../model/size.js';
import { independent } from '../../noise/sources.js';
import { draftPlan, type PlanRequest } from '../../plan/plan.js';
import { resolvingSteps } from '../../plan/resolving-step.js';
import { relaxationTimesInSpan, timeSpan } from '../../plan/scales.js';
import { coarseTrialJob } from '../../plan/variance-trial.js';
import type { Node } from '../../symbolic/node.js';
import { once } from '../../util/memo.js';
import { clamp, powerOfTwoWithin, total, upTo } from '../../util/numbers.js';
import {
  FIRST_STAGE_PATHS,
  learnWay,
  MIN_PROBABILITY,
  NEGLIGIBLE_FRACTION,
  type LearntWay,
  type PathSource,
} from './cross-entropy.js';
import { UsualValues } from './find-ways.js';
import { FIRST_LEARNING_PATH, runLearningPaths } from './learning-paths.js';

/** The outcome of learning. */
export interface LearntMeasure {
  /** The fields that give a request the change of measure. They are absent if no way was reached. */
  readonly fields?: Pick<PlanRequest, 'measure' | 'blocks'>;
  /** The observables with an outcome that could not be reached, and that may matter. */
  readonly unreached: readonly number[];
  /** For each observable that is steered, the mean square of its difference from its usual value. */
  readonly meanSquares: ReadonlyMap<number, number>;
}

/**
 * A control is constant over a step, so it needs `perRelaxation` steps in each relaxation time of the model. The fewest
 * steps let it react to a path that falls behind, and the most bound the memory of the learning paths.
 */
const STEPS = { min: 16, perRelaxation: 4, max: 1024 };
/** The limits on one stage: its paths, their values, which take 130 MB, and their step attempts, which take seconds. */
const MAX_STAGE = { paths: 2 ** 14, values: 2 ** 24, attempts: 1e7 };
/**
 * A way that was approached but not reached is tried again with `factor` times the steps, since its control may have
 * to react faster. It counts as approached if its closest level is less likely than `approached`.
 */
const RETRY = { factor: 8, approached: 0.05 };

/** Learns the controls of one run, on paths that no two of its stages share. */
class MeasureLearner {
  /** The numbers of each control, with its way. A way has a control for each of its routes. */
  private readonly steered: { spec: WaySpec; numbers: readonly number[] }[] = [];
  private readonly modelJob: Job;
  private readonly firstSteps: number;
  /** The most steps with which any control has been learnt. */
  private steps = 0;
  private readonly changesJumps: boolean;
  private nextPath = FIRST_LEARNING_PATH;

  constructor(
    private readonly cpu: Backend,
    private readonly instance: Instance,
    private readonly request: PlanRequest,
  ) {
    this.modelJob = draftPlan(cpu, instance, {
      ...request,
      noise: independent.name,
      options: {},
      reduction: undefined,
    }).job;
    const needed = Math.max(
      STEPS.perRelaxation * relaxationTimesInSpan(cpu, instance),
      resolvingSteps(cpu, this.modelJob),
    );
    this.firstSteps = Math.ceil(clamp(needed, STEPS.min, STEPS.max));
    // The copies of a path that give its sensitivities have jumps of their own, which one weight could not account for.
    this.changesJumps = !request.options.sensitivity?.length;
  }

  async learn(observables: readonly number[]): Promise<LearntMeasure> {
    const { steered, changesJumps } = this;
    const usualValues = new UsualValues(this.cpu, this.jobWith(this.firstSteps).job, observables);
    const meanSquares = new Map<number, number>();
    const unreached: number[] = [];
    // The indicator of a condition is often an observable too, and one control serves both.
    const waysByFormula = new Map<Node, LearntWay[]>();
    for (const observable of observables) {
      const { expression } = this.instance.definition.observables[observable];
      const ways = waysByFormula.get(expression) ?? (await this.learnWays(observable, usualValues));
      waysByFormula.set(expression, ways);
      const probability = total(ways.map((way) => way.probability));
      if (!probability || ways.some((way) => way.missedProbability > NEGLIGIBLE_FRACTION * probability))
        unreached.push(observable);
      if (probability) meanSquares.set(observable, total(ways.map(({ meanSquare }) => meanSquare)));
    }
    if (!steered.length) return { unreached, meanSquares };
    const measure: ChangeOfMeasure = {
      ways: steered.map(({ spec }) => spec),
      changesJumps,
      maxStep: timeSpan(this.modelJob) / this.steps,
    };
    const blocks = { [CONTROLS_BLOCK]: steered.flatMap(({ numbers }) => numbers) };
    return { unreached, meanSquares, fields: { measure, blocks } };
  }

  private async learnWays(observable: number, usualValues: UsualValues): Promise<LearntWay[]> {
    const specs = usualValues.waysOf(observable).map((outcomes): WaySpec => ({ observable, outcomes }));
    // Steering towards only some of the ways would give a part of the answer, with a small error.
    if (this.steered.length + specs.length > MAX_WAYS) return [];
    const usualValue = usualValues.medianOf(observable);
    const ways: LearntWay[] = [];
    for (const [i, spec] of specs.entries()) {
      const maxRoutes = MAX_WAYS - this.steered.length - (specs.length - 1 - i);
      let steps = this.firstSteps;
      let way = await this.learnWith(steps, spec, usualValue, maxRoutes);
      const negligible = Math.max(
        NEGLIGIBLE_FRACTION * total(ways.map(({ probability }) => probability)),
        MIN_PROBABILITY,
      );
      const wasApproached = way.missedProbability < RETRY.approached && way.missedProbability > negligible;
      if (!way.controls.length && wasApproached && steps < STEPS.max) {
        // Keeping a path from a boundary takes a steep control, which costs much variance unless the steps are short.
        const isConfined = requirementsOf(this.instance, spec)?.some(({ when }) => when === 'always');
        steps = isConfined ? STEPS.max : Math.min(RETRY.factor * steps, STEPS.max);
        way = await this.learnWith(steps, spec, usualValue, maxRoutes);
      }
      if (way.controls.length) this.steps = Math.max(this.steps, steps);
      this.steered.push(...way.controls.map((numbers) => ({ spec, numbers })));
      ways.push(way);
    }
    return ways;
  }

  /** Returns the unsteered job with an output at each of `steps` equal steps, and the attempts that a path takes. */
  private jobWith(steps: number): { job: Job; attemptsPerPath: number } {
    const { cpu, modelJob } = this;
    return once(this, steps, () => {
      const [start, end] = [modelJob.times[0], modelJob.times[modelJob.times.length - 1]];
      const times = [...upTo(steps).map((step) => start + ((end - start) * step) / steps), end];
      return coarseTrialJob(cpu, varyJob(modelJob, { times }), steps);
    });
  }

  private learnWith(steps: number, spec: WaySpec, usualValue: number, maxRoutes: number): Promise<LearntWay> {
    const { cpu, instance, changesJumps } = this;
    const way = resolveWay(instance, spec, changesJumps);
    const { job: unsteered, attemptsPerPath } = this.jobWith(steps);
    const job = varyJob(unsteered, { measure: { ways: [spec], changesJumps, maxStep: Infinity, isLearning: true } });
    const run: PathSource = (numbers, count) => {
      this.nextPath += count;
      return runLearningPaths(cpu, job, way, numbers, { first: this.nextPath - count, count }, this.request.signal);
    };
    const affordable = Math.min(
      MAX_STAGE.values / cellCount(job),
      MAX_STAGE.attempts / attemptsPerPath / relativeStepCost(instance.definition),
    );
    return learnWay(way, usualValue, run, {
      maxPaths: powerOfTwoWithin(affordable, FIRST_STAGE_PATHS, MAX_STAGE.paths),
      maxRoutes,
    });
  }
}

/** Learns a change of measure that makes the rare outcomes of the given observables likely. */
export const learnMeasure = (
  cpu: Backend,
  instance: Instance,
  request: PlanRequest,
  observables: readonly number[],
): Promise<LearntMeasure> => new MeasureLearner(cpu, instance, request).learn(observables);
