/**
 * Finds how many single-time samples one path is worth to an autocovariance or a spectrum. These average over time, so
 * their standard errors are smaller than that of a variance at one output, and they need a shorter step than it does.
 */
import type { Backend } from '../backends/backend.js';
import { varyJob, type Job } from '../compile/job.js';
import type { Statistics } from '../statistics/registry.js';
import { average, clamp, largest, standardDeviation, upTo } from '../util/numbers.js';
import { resolvingSteps } from './resolving-step.js';
import { coarseTrialJob } from './variance-trial.js';

/** This many paths give the gain to about a quarter. */
const TRIAL_PATHS = 32;

/**
 * Returns the variance of a squared deviation at one output, divided by that of its average over a path's outputs. It
 * is the largest such gain among the run's autocovariances and spectra, and 1 if the run has none.
 */
export function gainFromTimeAverages(cpu: Backend, fullJob: Job, { collectors }: Statistics): number {
  const transforms = collectors.flatMap(({ transform }) => transform ?? []);
  if (!transforms.length) return 1;
  const plainJob = varyJob(fullJob, { bumps: [] });
  const { job } = coarseTrialJob(cpu, plainJob, Math.max(resolvingSteps(cpu, plainJob), fullJob.times.length - 1));
  const { values } = cpu.valuesSync(job, { first: 0, count: TRIAL_PATHS });
  const gains = transforms.map(({ channel, firstOutput, taper }) => {
    const squares = upTo(taper.length).map((i) => {
      const start = ((firstOutput + i) * job.channels + channel) * TRIAL_PATHS;
      const atOutput = [...values.subarray(start, start + TRIAL_PATHS)];
      const mean = average(atOutput);
      return atOutput.map((value) => (value - mean) ** 2);
    });
    const timeAverages = upTo(TRIAL_PATHS).map((path) => average(squares.map((atOutput) => atOutput[path])));
    const gain = (standardDeviation(squares.flat()) / standardDeviation(timeAverages)) ** 2;
    // The gain is NaN if a path has failed, or if the observable has no noise.
    return clamp(gain || 1, 1, taper.length);
  });
  return largest(gains);
}
