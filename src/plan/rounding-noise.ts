/**
 * Estimates the noise that f32 rounding leaves in a channel, which is an observable or one of its sensitivities. It
 * matters where terms cancel, as in a payoff that starts at the money.
 *
 * Every channel is evaluated twice in f64, with opposite artificial rounding errors. The difference is the estimate.
 * The inputs of a channel are the slots, which are the numbers that a path carries from step to step.
 */
import type { Job } from '../compile/job.js';
import { SLOT } from '../compile/variables.js';
import { mul, rebuild } from '../symbolic/build.js';
import { evaluator } from '../symbolic/evaluate.js';
import { fold, isCondition, OPERATIONS, type Node } from '../symbolic/node.js';
import { F32_SPACING, upTo } from '../util/numbers.js';

/**
 * The operations that only choose a value, change its sign or make a whole number. Together with the conditions, they
 * are exact in any precision. Every other operation rounds its result.
 */
const EXACT_OPERATIONS: ReadonlySet<Node['op']> = new Set([
  'neg',
  'abs',
  'sign',
  'floor',
  'min',
  'max',
  'select',
  'opaque',
  'table',
  'quotient',
]);

const isInexact = (node: Node): boolean =>
  node.op in OPERATIONS && !EXACT_OPERATIONS.has(node.op) && !isCondition(node);

/**
 * Returns copies of the expressions in which each slot (a variable of the family `SLOT`), and the result of each
 * inexact operation, has a relative error of up to `F32_SPACING` = 2^-23. `sign` is 1 or -1, and
 * multiplies all of those errors.
 */
function withRoundingErrors(graphs: readonly Node[], sign: number): Node[] {
  let count = 0;
  return fold<Node>(graphs, (node, args) => {
    const exact = rebuild(node, args);
    if (node.family !== SLOT && !isInexact(node)) return exact;
    // The cosine of a counter gives every node a different, reproducible error.
    count++;
    return mul(1 + sign * F32_SPACING * Math.cos(count), exact);
  });
}

/** Returns all the job's channels with artificial rounding errors, followed by all of them with the opposite errors. */
export function channelsWithRoundingErrors({ program }: Job): Node[] {
  return [1, -1].flatMap((sign) => withRoundingErrors(program.observation.channels, sign));
}

/**
 * Returns the rounding noise of each channel, given the values of {@link channelsWithRoundingErrors}. Where the
 * difference is NaN, as when a perturbed argument leaves the domain of a function, the noise is taken to be 0.
 */
export function roundingNoiseFrom(values: readonly number[]): number[] {
  const channels = values.length / 2;
  return upTo(channels).map((c) => Math.abs(values[c] - values[c + channels]) || 0);
}

/** Returns a function that gives the rounding noise of each channel, for a path with the given slots at an output. */
export function roundingNoiseEstimator(job: Job): (slots: ArrayLike<number>, output: number) => number[] {
  const evaluate = evaluator(channelsWithRoundingErrors(job));
  return (slots, output) => {
    const parameterOrTime = job.valueAt(job.times[output]);
    const valueOf = (node: Node): number => (node.family === SLOT ? slots[node.value] : parameterOrTime(node));
    return roundingNoiseFrom(evaluate(Object.assign(valueOf, { blocks: parameterOrTime.blocks })));
  };
}
