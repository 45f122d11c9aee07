/**
 * The ordered list of step features. To add one, write its file against `feature.ts` and add it here.
 *
 * A step feature is one thing that happens in a step apart from the method's own update, such as jumps or events.
 */
import { bounds } from './bounds.js';
import { compensatedSums } from './compensated-sums.js';
import { endPoint } from './end-point.js';
import { events } from './events.js';
import { extraNormals } from './extra-normals.js';
import type { StepFeature } from './feature.js';
import { functionals } from './functionals.js';
import { grading } from './grading.js';
import { jumps } from './jumps.js';
import { occupation } from './occupation.js';
import { poles } from './poles.js';
import { reactions } from './reactions.js';
import { reducedMeans } from './reduced-means.js';
import { reflectingBoundaries } from './reflecting-boundaries.js';
import { runaway } from './runaway.js';
import { singularTimes } from './singular-times.js';
import { smoothing } from './smoothing.js';
import { steering } from './steering.js';
import { superlinearNoise } from './superlinear-noise.js';
import { switches } from './switches.js';
import { thresholdResolution } from './threshold-resolution.js';

/**
 * The order decides the indices of the slots (the numbers that a path carries between steps), which failure is reported
 * when several occur at once, and which of two features goes first in a hook that both have. Moving an entry therefore
 * changes the generated kernels. A new feature usually belongs at the end.
 */
export const STEP_FEATURES: readonly StepFeature[] = [
  bounds,
  jumps,
  functionals,
  events,
  reactions, // This uses jumps and events.
  occupation,
  compensatedSums, // This recomputes the end of the step, so it precedes the features that look at that end.
  endPoint,
  poles,
  switches,
  singularTimes,
  grading,
  reflectingBoundaries,
  smoothing, // This reads the records that the functionals have just updated.
  extraNormals,
  superlinearNoise,
  thresholdResolution,
  runaway, // This discards the outcome of some steps, so it follows the features that adjust or check that outcome.
  reducedMeans,
  steering,
];
