/**
 * Recognises models whose structure proves that a step of any length is exact. Such a model has no discretisation bias,
 * so the pilot (the short trial run that chooses the step) and the bias estimate are skipped.
 */
import { varyJob, type Job } from '../compile/job.js';
import * as v from '../compile/variables.js';
import { dependsOnlyOnParameters, isExtreme, STATE } from '../model/definition.js';
import { ZERO } from '../symbolic/build.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';
import { hasConstantCoefficients } from '../system/structure.js';

const ARITHMETIC_OPERATION = /^(add|sub|mul|div|neg|variable|opaque)$/;

/**
 * Returns whether the next value of a component is plain arithmetic on its previous value, the step's length and the
 * noise. Anything that reflects, clamps or stops a path needs other operations.
 */
function isPlainArithmetic(nextValue: Node): boolean {
  const isSameForAllPaths = ({ families }: Node): boolean => !(families & ~(v.FIXED | v.STEP_LENGTH | v.SIGNAL));
  return topologicalOrder([nextValue], isSameForAllPaths).every(
    (node) => isSameForAllPaths(node) || ARITHMETIC_OPERATION.test(node.op),
  );
}

/** Returns whether an expression is a state, or the comparison of a state with a fixed threshold. */
function isStateOrBarrierTest({ family, op, args }: Node): boolean {
  if (family === STATE) return true;
  const isComparison = op === 'lt' || op === 'le';
  return isComparison && args.some((side) => side.family === STATE) && args.some(dependsOnlyOnParameters);
}

/**
 * Returns whether the job's observables have their exact law at any step.
 *
 * That holds if, between the times at which the model changes, the coordinates are Brownian motions with constant
 * drifts, as the logarithms of Black-Scholes prices are. Values at dates are then exact, and so is one running maximum
 * or minimum of one state. Two extremes are not exact, because they are not drawn from their joint law.
 */
export function isExact(job: Job): boolean {
  const { program, system } =
    job.spec.bumps.length || job.spec.measure ? varyJob(job, { bumps: [], measure: undefined }) : job;
  const { functionals, jumps, events, correlations } = system.instance.definition;
  // `next` updates each number that a path carries, starting with the integrated components. `halve` is the condition
  // on which a step must be halved, and `nearBound` is a special step that is taken beside a bound or a pole.
  const { next, halve } = program.step;
  const stateUpdates = next.slice(0, system.components.length);
  const otherUpdates = next.slice(system.components.length);
  const extremes = functionals.filter(isExtreme);
  // An update that draws a Lévy area or a uniform random number depends on the path between the two ends of a step.
  const updatesWithinSteps = otherUpdates.filter(({ families }) => families & (v.AREA | v.UNIFORM));
  return (
    !jumps.length &&
    !events.length &&
    !program.nearBound &&
    halve === ZERO &&
    hasConstantCoefficients(system) &&
    correlations.every(({ value }) => dependsOnlyOnParameters(value)) &&
    stateUpdates.every(isPlainArithmetic) &&
    extremes.length <= 1 &&
    extremes.every(({ argument }) => isStateOrBarrierTest(argument)) &&
    updatesWithinSteps.length <= extremes.length
  );
}
