/** Which models are large, and how large. */
import type { Definition } from './definition.js';

/**
 * Straight-line code is the faster, but its time to compile grows with its length. An indexed model is held to a quick
 * start. One that is written out by hand keeps that code for as long as a kernel's registers can hold it.
 */
const MOST_UNROLLED = { indexed: 12, plain: 256 };

const sizeOf = ({ states, noises, jumps, observables, functionals }: Definition): number =>
  Math.max(states.length, noises.length, jumps.length, functionals.length, observables.length / 4);

export const isLarge = (definition: Definition): boolean =>
  sizeOf(definition) > MOST_UNROLLED[definition.isIndexed ? 'indexed' : 'plain'];

/**
 * What a fixed budget of tries is divided by, since a large model's try is that of many small ones. It stops growing, so
 * that a system is judged on as many paths at any size.
 */
export const relativeStepCost = (definition: Definition): number =>
  isLarge(definition) ? Math.min(sizeOf(definition) / 4, 16) : 1;
