/** Computes the first paths of a job on the CPU, and takes from their values what the demo's plots need. */
import type { Platform } from '../../src/backends/platform.js';
import type { Job } from '../../src/compile/job.js';
import { reportedObservables } from '../../src/model/observables.js';
import { observedValue } from '../../src/report/path-values.js';
import { lastIndexWhere, upTo } from '../../src/util/numbers.js';
import { QUANTILES, type Snapshot } from '../shared/protocol.js';
import { densityOf, type Distribution } from './density.js';

/** The number of individual paths that are drawn over the ensemble. */
export const SAMPLE_PATHS = 12;

/** The values of some paths, indexed by observable, then output, then path. They are NaN where a condition fails. */
type PathSample = (Float32Array | Float64Array)[][];

/** Computes the first `count` paths. */
export async function computePaths(
  { cpu }: Platform,
  job: Job,
  count: number,
  signal?: AbortSignal,
): Promise<PathSample> {
  // `values` is ordered by output, then channel (an observable or a sensitivity), then path.
  const { values } = await cpu.values(job, { first: 0, count }, signal);
  return reportedObservables(job.instance.definition).map(({ condition }, observable) =>
    job.times.map((_, output) => {
      const startOf = (channel: number): number => (output * job.channels + channel) * count;
      const channelValues = values.subarray(startOf(observable), startOf(observable) + count);
      if (!condition) return channelValues;
      return channelValues.map((_, path) =>
        observedValue(job, observable, (channel) => values[startOf(channel) + path]),
      );
    }),
  );
}

/** Returns the paths that are drawn, indexed by observable, then path, then output. */
export function samplePathsOf(sample: PathSample): Snapshot['samplePaths'] {
  return sample.map((outputs) => upTo(SAMPLE_PATHS).map((path) => outputs.map((values) => values[path])));
}

function empiricalDistribution(values: ArrayLike<number>): Distribution {
  const sorted = new Float64Array(values).filter((value) => !Number.isNaN(value)).sort();
  const count = sorted.length;
  return {
    quantile: (p) => sorted.at(Math.floor(p * count)) ?? NaN,
    cdf: (x) => (x < sorted[0] ? 0 : (1 + lastIndexWhere(count, (i) => sorted[i] <= x)) / count),
  };
}

/** Returns the quantiles and the densities of a sample. */
export function distributionsOf(sample: PathSample): Pick<Snapshot, 'quantiles' | 'densities'> {
  const distributions = sample.map((outputs) => outputs.map(empiricalDistribution));
  return {
    quantiles: distributions.map((outputs) => QUANTILES.map((p) => outputs.map(({ quantile }) => quantile(p)))),
    densities: distributions.map(densityOf),
  };
}
