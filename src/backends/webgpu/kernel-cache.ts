/** The kernels of one job on one device, compiled when first needed, and their pace. */
import type { Job } from '../../compile/job.js';
import type { Program } from '../../compile/program.js';
import type { Reduction } from '../../statistics/reduction.js';
import { once } from '../../util/memo.js';
import { timePhase, type PhaseTimer } from '../../util/phase-timer.js';
import type { Device, Pipeline } from './device.js';
import { kernelLimitation } from './kernel-limits.js';
import { Pace } from './pacer.js';
import { tryCost, type Tuning, type Schedule, type Workload, sumSchedule } from './schedule.js';
import {
  KERNELS,
  reducerKernel,
  strideKernel,
  withScratchMemory,
  type StrideShape,
  type Kernel,
} from './kernel-sources.js';

export class Kernels {
  readonly pace: Pace;

  constructor(
    private readonly device: Device,
    private readonly job: Job,
    private readonly tuning: Tuning,
    private readonly meter?: PhaseTimer,
  ) {
    this.pace = new Pace(tuning, tryCost(job));
  }

  get(name: keyof typeof KERNELS): Promise<Pipeline> {
    return this.compiled(name, () => KERNELS[name](this.job));
  }

  stride(shape: StrideShape): Promise<Pipeline> {
    return this.compiled({ ...shape, moments: 0 }, () => strideKernel(this.job, shape));
  }

  reducer(reduction: Reduction, ofLeavers = false): Promise<Pipeline> {
    return this.compiled([reduction.key, ofLeavers], () => reducerKernel(this.job, reduction, ofLeavers));
  }

  /** Starts on all that a schedule is sure to need, so that a driver can compile them side by side. */
  order({ fastStepper: stride }: Schedule, reductions: readonly Reduction[]): void {
    void Promise.allSettled([
      stride ? this.stride(stride) : this.get('adaptiveStepper'),
      ...(['survey', 'steer', 'gather', 'census'] as const).map((name) => this.get(name)),
      ...(this.job.bridge ? (['bridge', 'scrambles'] as const) : []).map((name) => this.get(name)),
      ...reductions.map((reduction) => this.reducer(reduction)),
    ]);
  }

  private compiled(key: unknown, write: () => Kernel): Promise<Pipeline> {
    const compile = (): Promise<Pipeline> => this.device.compile(withScratchMemory(write(), this.tuning.memory));
    return once(this, key, () => timePhase(this.meter, 'compile', compile));
  }
}

/** The device keeps them by their text, so the run finds them unless its plan has changed the program. */
export function compileAhead(device: Device, tuning: Tuning, job: Job, workload: Workload): void {
  if (!tuning.compilesAhead || kernelLimitation(job)) return;
  const kernels = new Kernels(device, job, tuning);
  kernels.order(sumSchedule(job, tuning, workload), workload.statistics.reductions);
  kernels.get('adaptiveStepper').catch(() => {});
}

export function kernelCache(device: Device, tuning: Tuning, meter?: PhaseTimer): (job: Job) => Kernels {
  const owners = new WeakMap<Program, object>();
  return (job) => {
    if (!owners.has(job.program)) owners.set(job.program, {});
    return once(owners.get(job.program) as object, job.spec.noise, () => new Kernels(device, job, tuning, meter));
  };
}
