/**
 * The part of `sdegpu validate` that compares single paths with exact pathwise solutions, on the CPU in f64. It repeats
 * the test in a paper by Wong and Wilkie (docs/study.md has the reference), which drives the exact solution with only
 * the noise that the method sampled ("own noise"). It also measures the true strong error, against a much finer
 * sampling of the same Brownian path ("true path").
 */
import { hostServices } from '../../backends/host-services.js';
import { varyJob, type Job } from '../../compile/job.js';
import type { Instance } from '../../model/definition.js';
import { draftPlan } from '../../plan/plan.js';
import { planRequestOf, resolveSettings } from '../../run/settings.js';
import { average, upTo } from '../../util/numbers.js';
import { logError, relativeError, summariseWindows } from './error-measure.js';
import type { PathCurve, PathFinding } from './findings.js';
import { integrateWithSolution, PATHWISE_SOLUTIONS, type PathComparison } from './pathwise.js';
import { outputSpacing, TIMING_TOL } from './timing.js';

/** The tolerance at which the paper runs its method, sde9. */
const PAPER_TOL = 1e-12;
/** The reference solution takes 2 to this power steps between two outputs. */
const REFERENCE_DEPTH = 8;

/**
 * Returns the model compiled for one method. Its longest step is the time between outputs. Jobs with the same seed and
 * the same longest step have the same Brownian paths, however they subdivide their steps.
 */
function jobFor(instance: Instance, seed: number, method: string, tol: number): Job {
  const draft = draftPlan(hostServices, instance, planRequestOf(resolveSettings({ method, seed })));
  return varyJob(draft.job, { step: outputSpacing(instance), tol });
}

/**
 * Returns the error against time of the computed values in `paths`, relative to the solutions in `references`. Each
 * error is log10 of a relative error, averaged over the paths.
 */
function errorCurve(
  { spec, times }: Job,
  paths: readonly PathComparison[],
  references: readonly PathComparison[],
  against: PathCurve['against'],
): PathCurve {
  const outputsAfterStart = upTo(times.length).slice(1);
  const meanLogErrors = outputsAfterStart.map((output) =>
    average(
      paths.map(({ computed }, path) => logError(relativeError(references[path].solved[output], computed[output]))),
    ),
  );
  return {
    method: spec.method,
    tol: spec.tol,
    against,
    stepsPerPath: average(paths.map(({ steps }) => steps)),
    meanError: average(meanLogErrors),
    error: summariseWindows(meanLogErrors, average),
  };
}

/**
 * Studies the first `pathCount` paths of a model that has a pathwise solution. The model passes if sde9 meets the
 * paper's tolerance on its own noise. The true errors of sde9 and of the default method are reported without a verdict.
 */
export function studySinglePaths(
  instance: Instance,
  seed: number,
  pathCount: number,
  depth = REFERENCE_DEPTH,
): PathFinding {
  const { definition, values, times } = instance;
  const parameters = Object.fromEntries(definition.parameters.map(({ name }, i) => [name, values[i]]));
  const solution = PATHWISE_SOLUTIONS[definition.name](parameters);
  const integratePaths = (job: Job, usesAreas = false): PathComparison[] =>
    upTo(pathCount).map((path) => integrateWithSolution(job, path, solution, usesAreas));

  // Euler's method only serves to visit the fine steps in order. Its own values are not used.
  const truePaths = integratePaths(varyJob(jobFor(instance, seed, 'euler', 1), { depth }), true);
  const paperJob = jobFor(instance, seed, 'sde9', PAPER_TOL);
  const defaultJob = jobFor(instance, seed, 'auto', TIMING_TOL);
  const paperPaths = integratePaths(paperJob);
  const ownNoiseCurve = errorCurve(paperJob, paperPaths, paperPaths, 'own noise');
  return {
    model: definition.name,
    passed: ownNoiseCurve.error.every((error) => error <= Math.log10(PAPER_TOL)),
    paths: pathCount,
    referenceSteps: truePaths[0].steps,
    times: summariseWindows(times.slice(1), average),
    curves: [
      ownNoiseCurve,
      errorCurve(paperJob, paperPaths, truePaths, 'true path'),
      errorCurve(defaultJob, integratePaths(defaultJob), truePaths, 'true path'),
    ],
  };
}
