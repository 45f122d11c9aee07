/**
 * The entry point of the WebAssembly back end. It runs one CPU task, which asks for either the values or the sums of a
 * range of paths. A job that the kernels do not support goes to the reference back end. That choice depends on the job
 * alone, so every thread and every machine makes the same one.
 */
import { cellCount, type Failure, type Job, type PathValues } from '../../compile/job.js';
import { openCollectors } from '../../statistics/collector.js';
import { statisticsOf } from '../../statistics/registry.js';
import { countPaths, emptySums, type Sums } from '../../statistics/sums.js';
import { roundUpToMultiple, upTo } from '../../util/numbers.js';
import { splitRange, type Range } from '../../util/path-ranges.js';
import * as reference from '../reference/tasks.js';
import type { SumTask, Task } from '../reference/tasks.js';
import { blockAdder } from './block-sums.js';
import { Block } from './block.js';
import { kernelsOf, type ProgramKernels } from './program-kernels.js';
import { supportsNoiseSource } from './supported-programs.js';

/** Returns a job's WebAssembly kernels, or `undefined` if its program or its noise source is not supported. */
export function kernelsFor({ noise, program }: Job): ProgramKernels | undefined {
  return supportsNoiseSource(noise) ? kernelsOf(program) : undefined;
}

/**
 * Integrates a range of paths, and returns every channel (an observable or a sensitivity) of each at every output. A
 * path's values are NaN from its failure on. `withComponents` asks for the components of the system too.
 */
export function pathValues(job: Job, range: Range, withComponents = false): PathValues {
  const kernels = kernelsFor(job);
  if (!kernels) return reference.samplePaths(job, range, withComponents);
  const block = new Block(job, kernels);
  const { numbers } = block;
  const { channels } = job;
  const values = new Float64Array(cellCount(job) * range.count).fill(NaN);
  const components = withComponents ? reference.newComponentValues(job, range.count) : undefined;
  const componentCount = job.system.components.length;
  const failures: Failure[] = [];
  let halvings = 0;
  for (const part of splitRange(range, block.size)) {
    block.run(part, (output) => {
      for (let index = 0; index < part.count; index++) {
        if (!block.isAlive(index)) continue;
        const sourceAt = block.firstChannelIndex(index);
        const targetAt = output * channels * range.count + part.first - range.first + index;
        for (let c = 0; c < channels; c++) values[targetAt + c * range.count] = numbers[sourceAt + 2 * c];
        if (!components) continue;
        const slotsAt = block.firstSlotIndex(index);
        const componentsAt = output * componentCount * range.count + part.first - range.first + index;
        for (let i = 0; i < componentCount; i++) components[componentsAt + i * range.count] = numbers[slotsAt + 2 * i];
      }
    });
    failures.push(...block.failures);
    for (const pathHalvings of block.halvings) halvings += pathHalvings;
  }
  return { values, failures, halvings, ...(components && { components }) };
}

/** Sums the paths of a task for which `isIncluded` holds. If any of them fails, the sums are not valid. */
function sumIncludedPaths(
  block: Block,
  task: SumTask,
  isIncluded: (path: number) => boolean,
): { sums: Sums; failures: Failure[] } {
  const { job, numbers } = block;
  const { standardisation } = task;
  const statistics = statisticsOf(job.instance, job.spec.noise, task.options);
  const sums = emptySums(job, statistics);
  const adders = statistics.reductions.map((reduction) => blockAdder(block, reduction, sums.terms));
  const canStop = job.program.stepCountSlot !== undefined;
  const failures: Failure[] = [];
  for (const part of splitRange(task.range, block.size)) {
    const counts = (index: number): boolean => index < part.count && isIncluded(part.first + index);
    // Paths are processed in SIMD pairs, so the spare place after an odd count is excluded too.
    const excluded = upTo(roundUpToMultiple(part.count, 2)).filter((index) => !counts(index));
    const collect = openCollectors(statistics.collectors, { job, standardisation, range: part, terms: sums.terms });
    const readChannel = (c: number): Float64Array => {
      const values = new Float64Array(part.count);
      for (let i = 0; i < part.count; i++)
        values[i] = block.isAlive(i) ? numbers[block.firstChannelIndex(i) + 2 * c] : NaN;
      return values;
    };
    const addOutput = (output: number): void => {
      for (const index of excluded) {
        for (let c = 0; c < job.channels; c++) numbers[block.firstChannelIndex(index) + 2 * c] = 0;
      }
      for (const add of adders) add(output);
      collect(output, readChannel);
    };
    block.run(part, addOutput, standardisation, excluded);

    const halvings = block.halvings.filter((_, index) => counts(index));
    const stoppable = canStop ? upTo(part.count).filter(counts) : [];
    const skippedSteps = stoppable.map((index) => block.skippedStepsOf(index));
    countPaths(sums, halvings, skippedSteps);
    failures.push(...block.failures);
    if (failures.length && !task.keepGoing) break;
  }
  return { sums, failures };
}

/**
 * Returns the sums of a task. A path that fails has already been added to the sums of earlier outputs, so the range is
 * then run again without the failed samples, where a sample is one path or an antithetic pair. Without `keepGoing`, the
 * second run ends before the first failed sample.
 */
function sumPaths(job: Job, kernels: ProgramKernels, task: SumTask): Sums {
  const block = new Block(job, kernels, !task.keepGoing);
  const { sums, failures } = sumIncludedPaths(block, task, () => true);
  if (!failures.length) return sums;

  const { first } = task.range;
  const { sampleSize } = job.noise;
  const sampleStart = (path: number): number => path - ((path - first) % sampleSize);
  const failedSamples = new Set(failures.map(({ path }) => sampleStart(path)));
  const range = task.keepGoing ? task.range : { first, count: sampleStart(failures[0].path) - first };
  const rerun = sumIncludedPaths(block, { ...task, range }, (path) => !failedSamples.has(sampleStart(path)));
  return { ...rerun.sums, failed: sampleSize * (task.keepGoing ? failedSamples.size : 1), failure: failures[0] };
}

/** Runs a task on the calling thread, and returns the values or the sums that it asks for. */
export function performTask(job: Job, task: Task): PathValues | Sums {
  if (task.kind === 'values') return pathValues(job, task.range);
  const kernels = kernelsFor(job);
  return kernels ? sumPaths(job, kernels, task) : reference.sumPaths(job, task);
}
