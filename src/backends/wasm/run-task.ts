/** The CPU's work, in WebAssembly wherever that can do it. Which does depends on the job alone. */
import { cellCount, type Failure, type Job, type PathValues } from '../../compile/job.js';
import { statisticsOf } from '../../statistics/registry.js';
import { countPaths, emptySums, type Sums } from '../../statistics/sums.js';
import { roundUpToMultiple, upTo } from '../../util/numbers.js';
import { splitRange, type Range } from '../../util/path-ranges.js';
import * as reference from '../reference/tasks.js';
import type { SumTask, Task } from '../reference/tasks.js';
import { Block } from './block.js';
import { kernelsOf, type ProgramKernels } from './program-kernels.js';
import { supportsNoiseSource } from './supported-programs.js';
import { blockAdder } from './block-sums.js';

/** The kernels of a job that WebAssembly supports. */
export const kernelsFor = ({ noise, program }: Job): ProgramKernels | undefined =>
  supportsNoiseSource(noise) ? kernelsOf(program) : undefined;

export function pathValues(job: Job, range: Range): PathValues {
  const kernels = kernelsFor(job);
  if (!kernels) return reference.samplePaths(job, range);
  const block = new Block(job, kernels);
  const { numbers } = block;
  const { channels } = job;
  const values = new Float64Array(cellCount(job) * range.count).fill(NaN);
  const failures: Failure[] = [];
  let halvings = 0;
  for (const part of splitRange(range, block.size)) {
    block.run(part, (output) => {
      for (let place = 0; place < part.count; place++) {
        if (!block.isAlive(place)) continue;
        const from = block.firstChannelIndex(place);
        const to = output * channels * range.count + part.first - range.first + place;
        for (let c = 0; c < channels; c++) values[to + c * range.count] = numbers[from + 2 * c];
      }
    });
    failures.push(...block.failures);
    for (const own of block.halvings) halvings += own;
  }
  return { values, failures, halvings };
}

/** Leaves out the paths that are not `kept`. The sums are of no use if another fails. */
function sumRange(block: Block, task: SumTask, kept: (path: number) => boolean): { sums: Sums; failures: Failure[] } {
  const { job, numbers } = block;
  const { reductions } = statisticsOf(job.instance, job.spec.noise, task.options);
  const sums = emptySums(job, reductions);
  const adders = reductions.map((reduction) => blockAdder(block, reduction, sums.terms));
  const failures: Failure[] = [];
  for (const part of splitRange(task.range, block.size)) {
    const counts = (place: number): boolean => place < part.count && kept(part.first + place);
    const idle = upTo(roundUpToMultiple(part.count, 2)).filter((place) => !counts(place));
    const visit = (output: number): void => {
      for (const place of idle)
        for (let c = 0; c < job.channels; c++) numbers[block.firstChannelIndex(place) + 2 * c] = 0;
      for (const add of adders) add(output);
    };
    block.run(part, visit, task.standardisation, idle);
    countPaths(
      sums,
      block.halvings.filter((_, place) => counts(place)),
      job.program.stepCountSlot === undefined
        ? []
        : upTo(part.count)
            .filter(counts)
            .map((place) => block.skippedStepsOf(place)),
    );
    failures.push(...block.failures);
    if (failures.length && !task.keepGoing) break;
  }
  return { sums, failures };
}

/** A failed path has added to the earlier outputs, so the range is run again without the samples that failed. */
function sumPaths(job: Job, kernels: ProgramKernels, task: SumTask): Sums {
  const block = new Block(job, kernels, !task.keepGoing);
  const { sums, failures } = sumRange(block, task, () => true);
  if (!failures.length) return sums;
  const { first } = task.range;
  const size = job.noise.sampleSize;
  const startOf = (path: number): number => path - ((path - first) % size);
  const failed = new Set(failures.map(({ path }) => startOf(path)));
  const rest = task.keepGoing ? task : { ...task, range: { first, count: startOf(failures[0].path) - first } };
  const kept = sumRange(block, rest, (path) => !failed.has(startOf(path))).sums;
  return { ...kept, failed: size * (task.keepGoing ? failed.size : 1), failure: failures[0] };
}

export function performTask(job: Job, task: Task): PathValues | Sums {
  if (task.kind === 'values') return pathValues(job, task.range);
  const kernels = kernelsFor(job);
  return kernels ? sumPaths(job, kernels, task) : reference.sumPaths(job, task);
}
