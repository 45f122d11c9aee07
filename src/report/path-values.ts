/** Reads what a report or the demo shows of one path from the channels that a back end gives for it. */
import type { Job } from '../compile/job.js';
import { indicatorOf } from '../model/observables.js';

/**
 * Returns the value of an observable on a path, given a function that reads the path's channels. The channel of
 * `x given c` holds 0 where c fails. That is not a value of x, so NaN takes its place.
 */
export function observedValue({ instance }: Job, observable: number, read: (channel: number) => number): number {
  const indicator = indicatorOf(instance.definition, observable);
  return indicator === undefined || read(indicator) ? read(observable) : NaN;
}
