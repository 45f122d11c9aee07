/**
 * Classifies models by size. A *large* model is compiled to loops in place of straight-line code, and the trial runs
 * that choose its method and steps use fewer paths.
 */
import type { Definition } from './definition.js';

/**
 * The largest size that is compiled to straight-line code, which runs faster than loops but takes longer to compile the
 * longer it is. Both values are heuristics. The low one for indexed models keeps their start-up quick. A model that is
 * written out by hand keeps straight-line code for as long as a kernel's registers can hold it.
 */
const MAX_UNROLLED_SIZE = { indexed: 12, plain: 256 };
/** A heuristic for how many observables add as much to a model's size as one state. */
const OBSERVABLES_PER_STATE = 4;
/** The size of the typical small model that `relativeStepCost` takes as its unit. It is a heuristic. */
const SMALL_MODEL_SIZE = 4;
/** The cap on `relativeStepCost`. Beyond it, a model is planned from the same number of paths whatever its size. */
const MAX_RELATIVE_STEP_COST = 16;

/** The size of a model is the largest of its counts, with the observables counted at a reduced weight. */
const sizeOf = ({ states, noises, jumps, observables, functionals }: Definition): number =>
  Math.max(states.length, noises.length, jumps.length, functionals.length, observables.length / OBSERVABLES_PER_STATE);

/** Returns whether a model is too large for straight-line code. */
export const isLarge = (definition: Definition): boolean =>
  sizeOf(definition) > MAX_UNROLLED_SIZE[definition.isIndexed ? 'indexed' : 'plain'];

/**
 * Returns roughly how many step attempts (steps tried, whether accepted or rejected) of a small model cost as much as
 * one attempt of this model. The planner divides its fixed budgets of attempts by this number.
 */
export const relativeStepCost = (definition: Definition): number =>
  isLarge(definition) ? Math.min(sizeOf(definition) / SMALL_MODEL_SIZE, MAX_RELATIVE_STEP_COST) : 1;
