/** The check's last verdict: whether lanes part from their f64 twins, over the whole path, enough to move a mean. */
import { PathIntegrator } from '../backends/reference/integrator.js';
import type { Job } from '../compile/job.js';
import { inspectedOutputs } from '../plan/presample.js';
import type { Moments } from '../statistics/statistic.js';
import type { Sums } from '../statistics/sums.js';
import { largest, upTo } from '../util/numbers.js';
import { perturbProposedSlots } from './cpu-check.js';

export interface RoundingShift {
  readonly time: number;
  readonly detail: string;
  /** Whether the model itself magnifies rounding, so that no integrator could follow the path. */
  readonly chaotic: boolean;
}

/** Far above f64's rounding, and far below anything that a model could react to other than linearly. */
const NUDGE = 1e-12;

function magnifiesRounding(job: Job, output: number, channel: number, size: number): boolean {
  const [plain, jostled] = [new PathIntegrator(job), new PathIntegrator(job)];
  const pattern = { state: 1 };
  jostled.supervisor = (verdict) => (perturbProposedSlots(jostled, NUDGE, pattern), verdict);
  const gaps = upTo(4).map((path) => {
    const arrives = [plain, jostled].every((walker) => walker.start(path) && walker.advanceAndObserve(output));
    return arrives ? Math.abs(plain.observed[channel] - jostled.observed[channel]) : 0;
  });
  const states = largest(job.system.components.map((_, i) => Math.abs(plain.slots[i])));
  const apart = largest(job.system.components.map((_, i) => Math.abs(plain.slots[i] - jostled.slots[i])));
  const growth = 30 * NUDGE * Math.sqrt(job.grid.outputRoots[output]);
  return largest(gaps) > growth * size && apart > growth * states;
}

export function findRoundingShift(
  job: Job,
  { paths, gaps }: Sums['findings'],
  moments: readonly Moments[],
): RoundingShift | undefined {
  const names = job.instance.definition.observables.map(({ name }) => name);
  for (const [i, output] of inspectedOutputs(job).entries()) {
    for (let channel = 0; channel < job.channels && paths > 0; channel++) {
      const at = 2 * (i * job.channels + channel);
      const gap = gaps[at] / paths;
      const scatter = Math.sqrt(Math.max(gaps[at + 1] / paths - gap * gap, 0));
      const { mean, meanError, variance } = moments[output * job.channels + channel];
      const course = inspectedOutputs(job).map((other) => Math.abs(moments[other * job.channels + channel].mean));
      const size = Math.abs(mean) + 0.1 * largest(course);
      // With few lanes the scatter is itself uncertain.
      const noise = paths < 8 ? 6 * Math.sqrt(variance) : ((6 + 60 / paths) * scatter) / Math.sqrt(paths);
      const floor =
        variance > (1e-6 * size) ** 2 ? Math.min(2e-5 * size, 0.02 * Math.sqrt(variance) + 3e-7 * size) : 2e-5 * size;
      if (!(Math.abs(gap) > noise + Math.max(meanError, channel < names.length ? floor : 1e-3 * size))) continue;
      return {
        time: job.times[output],
        detail: `rounding moves the mean of ${names[channel % names.length]} by ${gap.toPrecision(2)}`,
        chaotic: magnifiesRounding(job, output, channel, size),
      };
    }
  }
  return undefined;
}
