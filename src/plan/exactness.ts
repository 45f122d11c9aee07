/** Where a model's structure proves that a step of any length is exact, so that there is no bias to look for. */
import { varyJob, type Job } from '../compile/job.js';
import * as v from '../compile/variables.js';
import { PARAMETER, STATE } from '../model/definition.js';
import { ZERO } from '../symbolic/build.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';
import { hasConstantCoefficients } from '../system/structure.js';

/** Sums and products of a slot, the step's length and its noise. Whatever turns or stops a path needs more. */
function isArithmetic(next: Node): boolean {
  const isGiven = ({ families }: Node): boolean => !(families & ~(v.FIXED | v.STEP_LENGTH | v.SIGNAL));
  return topologicalOrder([next], isGiven).every(
    (node) => isGiven(node) || /^(add|sub|mul|div|neg|variable|opaque)$/.test(node.op),
  );
}

/** A state, or its comparison with a fixed level. */
const isPlain = ({ family, op, args }: Node): boolean =>
  family === STATE ||
  ((op === 'lt' || op === 'le') &&
    args.some((side) => side.family === STATE) &&
    args.some(({ families }) => !(families & ~PARAMETER)));

/**
 * Between the knots, the coordinates are Brownian motions with constant drifts, such as the logarithms of Black and
 * Scholes's prices. What is read at dates is then exact, and so is one extreme of one state; two are not, since their
 * joint law is not drawn.
 */
export function isExact(job: Job): boolean {
  const { program, system } = job.spec.bumps.length ? varyJob(job, { bumps: [] }) : job;
  const { components, instance } = system;
  const { functionals, jumps } = instance.definition;
  const { next, halve } = program.step;
  const extremes = functionals.filter(({ kind }) => kind === 'lowest' || kind === 'highest');
  const betweenEnds = next.slice(components.length).filter(({ families }) => families & (v.AREA | v.UNIFORM));
  return (
    !jumps.length &&
    !instance.definition.events.length &&
    !program.nearBound &&
    halve === ZERO &&
    hasConstantCoefficients(system) &&
    instance.definition.correlations.every(({ value }) => !(value.families & ~PARAMETER)) &&
    next.slice(0, components.length).every(isArithmetic) &&
    extremes.length <= 1 &&
    extremes.every(({ argument }) => isPlain(argument)) &&
    betweenEnds.length <= extremes.length
  );
}
