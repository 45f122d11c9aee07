/**
 * Compiles the kernels of a job when they are first needed, and shares them between all chunks of jobs that have the
 * same program and noise source. This saves building a kernel's source again. `Device` has a second cache, keyed by
 * that source, which saves compiling it again.
 */
import type { Job } from '../../compile/job.js';
import type { Reduction } from '../../statistics/reduction.js';
import { once, pairOf } from '../../util/memo.js';
import { timePhase, type PhaseTimer } from '../../util/phase-timer.js';
import type { Device, Pipeline } from './device.js';
import { kernelLimitation } from './kernel-limits.js';
import { fastStepperKernel, KERNELS, reductionKernel, withScratchMemory } from './kernel-sources.js';
import type { FastStepperShape, Kernel, KernelJob } from './kernel-sources.js';
import { Pacer } from './pacer.js';
import { attemptCost, fitToDevice, sumSchedule, type Schedule, type Tuning, type Workload } from './schedule.js';

type KernelName = keyof typeof KERNELS;

/** The kernels of one program and noise source on one device, and the estimate of how fast they run there. */
export class JobKernels {
  readonly pacer: Pacer;

  constructor(
    private readonly device: Device,
    private readonly job: KernelJob,
    private readonly tuning: Tuning,
    private readonly timer?: PhaseTimer,
  ) {
    this.pacer = new Pacer(tuning, attemptCost(job));
  }

  /** Returns one of the kernels that depend on the job alone. */
  get(name: KernelName): Promise<Pipeline> {
    return this.compileOnce(name, () => KERNELS[name](this.job));
  }

  /** Returns a variant of the fast stepper, which is the kernel that advances paths without ever halving a step. */
  fastStepper(shape: FastStepperShape): Promise<Pipeline> {
    // `moments: 0` leaves that field out of the cache key. It is always the reduction that sums the moments, and its
    // expression graphs make a poor key.
    return this.compileOnce({ ...shape, moments: 0 }, () => fastStepperKernel(this.job, shape));
  }

  /**
   * Returns the kernel of a reduction, which sums a statistic over the paths. With `deferredOnly`, it handles just the
   * paths that the fast stepper left to the adaptive one.
   */
  reduction(reduction: Reduction, deferredOnly = false): Promise<Pipeline> {
    return this.compileOnce([reduction.key, deferredOnly], () => reductionKernel(this.job, reduction, deferredOnly));
  }

  /** Starts compiling every kernel that a schedule is sure to need, so that a driver can compile them in parallel. */
  startCompiling({ fastStepper }: Schedule, reductions: readonly Reduction[]): void {
    const helpers: KernelName[] = ['startAndObserve', 'preparePass', 'groupSums', 'countFinished'];
    if (this.job.bridge) helpers.push('sobolCoordinates', 'scrambleSums');
    const compilations = [
      fastStepper ? this.fastStepper(fastStepper) : this.get('adaptiveStepper'),
      ...helpers.map((name) => this.get(name)),
      ...reductions.map((reduction) => this.reduction(reduction)),
    ];
    // A failure is reported when the kernel is used.
    for (const compilation of compilations) compilation.catch(() => {});
  }

  private compileOnce(key: unknown, buildSource: () => Kernel): Promise<Pipeline> {
    const compile = (): Promise<Pipeline> => this.device.compile(withScratchMemory(buildSource(), this.tuning.memory));
    return once(this, key, () => timePhase(this.timer, 'compile', compile));
  }
}

/**
 * Starts compiling the kernels of a job that is still being planned. The device caches them by their source, so the run
 * will find them there, unless its final plan changes the program.
 */
export function compileAhead(device: Device, tuning: Tuning, job: Job, workload: Workload): void {
  if (!tuning.compilesAhead || kernelLimitation(job)) return;
  const kernels = new JobKernels(device, job, fitToDevice(tuning, device));
  kernels.startCompiling(sumSchedule(job, tuning, workload), workload.statistics.reductions);
  kernels.get('adaptiveStepper').catch(() => {});
}

/** Returns a function that gives a job's kernels. They are cached for as long as the job's program lives. */
export function kernelCache(device: Device, tuning: Tuning, timer?: PhaseTimer): (job: KernelJob) => JobKernels {
  const owner = {};
  return (job) =>
    once(
      pairOf(owner, job.program),
      `${job.spec.noise} ${job.setGroupLanes}`,
      () => new JobKernels(device, job, tuning, timer),
    );
}
