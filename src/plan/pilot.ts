/**
 * The pilot run, which chooses the step and the tolerance so that the discretisation bias meets a target.
 *
 * It starts with the longest steps that resolve the model, where paths are cheap and the bias is large enough to
 * measure. At each step it compares the same paths at that step and at half of it, which adds a row to a table of
 * levels. It refines the step for as long as the difference stands out from the noise or has not begun to fall, and
 * then extrapolates to the step that meets the target. Last, it checks that step against a far finer run, and starts
 * again from a shorter step if the two disagree.
 *
 * Its budget is counted in step attempts (tries at a step, whether accepted or rejected) and not in seconds, so on the
 * CPU it makes the same choice on every machine. Its factors and margins are heuristics, which trade the cost of the
 * pilot against the risk of a step that is too long.
 *
 * A root interval is one step of the coarsest time grid, and `grid.roots` counts them. The Brownian tree refines the
 * noise within a root interval, so that halved steps follow the same Brownian path. The pilot looks only at a few of
 * the output times, which are called the planning outputs.
 */
import type { HostServices } from '../backends/backend.js';
import { hasSlowlyConvergingExtremes } from '../compile/crossings/extremes.js';
import { longestRootInterval, plannedSteps, refine, varyJob, type Job } from '../compile/job.js';
import { extendComparison, type PlanningBackend } from '../convergence/compare-levels.js';
import {
  contradictedEntries,
  finerRunLevels,
  firstPathsToCheck,
  furtherPathsToCheck,
} from '../convergence/finer-run.js';
import { biasAt, cautiousOrder, type BiasEstimate } from '../convergence/fit.js';
import { comparisonOf, type LevelTable } from '../convergence/level-table.js';
import { negligibleBias } from '../convergence/negligible-bias.js';
import { methodNamed, weakOrder } from '../methods/methods.js';
import { relativeStepCost } from '../model/size.js';
import type { Entry } from '../statistics/difference-terms.js';
import type { Differences } from '../statistics/differences.js';
import type { Statistics } from '../statistics/registry.js';
import { pathsIn } from '../statistics/sums.js';
import { payoffSingularity } from '../system/payoffs.js';
import { hasSlowWeakConvergence, reachesBound } from '../system/structure.js';
import { clamp, largest } from '../util/numbers.js';
import { TREE_STEP_COST } from './cost.js';
import { isExact } from './exactness.js';
import { resolvingSteps, stepForLinearAccuracy } from './resolving-step.js';
import { timeSpan } from './scales.js';
import {
  requiredStep,
  type ConvergenceAssumptions,
  type Measurement,
  type StepRequirement,
} from './step-requirement.js';
import { MAX_TOL, MIN_F32_TOL, toleranceForStep } from './tolerance.js';
import { planningOutputs, withPlanningOutputs, type MeanForecast, type OutputFocus } from './variance-trial.js';

/** With fewer steps on a path, the bias has not yet begun to fall at its asymptotic order. */
const MIN_STEPS = 8;
/**
 * The most steps that the pilot gives a path: `perPath`, or `perKnot` for each output and each time at which the model
 * changes, if that is more.
 */
const STEP_LIMIT = { perPath: 2 ** 15, perKnot: 16 };
/**
 * As a precaution against a bias that noise may hide, but that was never significant, a path takes up to this many
 * steps, or as many as the linearised model needs if that is more.
 */
const PRECAUTIONARY_STEPS = 256;
/**
 * A pulse of noise does not shorten fixed steps, or steps near a bound. For those, the precaution extends to this
 * multiple of the steps that just resolve the pulse.
 */
const PULSE_PRECAUTION_FACTOR = 4;
/** The first step is shortened while more than this fraction of root intervals is rejected at the loosest tolerance. */
const MAX_REJECTED_FRACTION = 0.04;
/** A measured step is kept if the required step is at least this fraction of it. */
const CLOSE_ENOUGH = 0.8;
/** Each measured step is at least this many times shorter than the one before. */
const MIN_REFINEMENT = 1.2;
/** The pilot may overshoot its target a little, so only this multiple of the target contradicts its choice. */
const TOLERABLE_EXCESS = 2;
/** After a contradiction the step is divided by this. The next check then still overlaps the levels of the last. */
const RESTART_REFINEMENT = 4;
/** A tenfold tighter tolerance is kept only if it lengthens the required step by this factor. */
const MIN_TIGHTENING_GAIN = 1.5;

/**
 * The step attempts that one measurement may take. An attempt in f64 costs as much as some tens of attempts on a GPU,
 * so `fraction` of the run's attempts is a few per cent of its time. A measurement may always take `perPath` attempts
 * for each path of the run, within `min` and `modest`. `min`, `modest` and `max` take about 10 ms, 0.1 s and 2 s. For a
 * small model, the budget is therefore
 *
 *   clamp(fraction × attempts of the run, clamp(perPath × paths of the run, min, modest), max).
 *
 * A `guaranteeBudget` in the target can raise it further.
 */
const BUDGET = { fraction: 1.5e-3, min: 6e4, perPath: 5, modest: 5e5, max: 8e6 };
/** The attempts in the first batch of a measurement. */
const FIRST_BATCH_ATTEMPTS = 2e4;
/** A path at one step and at half of it takes three times the attempts of the coarse path alone. */
const ATTEMPTS_PER_COARSE_ATTEMPT = 3;
/** With fewer paths, a standard error is itself uncertain by more than an eighth. */
const MIN_PATHS = 32;
/** With fewer paths, Sobol points show little of their gain. */
const MIN_SOBOL_PATHS = 1024;
/** If failures leave fewer independent samples than this, a measurement says nothing. */
const MIN_SAMPLES = 8;
/**
 * Each further batch multiplies the paths by at most `max`. It is not run if the budget allows a factor of less than
 * `min`.
 */
const BATCH_GROWTH = { min: 1.5, max: 4 };

/** A difference of this many standard errors is probably real, so a shorter step is worth measuring. */
const VISIBLE_Z_SCORE = 3;
/** A difference of this many standard errors is known well enough to go on to a shorter step. */
const CLEAR_Z_SCORE = 10;
/**
 * At weak order two, a step that is this many times longer than the outputs allow magnifies the bias a thousand times.
 */
const MAGNIFYING_STEP_RATIO = 32;

const NO_REQUIREMENT: StepRequirement = { step: Infinity, isBiasSignificant: false, zScore: 0 };

/** The bias that a pilot must achieve. An entry is one quantity, such as a mean or a variance, at one output. */
export interface BiasTarget {
  /** The approximate size of the ensemble, which sets how much the pilot may spend. */
  readonly paths: number;
  readonly statistics: Statistics;
  readonly focus?: OutputFocus;
  /** Returns the bias to allow in one entry, given the pilot's paths so far. */
  target(differences: Differences, entry: Entry): number;
  /**
   * Is set if the run guarantees its error, as with `--error`. A bias must then be bounded even if it never becomes
   * significant, and each measurement may spend this fraction of the run's attempts on that.
   */
  readonly guaranteeBudget?: number;
}

/** The outcome of a pilot. */
export interface Resolution {
  readonly step: number;
  readonly tol: number;
  /** Whether the pilot reached the step limit before it could show that the target is met. */
  readonly hitStepLimit: boolean;
  /** Whether a far finer run has confirmed this resolution. */
  readonly isConfirmed?: boolean;
  /** The bias of each entry at this step, extrapolated from the pilot's longer steps. */
  readonly biases?: readonly BiasEstimate[];
  /** The bias that was allowed in each entry. */
  readonly targets?: readonly number[];
}

/**
 * Returns the target for a run with a fixed number of paths: a bias of half the standard error, which adds about an
 * eighth to the root-mean-square error. `forecasts` are needed if Sobol points or control variates reduce the standard
 * error. `peaks` are the channels' sizes in an early transient.
 */
export function halfStandardErrorTarget(
  paths: number,
  statistics: Statistics,
  forecasts?: readonly MeanForecast[][],
  peaks: readonly number[] = [],
): BiasTarget {
  function target(differences: Differences, entry: Entry): number {
    const { statistic, influence } = entry.quantity;
    const [channel] = influence.channels;
    const atOutput = forecasts?.[entry.output];
    // A gain is the factor by which variance reduction shrinks the variance of a mean. A channel is an observable or
    // one of its sensitivities, and a sensitivity uses the forecast of its observable.
    const gainOfMean = atOutput?.[channel % atOutput.length].gainWith(paths) ?? 1;
    // Other statistics are rougher functions of the noise than a mean is, so they gain less from variance reduction.
    const gain = gainOfMean ** (statistic === 'mean' ? 1 : 0.5);
    // Rounding limits the accuracy of a sensitivity, so a larger bias is negligible there.
    const isObservable = channel < differences.jobs[0].instance.definition.observables.length;
    const negligible = (isObservable ? 1 : 10) * negligibleBias(differences, entry, paths, peaks);
    return Math.max((0.5 * differences.spread(entry)) / Math.sqrt(paths * gain), negligible);
  }
  return { paths, statistics, target };
}

/** For each output, returns the longest root interval that comes before it. */
function longestStepsByOutput({ grid }: Job): number[] {
  const byOutput = [0];
  let longestSoFar = 0;
  for (const { rootLength, output } of grid.segments) {
    longestSoFar = Math.max(longestSoFar, rootLength);
    if (output > 0) byOutput.push(longestSoFar);
  }
  return byOutput;
}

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

class Pilot {
  private readonly span: number;
  /** The job with only its planning outputs, which allows longer steps than the full job does. */
  private readonly job: Job;
  /** For each planning output, the longest step that the full job's outputs and breakpoints allow before it. */
  private readonly maxStepByOutput: number[];
  /** The longest step that the full job allows anywhere. */
  private readonly maxStep: number;
  /** The step at the step limit. */
  private readonly minStep: number;
  private readonly assumptions: ConvergenceAssumptions;
  /** The factor by which fixed budgets shrink for a large model. */
  private readonly stepCost: number;
  /** The number of steps that resolves all pulses and oscillations of the model. */
  private readonly resolvingSteps: number;
  /** The largest number of steps to take against a bias that was never significant. */
  private readonly precautionarySteps: number;
  /** For each entry, the measurements so far, from coarse to fine. */
  private tables: LevelTable<Measurement>[] = [];

  constructor(
    private readonly backend: PlanningBackend,
    fullJob: Job,
    private readonly goal: BiasTarget,
    private readonly signal?: AbortSignal,
  ) {
    const { system, program, instance, times } = fullJob;
    const coarsest = varyJob(fullJob, { step: Infinity });
    const longestSteps = longestStepsByOutput(coarsest);
    this.span = timeSpan(fullJob);
    this.stepCost = relativeStepCost(instance.definition);
    this.job = withPlanningOutputs(fullJob, goal.focus);
    this.resolvingSteps = resolvingSteps(backend, this.job);
    const adaptsToPulses = program.adaptive && !program.nearBound;
    this.precautionarySteps = Math.max(
      PRECAUTIONARY_STEPS,
      adaptsToPulses ? 0 : PULSE_PRECAUTION_FACTOR * this.resolvingSteps,
      this.span / stepForLinearAccuracy(backend, this.job, goal.paths),
    );
    this.maxStepByOutput = planningOutputs(fullJob, goal.focus).map((output) => longestSteps[output]);
    this.maxStep = longestSteps[times.length - 1];
    this.minStep = this.span / Math.max(STEP_LIMIT.perPath, STEP_LIMIT.perKnot * coarsest.grid.roots);
    this.assumptions = {
      mayBeSlow: hasSlowWeakConvergence(system) || hasSlowlyConvergingExtremes(system),
      // A guaranteed error is a root-mean-square error that already includes the uncertainty of the bias.
      safetyMargin: goal.guaranteeBudget ? 1 : 2,
    };
  }

  /** Searches for a resolution that meets the target, until a far finer run confirms one or the step limit is reached. */
  async run(): Promise<Resolution> {
    if (isExact(this.job)) return { step: this.snapToGrid(this.maxStep), tol: MAX_TOL, hitStepLimit: false };
    let resolution = await this.search(this.firstStep());
    while (!resolution.hitStepLimit) {
      if (await this.agreesWithFinerRun(resolution)) return { ...resolution, isConfirmed: true };
      // The measurements so far have led to a wrong conclusion, so none of them is kept.
      this.tables = [];
      resolution = await this.search(this.snapToGrid(resolution.step / RESTART_REFINEMENT));
    }
    return resolution;
  }

  private async agreesWithFinerRun({ step, tol, targets = [] }: Resolution): Promise<boolean> {
    const { backend, goal, signal } = this;
    const jobs = finerRunLevels(varyJob(this.job, { step, tol }));
    let coupled = await extendComparison(backend, jobs, goal.statistics, firstPathsToCheck(jobs, goal.paths), {
      signal,
    });
    // An observable that is the same on all paths at the chosen step has a tiny target, unlike in the finer run.
    const tolerable = (entry: Entry): number =>
      TOLERABLE_EXCESS * Math.max(targets[entry.index] ?? 0, goal.target(coupled, entry));
    const extraPaths = furtherPathsToCheck(coupled, goal.paths, tolerable);
    if (extraPaths)
      coupled = await extendComparison(backend, jobs, goal.statistics, extraPaths, { sums: coupled.sums, signal });
    return !contradictedEntries(coupled, tolerable).length;
  }

  /** Measures shorter and shorter steps, until one meets the target or the next measurement would be over budget. */
  private async search(firstStep: number): Promise<Resolution> {
    const { maxStep } = this;
    let step = firstStep;
    while (true) {
      const required = await this.measure(step);
      const isShortEnough = required.step >= CLOSE_ENOUGH * step || this.isAtStepLimit(step);
      if (isShortEnough && step <= maxStep * (1 + 1e-9)) return this.finish(step, required);

      if (required.step < maxStep && required.zScore > VISIBLE_Z_SCORE) {
        // The difference falls at least in proportion to the step, so refine only as far as it will still be
        // measurable.
        const refinement = required.zScore > VISIBLE_Z_SCORE * CLEAR_Z_SCORE ? 4 : 2;
        step = this.snapToGrid(Math.min(Math.max(required.step, step / refinement), step / MIN_REFINEMENT));
        continue;
      }
      // Go straight to the final step. Measuring it could only reveal a bias that the longer steps hid, so skip that
      // measurement if it is over budget.
      step = this.snapToGrid(Math.min(required.step, maxStep));
      const isAffordable = (ATTEMPTS_PER_COARSE_ATTEMPT * MIN_PATHS * this.span) / step < this.budget(required);
      if (!isAffordable) return this.finish(step, required);
    }
  }

  private isAtStepLimit(step: number): boolean {
    return step <= 1.01 * this.minStep;
  }

  /** Returns the resolution for the chosen step, with its tolerance and the biases to expect. */
  private finish(step: number, required: StepRequirement): Promise<Resolution> {
    const { tol } = toleranceForStep(this.backend, varyJob(this.job, { step }));
    const quantities = this.goal.statistics.quantities.length;
    const biases = this.tables.map((table, entry) => {
      const output = Math.floor(entry / quantities);
      const order = cautiousOrder(table, this.assumptions.mayBeSlow);
      return biasAt(table, order, Math.min(step, this.maxStepByOutput[output]));
    });
    const targets = this.tables.map((table) => table[table.length - 1].target);
    // At the step limit, the budget allows too few paths to show that a bias is small.
    const hitStepLimit = required.step < 0.5 * step || this.isAtStepLimit(step);
    return this.tightenTolerance({ step, tol, hitStepLimit, biases, targets }, required);
  }

  /**
   * At the step limit, tightens the tolerance tenfold for as long as that helps. A bias that arises in short, violent
   * stretches of a path can yield to the tolerance alone.
   */
  private async tightenTolerance(resolution: Resolution, required: StepRequirement): Promise<Resolution> {
    const { step, hitStepLimit } = resolution;
    const tol = Number((resolution.tol / 10).toPrecision(1));
    if (!hitStepLimit || !this.job.program.adaptive) return resolution;
    if (tol < MIN_F32_TOL || required.zScore < VISIBLE_Z_SCORE) return resolution;
    const tighter = await this.measure(step, tol);
    if (tighter.step < MIN_TIGHTENING_GAIN * required.step) return resolution;
    return this.tightenTolerance({ step, tol, hitStepLimit: tighter.step < 0.5 * step }, tighter);
  }

  /** Shortens a step so that it divides the longest interval of the full job evenly, but not beyond the step limit. */
  private snapToGrid(step: number): number {
    const { maxStep, minStep } = this;
    if (step > maxStep) return step;
    const parts = Math.min(Math.ceil(maxStep / step - 1e-6), Math.ceil(maxStep / minStep - 1e-6));
    return Number((maxStep / parts).toPrecision(12));
  }

  /**
   * Returns the first step to measure. It is halved while many steps are rejected, because the tolerance and not the
   * step then sets the bias, and because shorter root intervals are then cheaper as well.
   */
  private firstStep(): number {
    let step = this.snapToGrid(this.span / Math.max(MIN_STEPS, this.resolvingSteps));
    let probed = toleranceForStep(this.backend, varyJob(this.job, { step }));
    const initialAttempts = probed.attemptsPerPath;
    while (
      probed.rejectedFraction > MAX_REJECTED_FRACTION &&
      this.span / step < initialAttempts &&
      step > 2 * this.minStep
    ) {
      step = this.snapToGrid(step / 2);
      probed = toleranceForStep(this.backend, varyJob(this.job, { step }));
    }
    return step;
  }

  /** Returns the attempts that one measurement may take, if the run is going to use the required step. */
  private budget(required: StepRequirement): number {
    const { paths, guaranteeBudget = 0 } = this.goal;
    const stepsPerPath = this.span / Math.max(Math.min(required.step, this.maxStep), this.minStep);
    const runAttempts = paths * stepsPerPath;
    const minimum = Math.min(
      Math.max(BUDGET.perPath * paths, BUDGET.min / this.stepCost),
      BUDGET.modest / this.stepCost,
    );
    return Math.max(clamp(BUDGET.fraction * runAttempts, minimum, BUDGET.max), guaranteeBudget * runAttempts);
  }

  /**
   * Compares `step` with half of it, on more and more paths, until further paths would change nothing or cost too much.
   * Adds the result to the tables, and returns the step that they now require.
   */
  private async measure(step: number, givenTol?: number): Promise<StepRequirement> {
    const { backend, goal, signal } = this;
    const atStep = varyJob(this.job, { step });
    const { tol, attemptsPerPath } = toleranceForStep(backend, atStep);
    const job = varyJob(atStep, { tol: givenTol ?? tol });
    const isFirstMeasurement = !this.tables.length;
    const magnifiesBias =
      isFirstMeasurement && step >= MAGNIFYING_STEP_RATIO * this.maxStep && convergesAtSecondOrder(job);
    const affordablePaths = FIRST_BATCH_ATTEMPTS / this.stepCost / (ATTEMPTS_PER_COARSE_ATTEMPT * attemptsPerPath);

    let differences = await this.startComparison(job, Math.max(MIN_PATHS, affordablePaths));
    while (true) {
      if (failsBecauseOfStep(backend, differences))
        return { step: step / 2, isBiasSignificant: true, zScore: Infinity };
      if (differences.samples < MIN_SAMPLES) return NO_REQUIREMENT;
      const tables = this.tablesWith(differences);
      const precautionarySteps = goal.guaranteeBudget ? Infinity : this.precautionarySteps;
      const required = this.strictestRequirement(differences, tables, precautionarySteps);

      // While paths are cheap, keep looking for any bias that noise could hide, without the limit on precautionary
      // steps.
      const arePathsCheap =
        isFirstMeasurement || (!required.isBiasSignificant && job.grid.roots <= 2 * PRECAUTIONARY_STEPS);
      const pessimistic = arePathsCheap ? this.strictestRequirement(differences, tables, Infinity) : required;
      const isSettled = pessimistic.step >= Math.min(step, this.maxStep) || required.zScore > CLEAR_Z_SCORE;

      // A modest budget reveals any magnified bias that matters, and a tighter bound could not lengthen the run's step.
      const maxBudget = magnifiesBias && required.step >= this.maxStep ? BUDGET.modest : Infinity;
      const affordableGrowth = Math.min(this.budget(required), maxBudget) / costOf(differences);
      if (isSettled || affordableGrowth < BATCH_GROWTH.min) {
        this.tables = tables;
        return required;
      }
      const { jobs, sums } = differences;
      const extraPaths = (Math.min(affordableGrowth, BATCH_GROWTH.max) - 1) * pathsIn(sums);
      differences = await extendComparison(backend, jobs, goal.statistics, extraPaths, { sums, signal });
    }
  }

  /**
   * Runs the first batch of a measurement. The fine level normally goes one level down the same Brownian tree. Sobol
   * points also couple a path to the path on a grid with half the step, and keep their gain in that difference. So with
   * Sobol points both pairs are tried, and the one that gives the smaller error for its cost is returned.
   */
  private async startComparison(job: Job, paths: number): Promise<Differences> {
    const { statistics, target } = this.goal;
    const compareWith = (fine: Job, count: number): Promise<Differences> =>
      extendComparison(this.backend, [job, fine], statistics, count, { signal: this.signal });
    const halvedGrid = varyJob(job, { step: longestRootInterval(job) / 2, tol: job.spec.tol / 2 });
    const canCoupleGrids =
      job.bridge && halvedGrid.grid.roots === 2 * job.grid.roots && job.grid.roots <= PRECAUTIONARY_STEPS;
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

  /** Returns a copy of the tables, with the given comparison as the latest measurement of each entry. */
  private tablesWith(differences: Differences): LevelTable<Measurement>[] {
    const longestSteps = longestStepsByOutput(differences.jobs[0]);
    return differences.entries.map((entry, i) => [
      ...(this.tables[i] ?? []),
      { ...comparisonOf(differences, entry, longestSteps[entry.output]), target: this.goal.target(differences, entry) },
    ]);
  }

  /**
   * Returns the shortest step that any entry requires. An entry whose bias was never significant can ask for no more
   * than `precautionarySteps` steps. An entry is ignored if the outputs already force shorter steps than it needs.
   */
  private strictestRequirement(
    { entries }: Differences,
    tables: readonly LevelTable<Measurement>[],
    precautionarySteps: number,
  ): StepRequirement {
    const requirementOf = (table: LevelTable<Measurement>, i: number): StepRequirement => {
      const informative = table.filter(({ differences: [{ error }] }) => error !== Infinity);
      if (!informative.length) {
        // A payoff that no pilot path has hit by the end may still be hit in the run. The rarer it is, the larger its
        // bias.
        const isLastOutput = entries[i].output === this.maxStepByOutput.length - 1;
        return isLastOutput ? { ...NO_REQUIREMENT, step: this.span / this.precautionarySteps } : NO_REQUIREMENT;
      }
      const required = requiredStep(informative, this.assumptions);
      if (required.isBiasSignificant) return required;
      return { ...required, step: Math.max(required.step, this.span / precautionarySteps) };
    };
    return tables
      .map(requirementOf)
      .filter(({ step }, i) => step < this.maxStepByOutput[entries[i].output])
      .reduce((strictest, required) => (required.step < strictest.step ? required : strictest), NO_REQUIREMENT);
  }
}

/** Runs the pilot for a job's method, and returns the step and the tolerance that meet `target`. */
export function runPilot(
  backend: PlanningBackend,
  job: Job,
  target: BiasTarget,
  signal?: AbortSignal,
): Promise<Resolution> {
  return new Pilot(backend, job, target, signal).run();
}
