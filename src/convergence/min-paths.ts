/** Gives the fewest paths on which the pilot and the bias estimate compare two step sizes. */
import type { Job } from '../compile/job.js';
import { hasConditions } from '../model/observables.js';
import { clamp } from '../util/numbers.js';

/** With fewer paths, a standard error is itself uncertain by more than an eighth. */
const MIN_PATHS = 32;
/**
 * The bias of a conditional statistic rests on the paths that meet its condition, and needs eight of them. So a model
 * with conditions starts with `paths` paths, which is enough for a share of about 3%, or with `fraction` of the run's
 * paths if that is fewer. At three levels they then take at most 7/32 of the run's steps.
 */
const PATHS_FOR_CONDITIONS = { paths: 512, fraction: 1 / 32 };

/** Returns the fewest paths for a run of `paths` paths. Importance sampling steers paths to a condition by itself. */
export function minComparedPaths(job: Job, paths: number): number {
  if (!hasConditions(job.instance.definition) || job.spec.measure) return MIN_PATHS;
  return clamp(PATHS_FOR_CONDITIONS.fraction * paths, MIN_PATHS, PATHS_FOR_CONDITIONS.paths);
}
