/**
 * The range of steps in which the pilot, the trial run that chooses the step, searches. It follows from the output
 * times and from the model, before any bias is measured.
 *
 * A root interval is one step of the coarsest time grid, and `grid.roots` counts them. The pilot looks only at a few of
 * the output times, which are called the planning outputs.
 */
import type { HostServices } from '../backends/backend.js';
import { varyJob, type Job } from '../compile/job.js';
import type { BiasTarget } from './bias-target.js';
import { resolvingSteps, stepForLinearAccuracy } from './resolving-step.js';
import { timeSpan } from './scales.js';
import { planningOutputs, withPlanningOutputs } from './variance-trial.js';

/** With fewer steps on a path, the bias has not yet begun to fall at its asymptotic order. */
const MIN_STEPS = 8;
/**
 * The most steps that the pilot gives a path: `perPath`, or `perKnot` for each output and each time at which the model
 * changes, if that is more.
 */
export const STEP_LIMIT = { perPath: 2 ** 15, perKnot: 16 };
/**
 * As a precaution against a bias that noise may hide, but that was never significant, a path takes up to this many
 * steps, or as many as the linearised model needs if that is more.
 */
export const PRECAUTIONARY_STEPS = 256;
/**
 * A pulse of noise does not shorten fixed steps, or steps near a bound. For those, the precaution extends to this
 * multiple of the steps that just resolve the pulse.
 */
const PULSE_PRECAUTION_FACTOR = 4;

/** For each output, returns the longest root interval that comes before it. */
export function longestStepsByOutput({ grid }: Job): number[] {
  const byOutput = [0];
  let longestSoFar = 0;
  for (const { rootLength, output } of grid.segments) {
    longestSoFar = Math.max(longestSoFar, rootLength);
    if (output > 0) byOutput.push(longestSoFar);
  }
  return byOutput;
}

/** The limits on the step of one job. */
export class StepRange {
  readonly span: number;
  /** The job with only its planning outputs, which allows longer steps than the full job does. */
  readonly job: Job;
  /** For each planning output, the longest step that the full job's outputs and breakpoints allow before it. */
  readonly maxStepByOutput: readonly number[];
  /** The longest step that the full job allows anywhere. */
  readonly maxStep: number;
  /** The step at the step limit. */
  readonly minStep: number;
  /** The longest step that resolves all pulses and oscillations of the model, and is worth measuring. */
  readonly resolvingStep: number;
  /** The shortest step to take against a bias that was never significant. */
  readonly precautionaryStep: number;

  constructor(host: HostServices, fullJob: Job, { focus, paths }: BiasTarget) {
    const { program, times } = fullJob;
    const coarsest = varyJob(fullJob, { step: Infinity });
    const longestSteps = longestStepsByOutput(coarsest);
    this.span = timeSpan(fullJob);
    this.job = withPlanningOutputs(fullJob, focus);
    this.maxStepByOutput = planningOutputs(fullJob, focus).map((output) => longestSteps[output]);
    this.maxStep = longestSteps[times.length - 1];
    this.minStep = this.span / Math.max(STEP_LIMIT.perPath, STEP_LIMIT.perKnot * coarsest.grid.roots);

    const stepsToResolve = resolvingSteps(host, this.job);
    const adaptsToPulses = program.adaptive && !program.nearBound;
    this.resolvingStep = this.snapToGrid(this.span / Math.max(MIN_STEPS, stepsToResolve));
    this.precautionaryStep = Math.min(
      this.span / Math.max(PRECAUTIONARY_STEPS, adaptsToPulses ? 0 : PULSE_PRECAUTION_FACTOR * stepsToResolve),
      stepForLinearAccuracy(host, this.job, paths),
    );
  }

  /** Returns whether a step is the shortest one allowed, apart from its rounding to the grid. */
  isAtLimit(step: number): boolean {
    return step <= 1.01 * this.minStep;
  }

  /** Shortens a step so that it divides the longest interval of the full job evenly, but not beyond the step limit. */
  snapToGrid(step: number): number {
    const { maxStep, minStep } = this;
    if (step > maxStep) return step;
    const parts = Math.min(Math.ceil(maxStep / step - 1e-6), Math.ceil(maxStep / minStep - 1e-6));
    return Number((maxStep / parts).toPrecision(12));
  }
}
