/**
 * The measurements of the pilot, which is the trial run that chooses the step. A measurement compares the same paths at
 * a step and at half of it, and adds a row to the table of levels of each entry. An entry is one quantity, such as a
 * mean or a variance, at one of the planning outputs, which are the few output times that the pilot looks at.
 *
 * The budget is counted in step attempts (tries at a step, whether accepted or rejected) and not in seconds, so on the
 * CPU the pilot makes the same choice on every machine. The factors and margins are heuristics, which trade the cost of
 * the pilot against the risk of a step that is too long.
 *
 * A root interval is one step of the coarsest time grid, and `grid.roots` counts them. The Brownian tree refines the
 * noise within a root interval, so that halved steps follow the same Brownian path.
 */
import type { HostServices } from '../backends/backend.js';
import { hasSlowlyConvergingExtremes } from '../compile/crossings/extremes.js';
import { longestRootInterval, plannedSteps, refine, varyJob, type Job } from '../compile/job.js';
import { extendComparison, type PlanningBackend } from '../convergence/compare-levels.js';
import { biasAt, cautiousOrder, type BiasEstimate } from '../convergence/fit.js';
import { comparisonOf, type LevelTable } from '../convergence/level-table.js';
import { minComparedPaths } from '../convergence/min-paths.js';
import { roundingLevel } from '../convergence/negligible-bias.js';
import { methodNamed, weakOrder } from '../methods/methods.js';
import { relativeStepCost } from '../model/size.js';
import type { Differences } from '../statistics/differences.js';
import { pathsIn } from '../statistics/sums.js';
import { payoffSingularity } from '../system/payoffs.js';
import { hasSlowWeakConvergence, reachesBound } from '../system/structure.js';
import { clamp, largest } from '../util/numbers.js';
import type { BiasTarget } from './bias-target.js';
import { TREE_STEP_COST } from './cost.js';
import { longestStepsByOutput, PRECAUTIONARY_STEPS, STEP_LIMIT, type StepRange } from './step-range.js';
import {
  requiredStep,
  withMeasurement,
  type ConvergenceAssumptions,
  type Measurement,
  type StepRequirement,
} from './step-requirement.js';
import { toleranceForStep } from './tolerance.js';

/**
 * The step attempts that one measurement may take. An attempt in f64 costs as much as some tens of attempts on a GPU,
 * so `fraction` of the run's attempts is a few per cent of its time. Up to `modest`, a measurement may take more: the
 * larger of `perPath` attempts for each path of the run and `modestFraction` of the run's attempts, and at least `min`.
 * For a small model, `min`, `modest` and `max` take about 10 ms, 0.1 s and 2 s. A `guaranteeBudget` in the target can
 * raise the budget further.
 */
const BUDGET = { fraction: 1.5e-3, min: 6e4, perPath: 5, modestFraction: 0.01, modest: 5e5, max: 8e6 };
/** The attempts in the first batch of a measurement. */
const FIRST_BATCH_ATTEMPTS = 2e4;
/** A path at one step and at half of it takes three times the attempts of the coarse path alone. */
const ATTEMPTS_PER_COARSE_ATTEMPT = 3;
/** With fewer paths, Sobol points show little of their gain. */
const MIN_SOBOL_PATHS = 1024;
/** If failures leave fewer independent samples than this, a measurement says nothing. */
const MIN_SAMPLES = 8;
/**
 * Each further batch multiplies the paths by at most `max`. It is not run if the budget allows a factor of less than
 * `min`.
 */
const BATCH_GROWTH = { min: 1.5, max: 4 };
/**
 * An output counts as early if a path that ends there takes at most the fraction `cost` of the steps. It is then
 * measured again, with the fraction `budget` of the usual step attempts. That pays for four times as many paths, which
 * halves the standard error.
 */
const EARLY_OUTPUT = { cost: 1 / 16, budget: 1 / 4 };

/** A difference of this many standard errors is known well enough to go on to a shorter step. */
export const CLEAR_Z_SCORE = 10;
/**
 * The z-scores that replace `CLEAR_Z_SCORE` in a run with `--error`. They are heuristics, and are lower because such a
 * run's measurements have a far larger budget, and so take much of its time.
 * A measurement at `near` fixes the order to about a quarter, and leaves the next one a z-score of about 2 at equal
 * cost. A step that is `farRatio` times too long will be followed by shorter ones, and need only show its bias.
 */
const GUARANTEE_Z_SCORE = { near: 6, far: 4, farRatio: 16 };
/**
 * At weak order two, a step that is this many times longer than the outputs allow magnifies the bias a thousand times.
 */
const MAGNIFYING_STEP_RATIO = 32;

const NO_REQUIREMENT: StepRequirement = { step: Infinity, isBiasSignificant: false, zScore: 0 };

/** Returns whether a run that guarantees its error knows the difference at `step` well enough to try a shorter one. */
export function isClearForGuarantee(step: number, required: StepRequirement): boolean {
  const { near, far, farRatio } = GUARANTEE_Z_SCORE;
  return required.zScore > (step > farRatio * required.step ? far : near);
}

/** Returns the last output that paths reach at a small part of the job's cost. It is 0, the start, if there is none. */
const lastEarlyOutput = ({ grid }: Job): number =>
  grid.outputRoots.findLastIndex((roots) => roots <= EARLY_OUTPUT.cost * grid.roots);

/** Returns whether a path failed only because its fixed step is too long. It then succeeds with far shorter steps. */
function failsBecauseOfStep(host: HostServices, { jobs: [job], sums: { failure } }: Differences): boolean {
  if (job.program.adaptive || !failure) return false;
  const halvings = Math.max(2, Math.round(Math.log2(STEP_LIMIT.perPath / plannedSteps(job))));
  return !host.valuesSync(refine(job, halvings), { first: failure.path, count: 1 }).failures.length;
}

/** Returns whether the method has weak order two, and the model has nothing that would lower that order. */
function convergesAtSecondOrder({ system, spec, instance: { definition } }: Job): boolean {
  const { jumps, events, functionals, observables } = definition;
  if (jumps.length || events.length || functionals.length || hasSlowWeakConvergence(system)) return false;
  if (system.components.some((component) => reachesBound(system, component))) return false;
  if (weakOrder(methodNamed(spec.method), system) < 2) return false;
  return !observables.some((_, channel) => payoffSingularity(definition, channel));
}

/**
 * Returns the cost of a comparison so far, in attempts that descend the Brownian tree. If the finer job has a grid of
 * its own (`depth` is 0), both jobs take whole root intervals, which is cheaper.
 */
function costOf({ jobs, attempts }: Differences): number {
  return jobs[1].spec.depth ? attempts : (2 * attempts) / TREE_STEP_COST;
}

/** The measurements of one search, from coarse to fine. */
export class PilotMeasurements {
  private readonly assumptions: ConvergenceAssumptions;
  /** The factor by which fixed budgets shrink for a large model. */
  private readonly stepCost: number;
  private readonly minPaths: number;
  /** The table of each entry. */
  private tables: LevelTable<Measurement>[] = [];

  constructor(
    private readonly backend: PlanningBackend,
    private readonly range: StepRange,
    private readonly goal: BiasTarget,
    private readonly signal?: AbortSignal,
  ) {
    const { system, instance } = range.job;
    this.stepCost = relativeStepCost(instance.definition);
    this.minPaths = minComparedPaths(range.job, goal.paths);
    this.assumptions = {
      mayBeSlow: hasSlowWeakConvergence(system) || hasSlowlyConvergingExtremes(system),
      // A guaranteed error is a root-mean-square error that already includes the uncertainty of the bias.
      safetyMargin: goal.guaranteeBudget ? 1 : 2,
    };
  }

  /** Returns the bias to expect in each entry at `step`. */
  biasesAt(step: number): BiasEstimate[] {
    return this.tables.map((table, entry) => {
      const order = cautiousOrder(table, this.assumptions.mayBeSlow);
      return biasAt(table, order, Math.min(step, this.range.maxStepByOutput[this.outputOf(entry)]));
    });
  }

  /** Returns the bias that is allowed in each entry. */
  targets(): number[] {
    return this.tables.map((table) => table[table.length - 1].target);
  }

  /** Returns whether the budget allows a measurement at `step`, if the run is going to use the required step. */
  canAfford(step: number, required: StepRequirement): boolean {
    return (ATTEMPTS_PER_COARSE_ATTEMPT * this.minPaths * this.range.span) / step < this.budget(required);
  }

  /**
   * Compares `step` with half of it, on more and more paths, until further paths would change nothing or cost too much.
   * Adds the result to the tables, and returns the step that they now require.
   */
  async measure(step: number, givenTol?: number): Promise<StepRequirement> {
    const { backend, range } = this;
    const atStep = varyJob(range.job, { step });
    const { tol, attemptsPerPath } = toleranceForStep(backend, atStep);
    const job = varyJob(atStep, { tol: givenTol ?? tol });
    const isFirstMeasurement = !this.tables.length;
    const magnifiesBias =
      isFirstMeasurement && step >= MAGNIFYING_STEP_RATIO * range.maxStep && convergesAtSecondOrder(job);
    const affordablePaths = FIRST_BATCH_ATTEMPTS / this.stepCost / (ATTEMPTS_PER_COARSE_ATTEMPT * attemptsPerPath);

    let differences = await this.startComparison(job, Math.max(this.minPaths, affordablePaths));
    while (true) {
      if (failsBecauseOfStep(backend, differences))
        return { step: step / 2, isBiasSignificant: true, zScore: Infinity };
      if (differences.samples < MIN_SAMPLES) return NO_REQUIREMENT;
      const tables = this.measurementsOf(differences).map((latest, i) => withMeasurement(this.tables[i] ?? [], latest));
      const required = this.strictestRequirement(tables);

      // While paths are cheap, keep looking for any bias that noise could hide, without the limit on precautionary
      // steps.
      const arePathsCheap =
        isFirstMeasurement || (!required.isBiasSignificant && job.grid.roots <= 2 * PRECAUTIONARY_STEPS);
      const pessimistic = arePathsCheap ? this.strictestRequirement(tables, 0) : required;
      const isClear = this.goal.guaranteeBudget ? isClearForGuarantee(step, required) : required.zScore > CLEAR_Z_SCORE;
      const isSettled = pessimistic.step >= Math.min(step, range.maxStep) || isClear;

      // A modest budget reveals any magnified bias that matters, and a tighter bound could not lengthen the run's step.
      const maxBudget = magnifiesBias && required.step >= range.maxStep ? BUDGET.modest : Infinity;
      const affordableGrowth = Math.min(this.budget(required), maxBudget) / costOf(differences);
      if (isSettled || affordableGrowth < BATCH_GROWTH.min) {
        this.tables = tables;
        await this.measureEarlyOutputs(differences, Math.min(this.budget(required), BUDGET.modest));
        return this.strictestRequirement(this.tables);
      }
      differences = await this.grow(differences, affordableGrowth);
    }
  }

  /** Returns the attempts that one measurement may take, if the run is going to use the required step. */
  private budget(required: StepRequirement): number {
    const { paths, guaranteeBudget = 0 } = this.goal;
    const stepsPerPath = this.range.span / Math.max(Math.min(required.step, this.range.maxStep), this.range.minStep);
    const runAttempts = paths * stepsPerPath;
    const minimum = Math.min(
      Math.max(BUDGET.perPath * paths, BUDGET.modestFraction * runAttempts, BUDGET.min / this.stepCost),
      BUDGET.modest / this.stepCost,
    );
    return Math.max(clamp(BUDGET.fraction * runAttempts, minimum, BUDGET.max), guaranteeBudget * runAttempts);
  }

  /** Multiplies the paths of a comparison by `factor`, or by as much of it as one batch may add. */
  private grow({ jobs, sums }: Differences, factor: number): Promise<Differences> {
    const extraPaths = (Math.min(factor, BATCH_GROWTH.max) - 1) * pathsIn(sums);
    return extendComparison(this.backend, jobs, this.goal.statistics, extraPaths, { sums, signal: this.signal });
  }

  /**
   * Improves the latest measurement of the early outputs, with paths that end there. Few steps lead to such an output,
   * so its bias can be large however many steps a whole path takes. The few whole paths that the budget allows would
   * not show it.
   */
  private async measureEarlyOutputs(longer: Differences, budget: number): Promise<void> {
    const { backend, goal, signal } = this;
    const lastOutput = lastEarlyOutput(longer.jobs[0]);
    const entries = (lastOutput + 1) * goal.statistics.quantities.length;
    const isSettled = (): boolean => {
      const { step, zScore } = this.strictestRequirement(this.tables.slice(0, entries), 0);
      return step >= longestStepsByOutput(longer.jobs[0])[lastOutput] || zScore > CLEAR_Z_SCORE;
    };
    if (!lastOutput || isSettled()) return;

    const jobs = longer.jobs.map((job) => varyJob(job, { times: job.times.slice(0, lastOutput + 1) }));
    let differences = await extendComparison(backend, jobs, goal.statistics, 2 * pathsIn(longer.sums), { signal });
    while (differences.samples >= MIN_SAMPLES) {
      this.measurementsOf(differences).forEach((measurement, i) => {
        // The floor of a target depends on the sizes at all outputs, so paths that end early may set it too low.
        const target = Math.max(measurement.target, this.tables[i].at(-1)?.target ?? 0);
        this.tables[i] = this.tables[i].with(-1, { ...measurement, target });
      });
      const affordableGrowth = (EARLY_OUTPUT.budget * budget) / costOf(differences);
      if (isSettled() || affordableGrowth < BATCH_GROWTH.min) break;
      differences = await this.grow(differences, affordableGrowth);
    }
    await this.measureEarlyOutputs(differences, budget);
  }

  /**
   * Runs the first batch of a measurement. The fine level normally goes one level down the same Brownian tree. Sobol
   * points also couple a path to the path on a grid with half the step, and keep their gain in that difference. So with
   * Sobol points both pairs are tried, and the one that gives the smaller error for its cost is returned.
   */
  private async startComparison(job: Job, paths: number): Promise<Differences> {
    const { statistics, target, guaranteeBudget } = this.goal;
    const compareWith = (fine: Job, count: number): Promise<Differences> =>
      extendComparison(this.backend, [job, fine], statistics, count, { signal: this.signal });
    const halvedGrid = varyJob(job, { step: longestRootInterval(job) / 2, tol: job.spec.tol / 2 });
    // Once the steps outnumber the times that Sobol points fix, the second pair seldom wins.
    const mayWin = guaranteeBudget ? job.bridge?.fixesAllIncrements : job.grid.roots <= PRECAUTIONARY_STEPS;
    const canCoupleGrids = job.bridge && mayWin && halvedGrid.grid.roots === 2 * job.grid.roots;
    if (!canCoupleGrids) return compareWith(refine(job, 1), paths);

    const sobolPaths = Math.max(paths, MIN_SOBOL_PATHS / this.stepCost);
    const [byTree, byGrid] = await Promise.all(
      [refine(job, 1), halvedGrid].map((fine) => compareWith(fine, sobolPaths)),
    );
    const errorAtUnitCost = (differences: Differences): number => {
      const relativeErrors = differences.entries.map((entry) => differences.error(entry) / target(byTree, entry) || 0);
      return largest(relativeErrors) * Math.sqrt(costOf(differences));
    };
    return errorAtUnitCost(byGrid) < errorAtUnitCost(byTree) ? byGrid : byTree;
  }

  /** Returns the measurement of each entry in a comparison. */
  private measurementsOf(differences: Differences): Measurement[] {
    const longestSteps = longestStepsByOutput(differences.jobs[0]);
    return differences.entries.map((entry) => ({
      ...comparisonOf(differences, entry, longestSteps[entry.output]),
      target: this.goal.target(differences, entry),
      isConstant: differences.spread(entry) <= roundingLevel(differences, entry),
    }));
  }

  /** Returns the planning output of the entry with the given index. */
  private outputOf(entry: number): number {
    return Math.floor(entry / this.goal.statistics.quantities.length);
  }

  /**
   * Returns the shortest step that any entry requires. An entry whose bias was never significant can ask for no shorter
   * step than `precautionaryStep`. An entry is ignored if the outputs already force shorter steps than it needs.
   */
  private strictestRequirement(
    tables: readonly LevelTable<Measurement>[],
    precautionaryStep = this.goal.guaranteeBudget ? 0 : this.range.precautionaryStep,
  ): StepRequirement {
    const requirementOf = (table: LevelTable<Measurement>, i: number): StepRequirement => {
      const informative = table.filter(({ differences: [{ error }] }) => error !== Infinity);
      if (!informative.length) {
        // A payoff that no pilot path has hit by the end may still be hit in the run. The rarer it is, the larger its
        // bias.
        const isLastOutput = this.outputOf(i) === this.range.maxStepByOutput.length - 1;
        return isLastOutput ? { ...NO_REQUIREMENT, step: this.range.precautionaryStep } : NO_REQUIREMENT;
      }
      const required = requiredStep(informative, this.assumptions);
      if (required.isBiasSignificant) return required;
      return { ...required, step: Math.max(required.step, precautionaryStep) };
    };
    return tables
      .map(requirementOf)
      .filter(({ step }, i) => step < this.range.maxStepByOutput[this.outputOf(i)])
      .reduce((strictest, required) => (required.step < strictest.step ? required : strictest), NO_REQUIREMENT);
  }
}
