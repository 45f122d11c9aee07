/** A WebGPU device with its compiled kernels. */
import { DeviceError } from '../../util/errors.js';
import { BUFFERS, FORMATS, type Kernel } from './kernel-sources.js';

/** The values of `GPUShaderStage`, `GPUBufferUsage` and `GPUMapMode`, which are no globals in Node. */
export const Flag = {
  compute: 4,
  mapRead: 1,
  copySource: 4,
  copyTarget: 8,
  uniform: 64,
  storage: 128,
  indirect: 256,
} as const;

/** A run needs about seven kernels, so this keeps those of the last nine models. */
const MOST_PIPELINES = 64;
/** About a terminal's line. */
const LONGEST_DETAIL = 120;
/** How long a browser gets to say why its device was lost. */
const REASON_MS = 100;
const FILTERS = ['validation', 'internal', 'out-of-memory'] as const;

export interface Pipeline {
  readonly pipeline: GPUComputePipeline;
  readonly layout: GPUBindGroupLayout;
  readonly kernel: Kernel;
}

export interface AdapterSummary {
  readonly name: string;
  readonly software: boolean;
}

export function summariseAdapter(info: Partial<GPUAdapterInfo>): AdapterSummary {
  const all = [info.vendor, info.architecture, info.device, info.description].join(' ');
  // llvmpipe claims not to be a fallback adapter.
  const emulator = /llvmpipe|softpipe|lavapipe|SwiftShader|Basic Render/i
    .exec(all)?.[0]
    .replace(/^swiftshader$/i, 'SwiftShader');
  const name = emulator ?? (info.device || info.description || `${info.vendor} ${info.architecture}`.trim() || 'GPU');
  return { name, software: emulator !== undefined || info.isFallbackAdapter === true };
}

/** The start of what a driver said. It goes on to quote the kernel. */
function gist(cause: unknown): string {
  const [line] = String((cause as { message?: string })?.message ?? cause)
    .trim()
    .split('\n');
  return line.length > LONGEST_DETAIL ? `${line.slice(0, LONGEST_DETAIL)}…` : line;
}

/** The driver will not compile a kernel. The device itself is sound. */
export class KernelCompileError extends DeviceError {
  constructor(
    readonly reason: string,
    cause: unknown,
  ) {
    super(`${reason}. Use --backend cpu.`, { cause });
  }
}

/** What a host knows of its own devices. */
export interface DeviceOptions {
  /** Waits for a promise of the device's. */
  readonly wait?: <T>(pending: Promise<T>) => Promise<T>;
  /** What there is to say against using this adapter. */
  readonly warning?: string;
}

export class Device {
  readonly adapter: AdapterSummary;
  /** How many kernels have been compiled. */
  compilations = 0;
  /** Whether the device has failed in use, so that it is worth opening anew. */
  broken = false;
  /** Why it did. */
  lossReason = '';
  private readonly pipelines = new Map<string, Promise<Pipeline>>();
  private turn: Promise<unknown> = Promise.resolve();

  readonly wait: NonNullable<DeviceOptions['wait']>;
  readonly warnings: readonly string[];

  constructor(
    readonly gpu: GPUDevice,
    { wait = (pending) => pending, warning }: DeviceOptions = {},
  ) {
    this.adapter = summariseAdapter(gpu.adapterInfo);
    this.wait = wait;
    this.warnings = warning ? [warning] : [];
  }

  /** Kernels are known by their text, which holds no parameter's value, so other values reuse them. */
  compile(kernel: Kernel): Promise<Pipeline> {
    const known = this.pipelines.get(kernel.wgsl) ?? this.compileAnew(kernel);
    this.pipelines.delete(kernel.wgsl);
    this.pipelines.set(kernel.wgsl, known);
    if (this.pipelines.size > MOST_PIPELINES) this.pipelines.delete(this.pipelines.keys().next().value as string);
    return known;
  }

  /** WebGPU drops a bad command in silence. This gives the result of `action`, and its first error. */
  guarded<T>(action: () => T): [T, Promise<GPUError | undefined>] {
    for (const filter of FILTERS) this.gpu.pushErrorScope(filter);
    const result = action();
    const errors = Promise.all(FILTERS.map(() => this.gpu.popErrorScope()));
    return [result, errors.then((all) => all.find(Boolean) ?? undefined)];
  }

  /**
   * Runs `work` once the device has nothing else to do, and gives the milliseconds that it took. The next work is
   * recorded meanwhile, so the device hardly waits, and no time counts twice.
   */
  inTurn(work: () => Promise<unknown>): Promise<number> {
    const timed = this.turn.then(async () => {
      const started = performance.now();
      await work();
      return performance.now() - started;
    });
    this.turn = timed.catch(() => {});
    return timed;
  }

  /** A call that a loss cuts short only says that it was aborted. The reason comes apart from that. */
  async explain(cause: unknown): Promise<DeviceError> {
    const loss = await Promise.race([this.gpu.lost, new Promise<void>((end) => setTimeout(end, REASON_MS))]);
    this.lossReason ||= gist(loss?.message ?? '');
    return this.markBroken(cause);
  }

  markBroken(cause: unknown): DeviceError {
    this.broken = true;
    const detail = (this.lossReason ||= gist(cause));
    return new DeviceError(
      `The device ${this.adapter.name} was lost or stopped working${detail ? ` (${detail})` : ''}. ` +
        'Run the command again, or use --backend cpu.',
      { cause },
    );
  }

  private async compileAnew(kernel: Kernel): Promise<Pipeline> {
    const { gpu } = this;
    this.compilations++;
    const entry = (binding: number, type: GPUBufferBindingType): GPUBindGroupLayoutEntry => ({
      binding,
      visibility: Flag.compute,
      buffer: { type, hasDynamicOffset: type === 'uniform' },
    });
    const storage = kernel.buffers.map((name): GPUBindGroupLayoutEntry => {
      const [binding, format] = [1 + BUFFERS.indexOf(name), FORMATS[name]];
      if (format) return { binding, visibility: Flag.compute, storageTexture: { access: 'read-write', format } };
      return entry(binding, name === 'table' ? 'uniform' : name === 'data' ? 'read-only-storage' : 'storage');
    });
    const layout = gpu.createBindGroupLayout({ entries: [entry(0, 'uniform'), ...storage] });
    const [compiling, invalid] = this.guarded(() =>
      gpu.createComputePipelineAsync({
        layout: gpu.createPipelineLayout({ bindGroupLayouts: [layout] }),
        compute: { module: gpu.createShaderModule({ code: kernel.wgsl }) },
      }),
    );
    const [compiled, scoped] = await this.wait(Promise.allSettled([compiling, invalid]));
    if (scoped.status === 'rejected') throw await this.explain(scoped.reason);
    if (compiled.status === 'fulfilled') return { pipeline: compiled.value, layout, kernel };
    const error: { message: string } = scoped.value ?? compiled.reason;
    throw new KernelCompileError(`${this.adapter.name} could not compile the kernel (${gist(error)})`, error);
  }
}
