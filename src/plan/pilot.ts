/**
 * The pilot run, which chooses the step and the tolerance so that the discretisation bias meets a target.
 *
 * It starts with the longest steps that resolve the model, where paths are cheap and the bias is large enough to
 * measure. At each step it compares the same paths at that step and at half of it, which adds a row to a table of
 * levels. It refines the step for as long as the difference stands out from the noise or has not begun to fall, and
 * then extrapolates to the step that meets the target. Last, it checks that step against a far finer run, and starts
 * again from a shorter step if the two disagree.
 *
 * This file holds the search. `step-range.ts` sets its limits, and `pilot-measurements.ts` runs the comparisons. The
 * factors below are heuristics, which trade the cost of the pilot against the risk of a step that is too long.
 */
import { varyJob, type Job } from '../compile/job.js';
import { extendComparison, type PlanningBackend } from '../convergence/compare-levels.js';
import {
  contradictedEntries,
  finerRunLevels,
  firstPathsToCheck,
  furtherPathsToCheck,
} from '../convergence/finer-run.js';
import type { BiasEstimate } from '../convergence/fit.js';
import { negligibleBias } from '../convergence/negligible-bias.js';
import type { Entry } from '../statistics/influence-values.js';
import type { BiasTarget } from './bias-target.js';
import { isExact } from './exactness.js';
import { CLEAR_Z_SCORE, isClearForGuarantee, PilotMeasurements } from './pilot-measurements.js';
import { StepRange } from './step-range.js';
import type { StepRequirement } from './step-requirement.js';
import { MAX_TOL, MIN_F32_TOL, toleranceForStep } from './tolerance.js';

/** The first step is shortened while more than this fraction of planned steps is rejected at the loosest tolerance. */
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
/** A difference of this many standard errors is probably real, so a shorter step is worth measuring. */
const VISIBLE_Z_SCORE = 3;

/** The outcome of a pilot. */
export interface Resolution {
  readonly step: number;
  readonly tol: number;
  /** Whether the pilot reached the step limit before it could show that the target is met. */
  readonly hitStepLimit: boolean;
  /** Whether a far finer run has confirmed this resolution. */
  readonly isConfirmed?: boolean;
  /** The bias of each entry (one quantity at one output) at this step, extrapolated from the pilot's longer steps. */
  readonly biases?: readonly BiasEstimate[];
  /** The bias that was allowed in each entry. */
  readonly targets?: readonly number[];
}

class Pilot {
  private measurements: PilotMeasurements;

  constructor(
    private readonly backend: PlanningBackend,
    private readonly range: StepRange,
    private readonly goal: BiasTarget,
    private readonly signal?: AbortSignal,
  ) {
    this.measurements = new PilotMeasurements(backend, range, goal, signal);
  }

  /**
   * Searches for a resolution that meets the target, until a far finer run confirms one or the step limit is reached.
   */
  async run(): Promise<Resolution> {
    const { backend, range, goal, signal } = this;
    if (isExact(range.job)) return { step: range.snapToGrid(range.maxStep), tol: MAX_TOL, hitStepLimit: false };
    let resolution = await this.search(this.firstStep());
    while (!resolution.hitStepLimit) {
      const { meetsTarget, isConfirmed } = await this.compareWithFinerRun(resolution);
      if (meetsTarget) return { ...resolution, isConfirmed };
      // The finer run disagrees, and no shorter step is allowed.
      if (range.isAtLimit(resolution.step)) return { ...resolution, hitStepLimit: true };
      // The measurements so far have led to a wrong conclusion, so none of them is kept.
      this.measurements = new PilotMeasurements(backend, range, goal, signal);
      resolution = await this.search(range.snapToGrid(resolution.step / RESTART_REFINEMENT));
    }
    return resolution;
  }

  /**
   * Compares a resolution with a far finer one. With `--error`, a bias can meet the target and still be far larger than
   * neighbouring levels suggest. So if the finer run shows any bias there, the resolution is not confirmed, and the
   * bias estimate makes this comparison again.
   */
  private async compareWithFinerRun({
    step,
    tol,
    targets = [],
  }: Resolution): Promise<{ meetsTarget: boolean; isConfirmed: boolean }> {
    const { backend, goal, signal } = this;
    const jobs = finerRunLevels(varyJob(this.range.job, { step, tol }));
    let coupled = await extendComparison(backend, jobs, goal.statistics, firstPathsToCheck(jobs, goal.paths), {
      signal,
    });
    // An observable that is the same on all paths at the chosen step has a tiny target, unlike in the finer run.
    const tolerable = (entry: Entry): number =>
      TOLERABLE_EXCESS * Math.max(targets[entry.index] ?? 0, goal.target(coupled, entry));
    const extraPaths = furtherPathsToCheck(coupled, goal.paths, tolerable);
    if (extraPaths)
      coupled = await extendComparison(backend, jobs, goal.statistics, extraPaths, { sums: coupled.sums, signal });
    const negligible = (entry: Entry): number => negligibleBias(coupled, entry, goal.paths, []);
    return {
      meetsTarget: !contradictedEntries(coupled, tolerable).length,
      isConfirmed: !goal.guaranteeBudget || !contradictedEntries(coupled, negligible).length,
    };
  }

  /** Measures shorter and shorter steps, until one meets the target or the next measurement would be over budget. */
  private async search(firstStep: number): Promise<Resolution> {
    const { range, measurements } = this;
    const { maxStep } = range;
    let step = firstStep;
    while (true) {
      const required = await measurements.measure(step);
      const isShortEnough = required.step >= CLOSE_ENOUGH * step || range.isAtLimit(step);
      if (isShortEnough && step <= maxStep * (1 + 1e-9)) return this.finish(step, required);

      const isWorthRefining = this.goal.guaranteeBudget
        ? isClearForGuarantee(step, required)
        : required.zScore > VISIBLE_Z_SCORE;
      if (required.step < maxStep && isWorthRefining) {
        // The difference falls at least in proportion to the step, so refine only as far as it will still be
        // measurable.
        const refinement = required.zScore > VISIBLE_Z_SCORE * CLEAR_Z_SCORE ? 4 : 2;
        step = range.snapToGrid(Math.min(Math.max(required.step, step / refinement), step / MIN_REFINEMENT));
        continue;
      }
      // Go straight to the final step. Measuring it could only reveal a bias that the longer steps hid, so skip that
      // measurement if it is over budget.
      step = range.snapToGrid(Math.min(required.step, maxStep));
      if (!measurements.canAfford(step, required)) return this.finish(step, required);
    }
  }

  /** Returns the resolution for the chosen step, with its tolerance and the biases to expect. */
  private finish(step: number, required: StepRequirement): Promise<Resolution> {
    const { tol } = toleranceForStep(this.backend, varyJob(this.range.job, { step }));
    const [biases, targets] = [this.measurements.biasesAt(step), this.measurements.targets()];
    // At the step limit, the budget allows too few paths to rule out a bias that no longer step has shown.
    const hitStepLimit = required.step < 0.5 * step || (this.range.isAtLimit(step) && !required.isBiasSignificant);
    return this.tightenTolerance({ step, tol, hitStepLimit, biases, targets }, required);
  }

  /**
   * At the step limit, tightens the tolerance tenfold for as long as that helps. A bias that arises in short, violent
   * stretches of a path can yield to the tolerance alone.
   */
  private async tightenTolerance(resolution: Resolution, required: StepRequirement): Promise<Resolution> {
    const { step, hitStepLimit } = resolution;
    const tol = Number((resolution.tol / 10).toPrecision(1));
    if (!hitStepLimit || !this.range.job.program.adaptive) return resolution;
    if (tol < MIN_F32_TOL || required.zScore < VISIBLE_Z_SCORE) return resolution;
    const tighter = await this.measurements.measure(step, tol);
    if (tighter.step < MIN_TIGHTENING_GAIN * required.step) return resolution;
    return this.tightenTolerance({ step, tol, hitStepLimit: tighter.step < 0.5 * step }, tighter);
  }

  /**
   * Returns the first step to measure. It is halved while many steps are rejected, because the tolerance and not the
   * step then sets the bias, and because shorter planned steps are then cheaper as well.
   */
  private firstStep(): number {
    const { backend, range } = this;
    let step = range.resolvingStep;
    let probed = toleranceForStep(backend, varyJob(range.job, { step }));
    const initialAttempts = probed.attemptsPerPath;
    while (
      probed.rejectedFraction > MAX_REJECTED_FRACTION &&
      range.span / step < initialAttempts &&
      step > 2 * range.minStep
    ) {
      step = range.snapToGrid(step / 2);
      probed = toleranceForStep(backend, varyJob(range.job, { step }));
    }
    return step;
  }
}

/** Runs the pilot for a job's method, and returns the step and the tolerance that meet `target`. */
export function runPilot(
  backend: PlanningBackend,
  job: Job,
  target: BiasTarget,
  signal?: AbortSignal,
): Promise<Resolution> {
  return new Pilot(backend, new StepRange(backend, job, target), target, signal).run();
}
