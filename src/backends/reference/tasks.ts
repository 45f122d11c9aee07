/**
 * Performs the CPU back end's tasks in plain JavaScript, one path at a time. It runs the jobs that the WebAssembly back
 * end does not support, and is the reference against which that back end is tested.
 */
import { cellCount, skippedSteps, type Failure, type Job, type PathValues } from '../../compile/job.js';
import { openCollectors } from '../../statistics/collector.js';
import { sampleAdder } from '../../statistics/reduction.js';
import { statisticsOf, type StatisticOptions } from '../../statistics/registry.js';
import { countPaths, emptySums, type Sums } from '../../statistics/sums.js';
import { endOf, type Range } from '../../util/path-ranges.js';
import type { SumRequest } from '../backend.js';
import { PathIntegrator } from './integrator.js';

/** A request for the sums over a range of paths. */
export interface SumTask extends Pick<SumRequest, 'standardisation' | 'keepGoing'> {
  readonly kind: 'sum';
  readonly range: Range;
  readonly options: StatisticOptions;
}

/**
 * A unit of work for the CPU: the sums or the values of a range of paths. It is plain data, so a thread can receive it.
 */
export type Task = SumTask | { readonly kind: 'values'; readonly range: Range };

/** A task, with the job whose paths it runs. */
export interface JobTask {
  readonly job: Job;
  readonly task: Task;
}

/**
 * Integrates one path until it ends or fails. Its value in each cell, which is a channel at one output, is written to
 * `values[offset + cell * stride]`. `components` receives the components of the system in the same way.
 */
function integratePath(
  integrator: PathIntegrator,
  path: number,
  values: Float64Array,
  offset: number,
  stride: number,
  components?: Float64Array,
): Failure | undefined {
  const { observed, job } = integrator;
  if (!integrator.start(path)) return integrator.failure;
  let position = offset;
  for (let output = 0; output < job.times.length; output++) {
    if (!integrator.advanceAndObserve(output)) return integrator.failure;
    for (let channel = 0; channel < observed.length; channel++, position += stride)
      values[position] = observed[channel];
    const count = components ? job.system.components.length : 0;
    for (let i = 0; components && i < count; i++)
      components[offset + (output * count + i) * stride] = integrator.slots[i];
  }
  return undefined;
}

/** Returns an array for the components of `paths` paths at every output, which is filled with NaN. */
export const newComponentValues = ({ times, system }: Job, paths: number): Float64Array =>
  new Float64Array(times.length * system.components.length * paths).fill(NaN);

/** Returns the value of each path of a range in each cell, and if asked its components at each output. */
export function samplePaths(job: Job, { first, count }: Range, withComponents = false): PathValues {
  const components = withComponents ? newComponentValues(job, count) : undefined;
  const integrator = new PathIntegrator(job);
  const values = new Float64Array(cellCount(job) * count).fill(NaN);
  const failures: Failure[] = [];
  let halvings = 0;
  for (let i = 0; i < count; i++) {
    const failure = integratePath(integrator, first + i, values, i, count, components);
    if (failure) failures.push(failure);
    halvings += integrator.halvings;
  }
  return { values, failures, halvings, ...(components && { components }) };
}

/**
 * Returns the sums over a range of paths. Paths are added in samples, each of which is one path or one antithetic pair.
 * If a path fails, its whole sample is left out.
 */
export function sumPaths(job: Job, { range, options, standardisation, keepGoing }: SumTask): Sums {
  const integrator = new PathIntegrator(job);
  const statistics = statisticsOf(job.instance, job.spec.noise, options);
  const { reductions, collectors } = statistics;
  const sums = emptySums(job, statistics);
  const addSample = sampleAdder(job, reductions, sums.terms);
  const shifts = Float64Array.from(standardisation.shifts);
  const inverseUnits = Float64Array.from(standardisation.units, (unit) => 1 / unit);
  const { sampleSize } = job.noise;
  const cells = cellCount(job);
  const values = new Float64Array(sampleSize * cells);
  const halvings = new Array<number>(sampleSize).fill(0);
  const skipped = new Array<number>(sampleSize).fill(0);

  for (let path = range.first; path < endOf(range); path += sampleSize) {
    let failure: Failure | undefined;
    for (let i = 0; i < sampleSize && !failure; i++) {
      const offset = i * cells;
      failure = integratePath(integrator, path + i, values, offset, 1);
      halvings[i] = integrator.halvings;
      skipped[i] = skippedSteps(job, integrator.halvings, (slot) => integrator.slots[slot]);
      for (let cell = 0; cell < cells; cell++)
        values[offset + cell] = (values[offset + cell] - shifts[cell]) * inverseUnits[cell];
    }
    if (failure) {
      sums.failure ??= failure;
      sums.failed += sampleSize;
      if (keepGoing) continue;
      break;
    }
    addSample(values, path);
    if (collectors.length) {
      const block = { job, standardisation, range: { first: path, count: sampleSize }, terms: sums.terms };
      const collect = openCollectors(collectors, block);
      for (let output = 0; output < job.times.length; output++)
        collect(output, (channel) =>
          new Float64Array(sampleSize).map((_, i) => values[i * cells + output * job.channels + channel]),
        );
    }
    countPaths(sums, halvings, skipped);
  }
  return sums;
}
