/** The CPU's work, one path at a time. It takes what WebAssembly cannot, and is what that is tested against. */
import { cellCount, type Failure, type Job, type PathValues, skippedSteps } from '../../compile/job.js';
import { sampleAdder } from '../../statistics/reduction.js';
import { statisticsOf, type StatisticOptions } from '../../statistics/registry.js';
import { countPaths, emptySums, type Sums } from '../../statistics/sums.js';
import { upTo } from '../../util/numbers.js';
import { endOf, type Range } from '../../util/path-ranges.js';
import type { SumRequest } from '../backend.js';
import { PathIntegrator } from './integrator.js';

export interface SumTask extends Pick<SumRequest, 'standardisation' | 'keepGoing'> {
  readonly kind: 'sum';
  readonly range: Range;
  readonly options: StatisticOptions;
}

export type Task = SumTask | { readonly kind: 'values'; readonly range: Range };

/** Writes a path's value in each cell to `into`, `stride` apart, until it ends or fails. */
function walk(
  walker: PathIntegrator,
  path: number,
  into: Float64Array,
  at: number,
  stride: number,
): Failure | undefined {
  const { observed, job } = walker;
  if (!walker.start(path)) return walker.failure;
  for (let output = 0; output < job.times.length; output++) {
    if (!walker.advanceAndObserve(output)) return walker.failure;
    for (let channel = 0; channel < observed.length; channel++, at += stride) into[at] = observed[channel];
  }
  return undefined;
}

export function samplePaths(job: Job, { first, count }: Range): PathValues {
  const walker = new PathIntegrator(job);
  const values = new Float64Array(cellCount(job) * count).fill(NaN);
  const failures: Failure[] = [];
  let halvings = 0;
  for (let i = 0; i < count; i++) {
    const failure = walk(walker, first + i, values, i, count);
    if (failure) failures.push(failure);
    halvings += walker.halvings;
  }
  return { values, failures, halvings };
}

export function sumPaths(job: Job, task: SumTask): Sums {
  const { range } = task;
  const walker = new PathIntegrator(job);
  const { reductions } = statisticsOf(job.instance, job.spec.noise, task.options);
  const sums = emptySums(job, reductions);
  const add = sampleAdder(job, reductions, sums.terms);
  const shifts = Float64Array.from(task.standardisation.shifts);
  const perUnit = Float64Array.from(task.standardisation.units, (unit) => 1 / unit);
  const [size, cells] = [job.noise.sampleSize, cellCount(job)];
  const values = new Float64Array(size * cells);
  const [halvings, skipped] = [upTo(size), upTo(size)];
  for (let path = range.first; path < endOf(range); path += size) {
    let failure: Failure | undefined;
    for (let i = 0, at = 0; i < size && !failure; i++) {
      failure = walk(walker, path + i, values, at, 1);
      halvings[i] = walker.halvings;
      skipped[i] = skippedSteps(job, walker.halvings, (s) => walker.slots[s]);
      for (let cell = 0; cell < cells; cell++, at++) values[at] = (values[at] - shifts[cell]) * perUnit[cell];
    }
    if (failure) {
      sums.failure ??= failure;
      sums.failed += size;
      if (task.keepGoing) continue;
      break;
    }
    add(values, path);
    countPaths(sums, halvings, skipped);
  }
  return sums;
}
