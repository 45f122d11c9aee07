/** The paper's study of single paths, in f64, and the true strong error beside it. */
import { hostServices } from '../../backends/host-services.js';
import { varyJob, type Job } from '../../compile/job.js';
import type { Instance } from '../../model/definition.js';
import { draftPlan } from '../../plan/plan.js';
import { planRequestOf, resolveSettings } from '../../run/settings.js';
import { average, upTo } from '../../util/numbers.js';
import type { PathCurve, PathFinding } from './findings.js';
import { logError, relativeError, summariseWindows } from './error-measure.js';
import { integrateWithSolution, PATHWISE_SOLUTIONS, type PathComparison } from './pathwise.js';
import { outputSpacing, TIMING_TOL } from './timing.js';

const PAPER_TOL = 1e-12;
/** The true path is sampled 2^8 times between outputs. */
const REFERENCE_DEPTH = 8;

export function studySinglePaths(
  instance: Instance,
  seed: number,
  paths: number,
  depth = REFERENCE_DEPTH,
): PathFinding {
  const { definition, values, times } = instance;
  const solution = PATHWISE_SOLUTIONS[definition.name](
    Object.fromEntries(definition.parameters.map(({ name }, i) => [name, values[i]])),
  );
  // The same seed and root grid give the same Brownian path.
  const jobFor = (method: string, tol: number): Job =>
    varyJob(draftPlan(hostServices, instance, planRequestOf(resolveSettings({ method, seed }))).job, {
      step: outputSpacing(instance),
      tol,
    });
  const walk = (job: Job, bends = false): PathComparison[] =>
    upTo(paths).map((path) => integrateWithSolution(job, path, solution, bends));
  // Euler's method only leads the way through the leaves; its values are not used.
  const truth = walk(varyJob(jobFor('euler', 1), { depth }), true);

  const curve = ({ spec }: Job, walks: PathComparison[], against: PathCurve['against']): PathCurve => {
    const exact = against === 'true path' ? truth : walks;
    const measures = upTo(times.length - 1).map((i) =>
      average(walks.map(({ computed }, path) => logError(relativeError(exact[path].solved[i + 1], computed[i + 1])))),
    );
    const stepsPerPath = average(walks.map(({ steps }) => steps));
    return {
      method: spec.method,
      tol: spec.tol,
      against,
      stepsPerPath,
      meanError: average(measures),
      error: summariseWindows(measures, average),
    };
  };
  const [sde9, usual] = [jobFor('sde9', PAPER_TOL), jobFor('auto', TIMING_TOL)];
  const published = walk(sde9);
  const curves = [
    curve(sde9, published, 'own noise'),
    curve(sde9, published, 'true path'),
    curve(usual, walk(usual), 'true path'),
  ];
  return {
    model: definition.name,
    passed: curves[0].error.every((measure) => measure <= Math.log10(PAPER_TOL)),
    paths,
    referenceSteps: truth[0].steps,
    times: summariseWindows(times.slice(1), average),
    curves,
  };
}
