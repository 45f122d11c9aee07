/**
 * Minimises the weighted sum of squared residuals of a fit by Levenberg's method, which is Gauss-Newton with damping.
 * Each evaluation is a Monte Carlo run with the same random numbers, and the Jacobian comes from finite differences on
 * a subsample of the paths, with all its bumped points in one run. `linearisation.ts` solves for the steps. The search
 * runs in stages, each with a fixed number of paths (see `fit.ts`).
 *
 * The constants in this file are heuristics. Their comments say what each one trades off.
 */
import type { FitProgress } from '../../run/fit-result.js';
import { GROUP } from '../../statistics/sums.js';
import { InputError, PathError, RunError } from '../../util/errors.js';
import { largest } from '../../util/numbers.js';
import { sanitiseText } from '../../util/text.js';
import type { CheckedRow } from './data.js';
import type { Evaluation, FitEnsembles, Sample } from './ensembles.js';
import type { FreeParameter } from './free-parameters.js';
import { Linearisation, norm, type StepLimits } from './linearisation.js';
import type { Point } from './row-groups.js';

/**
 * The bump, which is the change in a parameter for a finite difference, as a fraction of the parameter's magnitude. As
 * a parameter varies, a path's value jumps wherever a discrete choice changes, even the choice to halve a time step, so
 * the bump starts large enough to average over many such jumps. It is multiplied by `shrink`, but not to below `min`,
 * while the quadratic term is more than `maxNonlinearity` of the linear term and also exceeds the sampling error.
 */
const BUMP = { initial: 0.03, shrink: 1 / 8, min: 5e-5, maxNonlinearity: 0.2 };
/**
 * Two points are near each other if no parameter differs by more than this fraction of its magnitude. Near an earlier
 * point, the search reuses the Jacobian, and runs only the subsample to measure the change since the last full run.
 * With the same random numbers, that adds little to the sampling error.
 */
const NEAR_DISTANCE = 0.1;
/**
 * The subsample has this fraction of the paths, but at least `minPaths`. More paths give less noise at a higher cost.
 */
const SUBSAMPLE = { fraction: 1 / 16, minPaths: 2 ** 12 };
/** A Jacobian from an earlier stage is reused only if the subsample has grown by at most this factor since. */
const MAX_SUBSAMPLE_GROWTH = 4;
/**
 * One step moves a parameter by at most (this − 1) times its `stepScale`, and shrinks one that must keep its sign by at
 * most this factor. Steps then seldom leave the model's domain.
 */
const MAX_STEP_FACTOR = 4;
/** A parameter below this fraction of its starting magnitude counts as near zero, and may change its sign. */
const NEAR_ZERO_FRACTION = 0.02;
/** For a parameter that starts at zero, only its range suggests a scale. A wider range counts as this wide. */
const MAX_RANGE_WIDTH = 2;
/**
 * A step is not worth taking if the norm of its effect on the residuals is below any of these fractions: of a typical
 * residual, of a typical sampling error, or of the norm of the data, which is as fine as sums in f32 can resolve.
 */
const NEGLIGIBLE_FRACTION = { ofResidual: 0.15, ofSamplingError: 0.4, ofData: 1e-6 };
/**
 * The damping, relative to the squared norm of the steepest scaled column of the Jacobian. It is multiplied by
 * `afterSuccess` when a step lowers the residuals. Otherwise it is raised to at least `minAtFailure`, and then
 * multiplied by `afterFailure`. More damping gives shorter, safer steps.
 */
const DAMPING = { initial: 1e-2, afterSuccess: 1 / 10, afterFailure: 5, minAtFailure: 1e-8 };
/**
 * The rough plan is good enough for Jacobians if its values are within this many of their standard errors, plus this
 * fraction of their size, of the final plan's. Finite differences are not more accurate than that fraction.
 */
const ROUGH_PLAN_GAP = { errors: 3, relative: 1e-3 };
/** A stage that has not converged after this many iterations gives up. */
const MAX_ITERATIONS = 60;

/** One point of the search, with the model's values there. */
export interface Iterate {
  /** The values of the free parameters, in order. */
  readonly values: readonly number[];
  /** The same values, by name. */
  readonly point: Point;
  readonly evaluation: Evaluation;
  /** The model's value minus the data for each row, divided by the row's error if it has one. */
  readonly residuals: number[];
}

/** The best point that one stage of the search found. */
export interface SearchOutcome extends Iterate {
  readonly converged: boolean;
}

/** The difference quotient of each weighted residual, for a change of `offset` in one parameter. */
interface Secant {
  readonly offset: number;
  readonly slopes: number[];
}

type PointEvaluator = (point: Point) => Promise<Evaluation>;

export const rootMeanSquare = (values: readonly number[]): number => norm(values) / Math.sqrt(values.length);

/** Pairs the names of the free parameters with `values`. */
export const pointOf = (free: readonly FreeParameter[], values: readonly number[]): Point =>
  Object.fromEntries(free.map(({ name }, p) => [name, values[p]]));

/**
 * Returns whether an error only means that the parameters' values are unusable, because the model rejects them or its
 * paths fail there. The other subclasses of `RunError` are faults of the device, and must end the fit.
 */
function isCausedByParameters(error: unknown): error is Error {
  return error instanceof InputError || error instanceof PathError || (error as Error).name === 'RunError';
}

/** The state of the search, which carries over from one stage to the next. The index `p` refers to a free parameter. */
export class LevenbergSearch {
  /** The number of iterations in all stages so far. */
  iterations = 0;
  /** The first line of the latest error from running the model. It is cleared before each trial step. */
  lastFailure?: string;
  /** The latest Jacobian, with the parameter values and the number of paths at which it was computed. */
  private jacobian?: { linearisation: Linearisation; values: readonly number[]; paths: number };
  /** The last point at which all paths were run, and the subsample's evaluation there once it has been needed. */
  private lastFullRun?: { values: readonly number[]; full: Evaluation; subsampled?: Evaluation };
  /** The plan and the number of paths of the current stage. It has no paths before the first. */
  private stage: Sample = { plan: 'rough', paths: 0 };
  private damping = DAMPING.initial;
  /** The relative bump of each parameter whose bump has been shrunk. */
  private readonly relativeBumps: number[] = [];

  constructor(
    private readonly ensembles: FitEnsembles,
    private readonly rows: readonly CheckedRow[],
    private readonly free: readonly FreeParameter[],
    private readonly onProgress?: (progress: FitProgress) => void,
  ) {}

  /** Runs one stage: it iterates from `startValues` to the least-squares optimum of ensembles with `paths` paths. */
  async minimise(startValues: readonly number[], paths: number, plan: Sample['plan']): Promise<SearchOutcome> {
    const start = pointOf(this.free, startValues);
    if (!this.stage.paths) await this.ensembles.plan('rough', start, paths);
    if (plan === 'final') await this.ensembles.plan(plan, start, paths);
    // A rough stage only gets near the optimum, so it skips checking the GPU's paths against the CPU.
    this.stage = { plan, paths, isChecked: plan === 'final' };
    this.lastFullRun = undefined;
    let current = await this.iterateAt(startValues, start);
    if (plan === 'final') await this.renewRoughPlanIfPoor(current);
    // After an earlier stage, the optimum is close enough for undamped steps.
    if (this.iterations) this.damping = 0;

    let lastStepFailed = false;
    for (let iteration = 0; iteration < MAX_ITERATIONS; iteration++) {
      const { values, point, residuals, evaluation } = current;
      const misfit = rootMeanSquare(residuals);
      this.onProgress?.({ iteration: this.iterations, paths, misfit, parameters: point });

      // A failed step may be due to a reused Jacobian, so the next one is computed exactly at this point.
      const linearisation = await this.linearise(current, lastStepFailed);
      const limits = this.stepLimits(values);
      const undampedStep = linearisation.stepWithin(residuals, limits, 0);
      const step = linearisation.stepWithin(residuals, limits, this.damping);

      const negligible = this.negligibleChange(current);
      const undampedChange = norm(linearisation.predictedChange(undampedStep));
      if (undampedChange <= negligible) return { ...current, converged: true };
      if (lastStepFailed && norm(linearisation.predictedChange(step)) <= negligible) {
        // Shorter steps have not helped either. This is the minimum if the predicted improvement could be just noise.
        const noise = Math.max(norm(this.weighted(evaluation.errors)), misfit);
        return { ...current, converged: undampedChange <= noise };
      }

      const improved = await this.findImprovement(current, step, linearisation);
      this.iterations++;
      lastStepFailed = !improved;
      if (improved) {
        current = improved;
        this.damping = DAMPING.afterSuccess * this.damping;
      } else {
        this.damping = DAMPING.afterFailure * Math.max(this.damping, DAMPING.minAtFailure);
      }
    }
    return { ...current, converged: false };
  }

  /** Returns the linear model at an iterate. It reuses a Jacobian from a nearby point, unless `mustBeExact` is true. */
  async linearise({ values, point, evaluation }: Iterate, mustBeExact = false): Promise<Linearisation> {
    const { jacobian, stage } = this;
    const subsample: Sample = { ...this.subsample, plan: 'rough' };
    if (jacobian && jacobian.paths * MAX_SUBSAMPLE_GROWTH >= subsample.paths) {
      const maxDistance = mustBeExact ? 0 : NEAR_DISTANCE;
      if (this.distance(values, jacobian.values) <= maxDistance) return jacobian.linearisation;
    }
    const hasCentre = stage.plan === 'rough' && stage.paths === subsample.paths;
    const bumpedAt = await this.bumpedEvaluator(point, subsample, !hasCentre);
    const centre = hasCentre ? evaluation : await bumpedAt(point);
    const columns: number[][] = [];
    for (const p of values.keys()) columns.push(await this.jacobianColumn(p, point, centre, bumpedAt));
    const scales = values.map((value, p) => this.stepScale(p, value));
    this.jacobian = { linearisation: new Linearisation(columns, scales), values, paths: subsample.paths };
    return this.jacobian.linearisation;
  }

  /** Divides each row's number by that row's error, if the data have errors. */
  weighted(byRow: readonly number[]): number[] {
    return byRow.map((x, row) => x / (this.rows[row].error ?? 1));
  }

  /** Returns the scale against which a step in a parameter is measured. It is never below the starting magnitude. */
  stepScale(p: number, value: number): number {
    const { start, low, high } = this.free[p];
    return Math.max(Math.abs(value), Math.abs(start) || Math.min(high - low, MAX_RANGE_WIDTH) / 2);
  }

  /** Returns a parameter's magnitude, for bumps and distances. It has a small floor, so that it is never zero. */
  private magnitude(p: number, value: number): number {
    const { start, low, high } = this.free[p];
    const floor = start ? NEAR_ZERO_FRACTION * Math.abs(start) : Math.min(high - low, MAX_RANGE_WIDTH) / 10;
    return Math.max(Math.abs(value), floor);
  }

  /** Returns the largest relative difference of any parameter between two points. */
  private distance(values: readonly number[], otherValues: readonly number[]): number {
    return largest(values.map((value, p) => Math.abs(value - otherValues[p]) / this.magnitude(p, value)));
  }

  private get subsample(): Sample {
    const { plan, paths } = this.stage;
    return { plan, paths: Math.min(paths, Math.max(SUBSAMPLE.fraction * paths, SUBSAMPLE.minPaths)) };
  }

  /**
   * The rough plan was made where the search began, and its step or its exercise rule may not suit the optimum. This
   * makes it again at an iterate of the final plan, unless the two plans give the same values there.
   */
  private async renewRoughPlanIfPoor({ point, evaluation }: Iterate): Promise<void> {
    const paths = Math.min(this.stage.paths, GROUP);
    const rough = await this.catchingFailure(() => this.ensembles.evaluate(point, { plan: 'rough', paths }));
    if (rough) {
      const gap = norm(this.weighted(rough.values.map((value, row) => value - evaluation.values[row])));
      const allowedGap =
        ROUGH_PLAN_GAP.errors * norm(this.weighted(rough.errors)) +
        ROUGH_PLAN_GAP.relative * norm(this.weighted(rough.values));
      if (gap <= allowedGap) return;
    }
    await this.ensembles.plan('rough', point, paths);
    this.jacobian = undefined;
  }

  /** Returns the offsets by which a parameter may be bumped within its range, in order of preference. */
  private bumpOffsets(p: number, point: Point): { bump: number; offsets: number[] } {
    const { name, low, high } = this.free[p];
    const value = point[name];
    // With at most a quarter of the range, two bumps always fit on one side.
    const bump = Math.min((this.relativeBumps[p] ?? BUMP.initial) * this.magnitude(p, value), (high - low) / 4);
    const offsets = [bump, -bump, 2 * bump, -2 * bump];
    return { bump, offsets: offsets.filter((offset) => value + offset >= low && value + offset <= high) };
  }

  /**
   * Runs in one ensemble the points that a Jacobian will most likely need, and returns a function that evaluates any
   * point near `centre`. If one of those points cannot be run, each is tried by itself when it is asked for.
   */
  private async bumpedEvaluator(centre: Point, sample: Sample, includesCentre: boolean): Promise<PointEvaluator> {
    const { ensembles } = this;
    const points = this.free.flatMap(({ name }, p) =>
      this.bumpOffsets(p, centre)
        .offsets.slice(0, 2)
        .map((offset): Point => ({ ...centre, [name]: centre[name] + offset })),
    );
    if (includesCentre) points.push(centre);
    const evaluations = (await this.catchingFailure(() => ensembles.evaluateNear(centre, points, sample))) ?? [];
    const known = new Map(evaluations.map((evaluation, i) => [JSON.stringify(points[i]), evaluation]));
    return async (point) =>
      known.get(JSON.stringify(point)) ?? (await ensembles.evaluateNear(centre, [point], sample))[0];
  }

  /** Returns the norm of a change in the residuals that is too small to be worth a step. */
  private negligibleChange({ residuals, evaluation }: Iterate): number {
    return Math.max(
      NEGLIGIBLE_FRACTION.ofResidual * rootMeanSquare(residuals),
      NEGLIGIBLE_FRACTION.ofSamplingError * rootMeanSquare(this.weighted(evaluation.errors)),
      NEGLIGIBLE_FRACTION.ofData * norm(this.weighted(this.rows.map(({ value }) => value))),
    );
  }

  /**
   * Returns how far one step may move each parameter. A parameter stays within its range, and keeps its starting sign
   * until it is near zero.
   */
  private stepLimits(values: readonly number[]): StepLimits[] {
    return values.map((value, p) => {
      const { start, low, high } = this.free[p];
      const awayFromZero = (MAX_STEP_FACTOR - 1) * this.stepScale(p, value);
      const keepsSign = start * value > 0 && Math.abs(value) > NEAR_ZERO_FRACTION * Math.abs(start);
      const towardsZero = keepsSign ? Math.abs(value) * (1 - 1 / MAX_STEP_FACTOR) : awayFromZero;
      const [down, up] = value > 0 ? [towardsZero, awayFromZero] : [awayFromZero, towardsZero];
      return [Math.max(low - value, -down), Math.min(high - value, up)];
    });
  }

  /**
   * Tries a step, and returns the new iterate if its residuals are smaller.
   *
   * In a curved valley, a good step ends partway up the side. So a step that fails gets one correction, which cancels
   * the part of the change that the linear model did not predict, provided that the correction is predicted to succeed.
   */
  private async findImprovement(
    current: Iterate,
    step: readonly number[],
    linearisation: Linearisation,
  ): Promise<Iterate | undefined> {
    const currentNorm = norm(current.residuals);
    const isNoBetter = ({ residuals }: Iterate): boolean => norm(residuals) >= currentNorm;
    const trial = await this.tryStep(current.values, step);
    if (!trial || !isNoBetter(trial)) return trial;

    const unpredicted = linearisation
      .predictedChange(step)
      .map((change, row) => trial.residuals[row] - current.residuals[row] - change);
    const correction = linearisation.stepWithin(unpredicted, this.stepLimits(trial.values), this.damping);
    const predictedResiduals = linearisation
      .predictedChange(correction)
      .map((change, row) => trial.residuals[row] + change);
    const isPromising = norm(predictedResiduals) < currentNorm;
    if (!isPromising) return undefined;
    const corrected = await this.tryStep(trial.values, correction);
    return corrected && !isNoBetter(corrected) ? corrected : undefined;
  }

  /** Returns the iterate at the end of a step, or undefined if the model cannot be run there. */
  private tryStep(from: readonly number[], step: readonly number[]): Promise<Iterate | undefined> {
    const values = this.free.map(({ low, high }, p) => {
      // A step to the end of a range must land on it exactly, whatever the rounding.
      if (step[p] === low - from[p]) return low;
      if (step[p] === high - from[p]) return high;
      return from[p] + step[p];
    });
    this.lastFailure = undefined;
    return this.catchingFailure(() => this.iterateAt(values, pointOf(this.free, values)));
  }

  /**
   * Returns the derivative of each weighted residual with respect to parameter `p`. It is the slope of the parabola
   * through `centre` and two bumped points. The bump shrinks if those points cannot be run, or if the parabola is too
   * curved.
   */
  private async jacobianColumn(
    p: number,
    point: Point,
    centre: Evaluation,
    evaluate: PointEvaluator,
  ): Promise<number[]> {
    const { name } = this.free[p];
    const relativeBump = this.relativeBumps[p] ?? BUMP.initial;
    const { bump } = this.bumpOffsets(p, point);
    const canShrink = relativeBump * BUMP.shrink > BUMP.min;

    const [a, b] = await this.secants(p, point, centre, evaluate);
    if (b) {
      // For f(x) = slope · x + curvature · x², the secant at an offset x is slope + curvature · x.
      const curvatures = a.slopes.map((secant, row) => (secant - b.slopes[row]) / (a.offset - b.offset));
      const slopes = a.slopes.map((secant, row) => secant - curvatures[row] * a.offset);
      const allowedQuadraticTerm = Math.max(
        BUMP.maxNonlinearity * norm(slopes) * bump,
        norm(this.weighted(centre.errors)),
      );
      const isTooCurved = norm(curvatures) * bump * bump > allowedQuadraticTerm;
      if (!isTooCurved || !canShrink) return slopes;
    } else if (!canShrink) {
      throw new RunError(
        `The fit cannot move ${sanitiseText(name)} from ${point[name]}, because the model does not run at nearby values. ${this.lastFailure}`,
      );
    }
    this.relativeBumps[p] = relativeBump * BUMP.shrink;
    return this.jacobianColumn(p, point, centre, evaluate);
  }

  /**
   * Returns up to two secants of the residuals along parameter `p`. They lie on opposite sides of `point` if possible,
   * and on one side if the other is out of range or cannot be run.
   */
  private async secants(p: number, point: Point, centre: Evaluation, evaluate: PointEvaluator): Promise<Secant[]> {
    const { name } = this.free[p];
    const secants: Secant[] = [];
    for (const offset of this.bumpOffsets(p, point).offsets) {
      if (secants.length === 2) break;
      const bumped = await this.catchingFailure(() => evaluate({ ...point, [name]: point[name] + offset }));
      if (!bumped) continue;
      const slopes = bumped.values.map((x, row) => (x - centre.values[row]) / offset);
      secants.push({ offset, slopes: this.weighted(slopes) });
    }
    return secants;
  }

  /**
   * Returns the model's values at a point. Near the last full run it runs only the subsample, and adds the change in
   * the subsample's values to those of the full run. The errors and the results are then those of the full run.
   */
  private async evaluate(values: readonly number[], point: Point): Promise<Evaluation> {
    const { ensembles, lastFullRun, subsample, stage } = this;
    if (!lastFullRun || subsample.paths === stage.paths || this.distance(values, lastFullRun.values) > NEAR_DISTANCE) {
      this.lastFullRun = { values, full: await ensembles.evaluate(point, stage) };
      return this.lastFullRun.full;
    }
    lastFullRun.subsampled ??= await ensembles.evaluate(pointOf(this.free, lastFullRun.values), subsample);
    const { full, subsampled: before } = lastFullRun;
    const after = await ensembles.evaluate(point, subsample);
    return { ...full, values: full.values.map((value, row) => value + after.values[row] - before.values[row]) };
  }

  private async iterateAt(values: readonly number[], point: Point): Promise<Iterate> {
    const evaluation = await this.evaluate(values, point);
    const residuals = this.weighted(evaluation.values.map((fitted, row) => fitted - this.rows[row].value));
    return { values, point, evaluation, residuals };
  }

  /** Returns the value of `action`. If that fails because of the parameters, it records why and returns undefined. */
  private async catchingFailure<T>(action: () => Promise<T>): Promise<T | undefined> {
    try {
      return await action();
    } catch (error) {
      if (!isCausedByParameters(error)) throw error;
      this.lastFailure = error.message.split('\n')[0];
      return undefined;
    }
  }
}
