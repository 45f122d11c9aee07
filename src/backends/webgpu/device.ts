/**
 * Wraps a WebGPU device. The wrapper compiles and caches kernels, times the work of concurrent chunks, and
 * turns a driver's failures into errors that a user can act on.
 */
import { DeviceError } from '../../util/errors.js';
import { BUFFERS, TEXTURE_FORMATS, type BufferName, type Kernel } from './kernel-sources.js';

/** The values that are needed from `GPUShaderStage`, `GPUMapMode` and `GPUBufferUsage`. Node lacks those globals. */
export const GpuFlag = {
  compute: 4,
  mapRead: 1,
  copySource: 4,
  copyTarget: 8,
  uniform: 64,
  storage: 128,
  indirect: 256,
} as const;

/** A run needs about seven kernels, so the cache keeps those of the last nine models. */
const MAX_CACHED_PIPELINES = 64;
/** A driver's message is cut to this many characters, which is about one line of a terminal. */
const MAX_DETAIL_LENGTH = 120;
/** The time to wait for a browser to report why its device was lost. */
const LOSS_REASON_TIMEOUT_MS = 100;
/** The kinds of WebGPU error. Either of the first two leaves invalid objects, whose use causes the third. */
const ERROR_FILTERS = ['out-of-memory', 'internal', 'validation'] as const;

/** An error that WebGPU has reported, with its kind. */
interface CapturedError {
  readonly filter: GPUErrorFilter;
  readonly message: string;
}

/** Bounds on the milliseconds that the device spent on some work. They differ if other work was ahead of it. */
export interface Duration {
  readonly atLeast: number;
  readonly atMost: number;
}

/** A compiled kernel. */
export interface Pipeline {
  readonly pipeline: GPUComputePipeline;
  readonly layout: GPUBindGroupLayout;
  readonly kernel: Kernel;
}

/** The description of an adapter that results and messages show. */
export interface AdapterSummary {
  readonly name: string;
  /** Whether the adapter emulates a GPU on the CPU. */
  readonly software: boolean;
}

/** Returns an adapter's name, and whether it is a software emulator. */
export function summariseAdapter(info: Partial<GPUAdapterInfo>): AdapterSummary {
  // Emulators are recognised by name, because llvmpipe claims not to be a fallback adapter.
  const allText = [info.vendor, info.architecture, info.device, info.description].join(' ');
  const emulator = /llvmpipe|softpipe|lavapipe|SwiftShader|Basic Render/i.exec(allText)?.[0];
  if (emulator) return { name: emulator.replace(/^swiftshader$/i, 'SwiftShader'), software: true };
  const name = info.device || info.description || `${info.vendor} ${info.architecture}`.trim() || 'GPU';
  return { name, software: info.isFallbackAdapter === true };
}

/** Returns the start of a driver's message. The full message may go on to quote the kernel's source. */
function shortMessage(cause: unknown): string {
  const message = String((cause as { message?: string })?.message ?? cause);
  const [firstLine] = message.trim().split('\n');
  return firstLine.length > MAX_DETAIL_LENGTH ? `${firstLine.slice(0, MAX_DETAIL_LENGTH)}…` : firstLine;
}

/**
 * The device has rejected some work, such as a kernel that its driver cannot compile. The device itself still works.
 */
export class RejectedWorkError extends DeviceError {
  /** `reason` is a clause that can follow "because". */
  constructor(
    readonly reason: string,
    cause: unknown,
  ) {
    super(`${reason}. Use --backend cpu.`, { cause });
  }
}

/** A command broke a rule or a limit of WebGPU. Opening the device again would not help. */
export class ValidationError extends RejectedWorkError {
  constructor({ adapter }: Device, cause: CapturedError) {
    super(
      `${adapter.name} reported a WebGPU validation error, which is a fault in sdegpu (${shortMessage(cause)})`,
      cause,
    );
  }
}

/** The settings that Node or a browser may supply with a device. */
interface DeviceOptions {
  /** Waits for a promise that the device will settle. By default, the promise is simply awaited. */
  readonly wait?: <T>(pending: Promise<T>) => Promise<T>;
  /** A warning about this adapter, to include in every result. */
  readonly warning?: string;
}

function layoutEntry(binding: number, name: BufferName): GPUBindGroupLayoutEntry {
  const visibility = GpuFlag.compute;
  const format = TEXTURE_FORMATS[name];
  if (format) return { binding, visibility, storageTexture: { access: 'read-write', format } };
  if (name === 'table') return { binding, visibility, buffer: { type: 'uniform', hasDynamicOffset: true } };
  const type = name === 'data' ? 'read-only-storage' : 'storage';
  return { binding, visibility, buffer: { type, hasDynamicOffset: false } };
}

/** A WebGPU device, with the kernels that have been compiled for it. */
export class Device {
  readonly adapter: AdapterSummary;
  readonly warnings: readonly string[];
  /** Waits for a promise that the device will settle. */
  readonly wait: NonNullable<DeviceOptions['wait']>;
  /** The number of kernels that have been compiled. */
  compilations = 0;
  /** Whether the device has failed while in use, so that a new one should be opened. */
  broken = false;
  /** The first reason that was given for that failure. */
  lossReason = '';
  /** The cache of kernels by their source, with the most recently used last. */
  private readonly pipelines = new Map<string, Promise<Pipeline>>();
  /** The time at which the host learnt that the latest work had ended. */
  private lastEndTime = 0;

  constructor(
    readonly gpu: GPUDevice,
    { wait = (pending) => pending, warning }: DeviceOptions = {},
  ) {
    this.adapter = summariseAdapter(gpu.adapterInfo);
    this.wait = wait;
    this.warnings = warning ? [warning] : [];
  }

  /**
   * Compiles a kernel, unless one with the same source is cached. The source contains no parameter values, so runs with
   * other values reuse it. Rejects with a `RejectedWorkError` if the driver cannot compile it.
   */
  compile(kernel: Kernel): Promise<Pipeline> {
    const { pipelines } = this;
    const pipeline = pipelines.get(kernel.wgsl) ?? this.compileUncached(kernel);
    pipelines.delete(kernel.wgsl);
    pipelines.set(kernel.wgsl, pipeline);
    if (pipelines.size > MAX_CACHED_PIPELINES) {
      const [leastRecent] = pipelines.keys();
      pipelines.delete(leastRecent);
    }
    return pipeline;
  }

  /** Returns the result of `action`, and the first error that its WebGPU calls raise. WebGPU itself would not throw. */
  captureErrors<T>(action: () => T): [T, Promise<CapturedError | undefined>] {
    for (const filter of ERROR_FILTERS) this.gpu.pushErrorScope(filter);
    const result = action();
    // The scopes are a stack, so they are popped in reverse.
    const scopes = ERROR_FILTERS.toReversed().map(async (filter) => {
      const error = await this.gpu.popErrorScope();
      return error ? { filter, message: error.message } : undefined;
    });
    return [result, Promise.all(scopes).then((errors) => errors.findLast(Boolean))];
  }

  /**
   * Calls `work`, which submits commands and waits for them, and returns how long they took. It does not wait for
   * earlier work, so the device has the next chunk's commands while it is still running the last one's.
   */
  async timeWork(work: () => Promise<unknown>): Promise<Duration> {
    const startTime = performance.now();
    await work();
    const endTime = performance.now();
    const atLeast = endTime - Math.max(startTime, this.lastEndTime);
    this.lastEndTime = endTime;
    return { atLeast, atMost: endTime - startTime };
  }

  /**
   * Does the same as `markBroken`, after waiting briefly to learn whether and why the device was lost. A call that a
   * loss interrupts says only that it was aborted, and the reason arrives separately.
   */
  async diagnoseFailure(cause: unknown): Promise<DeviceError> {
    const timeout = new Promise<void>((resolve) => setTimeout(resolve, LOSS_REASON_TIMEOUT_MS));
    const loss = await Promise.race([this.gpu.lost, timeout]);
    this.lossReason ||= shortMessage(loss?.message ?? '');
    return this.markBroken(cause);
  }

  /** Records that the device has failed, and returns the error to throw. */
  markBroken(cause: unknown): DeviceError {
    this.broken = true;
    this.lossReason ||= shortMessage(cause);
    const detail = this.lossReason ? ` (${this.lossReason})` : '';
    return new DeviceError(
      `The device ${this.adapter.name} was lost or stopped working${detail}. Run the command again, or use --backend cpu.`,
      { cause },
    );
  }

  private async compileUncached(kernel: Kernel): Promise<Pipeline> {
    const { gpu } = this;
    this.compilations++;
    // Binding 0 has the uniforms, which are bound in the same way as the table.
    const entries = [
      layoutEntry(0, 'table'),
      ...kernel.buffers.map((name) => layoutEntry(1 + BUFFERS.indexOf(name), name)),
    ];
    const layout = gpu.createBindGroupLayout({ entries });
    const [compilation, capturedError] = this.captureErrors(() =>
      gpu.createComputePipelineAsync({
        layout: gpu.createPipelineLayout({ bindGroupLayouts: [layout] }),
        compute: { module: gpu.createShaderModule({ code: kernel.wgsl }) },
      }),
    );
    const [compiled, captured] = await this.wait(Promise.allSettled([compilation, capturedError]));
    // If the errors cannot even be retrieved, the fault is in the device and not in the kernel.
    if (captured.status === 'rejected') throw await this.diagnoseFailure(captured.reason);
    if (compiled.status === 'fulfilled') return { pipeline: compiled.value, layout, kernel };
    const error: { message: string } = captured.value ?? compiled.reason;
    throw new RejectedWorkError(`${this.adapter.name} could not compile the kernel (${shortMessage(error)})`, error);
  }
}
