/**
 * Manages the GPU buffers of one chunk of paths, and records the commands that use them. Nothing reaches the device
 * until `send`, which allocates the buffers, submits the commands and reads back the results. All sizes and offsets are
 * in 32-bit words, unless their names say otherwise.
 */
import { roundUpToMultiple, total } from '../../util/numbers.js';
import { PhaseTimer } from '../../util/phase-timer.js';
import { GpuFlag, ValidationError, type Device, type Duration, type Pipeline } from './device.js';
import { BUFFERS, TABLE_VECTORS, TEXTURE_FORMATS, WORKGROUP_SIZE, type BufferName } from './kernel-sources.js';
import { WordTexture } from './word-texture.js';

/**
 * The integer fields of the struct `Job` in `shaders/bindings.wgsl`, which documents them, in the same order. They are
 * followed by the tolerance, and then by the fixed values. Those are the numbers that the host computes once for a run.
 */
const UNIFORM_FIELDS = [
  'seedLow',
  'seedHigh',
  'firstLow',
  'firstHigh',
  'count',
  'planeLength',
  'beginRoot',
  'endRoot',
  'tableRoot',
  'outputRowsAt',
  'operandCount',
  'operandsAt',
  'minDepth',
  'defersLanes',
  'columns',
  'startMode',
  'itemCount',
  'partialsPerGroup',
  'passIndex',
  'takesAllLanes',
  'outputsToClear',
  'minAttempts',
  'maxAttempts',
  'totalAttemptBudget',
  'laneAttemptBudget',
  'haltMarker',
  'haltsAtFailure',
  'rows',
  'sliceStart',
  'tileLanes',
  'standardisationAt',
  'setLanes',
  'setPaths',
  'setDataWords',
  'setRowsAt',
  'setRowWords',
  'outputCount',
  'firstOutput',
  'laneArraysAt',
  'sobolWords',
  'zero',
] as const;
const UNIFORM_INDICES = new Map<string, number>(UNIFORM_FIELDS.map((name, index) => [name, index]));
const TOLERANCE_AT = UNIFORM_FIELDS.length;
const FIXED_AT = roundUpToMultiple(TOLERANCE_AT + 1, 4);
/** Every adapter allows a binding of 16 KiB of uniforms, at any multiple of 256 bytes. */
const UNIFORM_BINDING_WORDS = 4 * TABLE_VECTORS;
const UNIFORM_ALIGNMENT_WORDS = 64;
/** The number of fixed values for which the uniforms have room. */
export const MAX_FIXED_VALUES = UNIFORM_BINDING_WORDS - FIXED_AT;
/** A buffer that a kernel binds but does not use still needs a size. */
const MIN_BUFFER_WORDS = 64;

/** New values for some of the integer uniforms. */
export type Uniforms = Partial<Record<(typeof UNIFORM_FIELDS)[number], number>>;

/** A range of words in a buffer. */
export interface Span {
  readonly buffer: BufferName;
  readonly at: number;
  readonly words: number;
}

/**
 * `staging` is the buffer that the host maps to read results. `table` holds the uniforms of every dispatch and the
 * table of every window that are sent together, and each dispatch binds its own parts of it.
 */
type ResourceName = BufferName | 'staging';

/** The usage flags of the buffers that are not ordinary storage buffers. */
const SPECIAL_USAGES: Partial<Record<ResourceName, number>> = {
  table: GpuFlag.uniform,
  staging: GpuFlag.mapRead,
  dispatchSize: GpuFlag.storage | GpuFlag.indirect,
};

type Command = (encoder: GPUCommandEncoder) => void;

/** Everything that has been recorded and not yet sent. */
class Recording {
  /** The commands, grouped by submit. */
  readonly submits: Command[][] = [[]];
  /** The blocks of uniforms and the tables, each with its offset in the `table` buffer. */
  readonly uniformBlocks: [at: number, words: ArrayBuffer][] = [];
  /** The words to write at the start of other buffers, before any command runs. */
  readonly initialContents = new Map<BufferName, Uint32Array<ArrayBuffer>>();
  /** The length of each read-back. */
  readonly readBackLengths: number[] = [];
  readBackWords = 0;
  uniformWords = 0;
  /** The offset of the current table, once a dispatch has used it. */
  tableByteOffset?: number;
}

/** Returns a view of the same memory as f32 numbers. */
export function asFloats({ buffer, byteOffset, length }: Uint32Array): Float32Array {
  return new Float32Array(buffer, byteOffset, length);
}

/** A set of buffers on a device. It serves one chunk at a time, and is reused for later chunks. */
export class Workspace {
  private readonly buffers = new Map<ResourceName, GPUBuffer>();
  private readonly textures = new Map<ResourceName, WordTexture>();
  private readonly reservedWords = new Map<ResourceName, number>();
  private readonly bindGroups = new Map<Pipeline, GPUBindGroup>();
  /** The uniforms and the table that the next dispatch will get. */
  private uniforms = new Uint32Array(FIXED_AT);
  private table: Float32Array = new Float32Array(0);
  /** The contents that the `data` buffer should have, and those that it has. */
  private data?: Float32Array<ArrayBuffer>;
  private sentData?: Float32Array;
  private recording = new Recording();

  constructor(
    private readonly device: Device,
    private readonly timer = new PhaseTimer(),
  ) {}

  /** The number of words that the recorded commands transfer to the device and back. */
  get transferWords(): number {
    return this.recording.uniformWords + this.recording.readBackWords;
  }

  /** Makes sure that a buffer will have room for `words`. If it has to grow, it loses its earlier contents. */
  reserve(name: ResourceName, words: number): void {
    this.reservedWords.set(name, Math.max(this.reservedWords.get(name) ?? MIN_BUFFER_WORDS, words));
  }

  /** Sets all integer uniforms to 0, and sets the tolerance and the fixed values of a job. */
  resetUniforms(tol: number, fixedValues: readonly number[]): void {
    this.uniforms = new Uint32Array(FIXED_AT + fixedValues.length);
    const floats = asFloats(this.uniforms);
    floats.set(fixedValues, FIXED_AT);
    floats[TOLERANCE_AT] = tol;
  }

  /** Changes some integer uniforms for all later dispatches. The others keep their values. */
  setUniforms(values: Uniforms): void {
    for (const name in values) {
      const index = UNIFORM_INDICES.get(name);
      const value = values[name as keyof Uniforms];
      if (index !== undefined && value !== undefined) this.uniforms[index] = value;
    }
  }

  /** Sets the uniform table for all later dispatches. */
  setTable(numbers: Float32Array): void {
    this.table = numbers;
    this.recording.tableByteOffset = undefined;
  }

  /** Writes words at the start of a buffer. The write takes effect before all commands of the next `send`. */
  write(name: BufferName, words: Uint32Array<ArrayBuffer>): void {
    this.reserve(name, words.length);
    this.recording.initialContents.set(name, words);
  }

  /** Writes the `data` buffer as `write` does, but skips the transfer if the device already has this same array. */
  setData(numbers: Float32Array<ArrayBuffer>): void {
    this.reserve('data', numbers.length);
    this.data = numbers;
  }

  /** Records a command that sets a span to 0. */
  clear({ buffer, at, words }: Span): void {
    this.reserve(buffer, at + words);
    this.record((encoder) => encoder.clearBuffer(this.buffer(buffer), 4 * at, 4 * words));
  }

  /** Records a command that copies a span to the offset `targetAt` of another buffer. */
  copy({ buffer, at, words }: Span, target: ResourceName, targetAt: number): void {
    this.record((encoder) =>
      encoder.copyBufferToBuffer(this.buffer(buffer), 4 * at, this.buffer(target), 4 * targetAt, 4 * words),
    );
  }

  /**
   * Records a dispatch of `invocations` by `rows`, with the current uniforms and table. Without `invocations`, the
   * dispatch is indirect, and has the size that `prepare-pass.wgsl` last computed.
   */
  dispatch(pipeline: Pipeline, invocations?: number, rows = 1): void {
    const { buffers } = pipeline.kernel;
    const byteOffsets = [this.addUniformBlock(this.uniforms)];
    if (buffers.includes('table')) {
      this.recording.tableByteOffset ??= this.addUniformBlock(this.table);
      byteOffsets.push(this.recording.tableByteOffset);
    }
    for (const name of buffers) this.reserve(name, 0);
    this.record((encoder) => {
      const pass = encoder.beginComputePass();
      pass.setPipeline(pipeline.pipeline);
      pass.setBindGroup(0, this.bindGroups.get(pipeline) ?? this.createBindGroup(pipeline), byteOffsets);
      if (invocations === undefined) pass.dispatchWorkgroupsIndirect(this.buffer('dispatchSize'), 0);
      else pass.dispatchWorkgroups(Math.ceil(invocations / WORKGROUP_SIZE), rows);
      pass.end();
    });
  }

  /**
   * Records a read-back. The contents that the spans have at this point, joined, become one of the results of `send`.
   */
  recordReadBack(spans: readonly Span[]): void {
    const { recording } = this;
    for (const span of spans) {
      this.copy(span, 'staging', recording.readBackWords);
      recording.readBackWords += span.words;
    }
    recording.readBackLengths.push(total(spans.map(({ words }) => words)));
    this.reserve('staging', recording.readBackWords);
  }

  /** Puts all later commands in a new submit. */
  startNewSubmit(): void {
    this.recording.submits.push([]);
  }

  /**
   * Sends the recorded commands and waits for them. Returns the read-backs in order, and the time that the device took.
   */
  async send(signal?: AbortSignal): Promise<{ readBacks: Uint32Array[]; duration: Duration }> {
    const { device, recording } = this;
    this.discard();
    try {
      const { words, duration } = await this.execute(recording, signal);
      const readBacks: Uint32Array[] = [];
      let at = 0;
      for (const length of recording.readBackLengths) {
        readBacks.push(words.subarray(at, at + length));
        at += length;
      }
      return { readBacks, duration };
    } catch (cause) {
      const wasCancelled = signal?.aborted && cause === signal.reason;
      throw wasCancelled || cause instanceof ValidationError ? cause : await device.diagnoseFailure(cause);
    }
  }

  /** Sends the recorded commands, and returns the contents that the spans have after them. */
  async read(spans: readonly Span[]): Promise<Uint32Array> {
    this.recordReadBack(spans);
    const { readBacks } = await this.send();
    return readBacks[readBacks.length - 1];
  }

  /** Drops the commands that have not been sent. */
  discard(): void {
    this.recording = new Recording();
  }

  /** Frees all buffers and textures. */
  destroy(): void {
    for (const buffer of this.buffers.values()) buffer.destroy();
    for (const { texture } of this.textures.values()) texture.destroy();
  }

  private buffer(name: ResourceName): GPUBuffer {
    return this.buffers.get(name) as GPUBuffer;
  }

  private record(command: Command): void {
    this.recording.submits.at(-1)?.push(command);
  }

  /** Adds a copy of some words to the `table` buffer, and returns the offset in bytes at which to bind them. */
  private addUniformBlock(words: Uint32Array | Float32Array): number {
    const at = this.recording.uniformWords;
    this.recording.uniformBlocks.push([at, words.slice().buffer]);
    this.recording.uniformWords += roundUpToMultiple(words.length, UNIFORM_ALIGNMENT_WORDS);
    this.reserve('table', at + UNIFORM_BINDING_WORDS);
    return 4 * at;
  }

  /** Runs a recording on the device, and returns the words of all its read-backs. */
  private async execute(
    recording: Recording,
    signal?: AbortSignal,
  ): Promise<{ words: Uint32Array; duration: Duration }> {
    const { device, timer } = this;
    const bytes = 4 * recording.readBackWords;
    signal?.throwIfAborted();
    const submitAndWait = async (): Promise<void> => {
      const [, captured] = device.captureErrors(() => {
        for (const commands of this.encode(recording)) device.gpu.queue.submit([commands]);
      });
      timer.submits += recording.submits.length;
      timer.readBacks++;
      const mapping = this.buffer('staging').mapAsync(GpuFlag.mapRead, 0, bytes);
      const [error, mapped] = await device.wait(Promise.allSettled([captured, mapping]));
      if (error.status === 'rejected') throw error.reason;
      if (error.value) {
        if (mapped.status === 'fulfilled') this.buffer('staging').unmap();
        throw error.value.filter === 'validation' ? new ValidationError(device, error.value) : error.value;
      }
      if (mapped.status === 'rejected') throw mapped.reason;
    };
    const duration = await device.timeWork(() => timer.during('device', submitAndWait));
    const staging = this.buffer('staging');
    const words = new Uint32Array(staging.getMappedRange(0, bytes).slice(0));
    staging.unmap();
    return { words, duration };
  }

  /** Replaces a buffer or texture by a larger one if it has fewer than `words`. Buffers grow by powers of two. */
  private allocate(name: ResourceName, words: number): void {
    const { gpu } = this.device;
    const oldTexture = this.textures.get(name);
    const oldBuffer = this.buffers.get(name);
    const capacity = oldTexture?.words ?? (oldBuffer?.size ?? 0) / 4;
    if (capacity >= words) return;
    oldTexture?.texture.destroy();
    oldBuffer?.destroy();
    this.bindGroups.clear();
    const format = TEXTURE_FORMATS[name];
    if (format) {
      this.textures.set(name, new WordTexture(gpu, words, format));
    } else {
      const usage = GpuFlag.copyTarget | (SPECIAL_USAGES[name] ?? GpuFlag.storage | GpuFlag.copySource);
      this.buffers.set(name, gpu.createBuffer({ size: 4 * 2 ** Math.ceil(Math.log2(words)), usage }));
    }
  }

  /** Allocates and fills the buffers, and returns one command buffer for each submit. */
  private encode({ submits, uniformBlocks, uniformWords, initialContents }: Recording): GPUCommandBuffer[] {
    const { gpu } = this.device;
    for (const [name, words] of this.reservedWords) this.allocate(name, words);

    const allUniforms = new Uint32Array(uniformWords);
    for (const [at, words] of uniformBlocks) allUniforms.set(new Uint32Array(words), at);
    if (uniformWords) gpu.queue.writeBuffer(this.buffer('table'), 0, allUniforms);
    for (const [name, words] of initialContents) {
      if (TEXTURE_FORMATS[name]) this.textures.get(name)?.write(words);
      else gpu.queue.writeBuffer(this.buffer(name), 0, words);
    }
    if (this.data && this.data !== this.sentData) gpu.queue.writeBuffer(this.buffer('data'), 0, this.data);
    this.sentData = this.data;

    return submits.map((commands) => {
      const encoder = gpu.createCommandEncoder();
      for (const command of commands) command(encoder);
      return encoder.finish();
    });
  }

  private bindingResource(name: BufferName): GPUBindingResource {
    const texture = this.textures.get(name)?.texture;
    if (texture) return texture.createView();
    const buffer = this.buffer(name);
    return name === 'table' ? { buffer, size: 4 * UNIFORM_BINDING_WORDS } : { buffer };
  }

  private createBindGroup(pipeline: Pipeline): GPUBindGroup {
    // Binding 0 has the uniforms, which are also in the `table` buffer.
    const entries: GPUBindGroupEntry[] = [{ binding: 0, resource: this.bindingResource('table') }];
    for (const name of pipeline.kernel.buffers) {
      entries.push({ binding: 1 + BUFFERS.indexOf(name), resource: this.bindingResource(name) });
    }
    const bindGroup = this.device.gpu.createBindGroup({ layout: pipeline.layout, entries });
    this.bindGroups.set(pipeline, bindGroup);
    return bindGroup;
  }
}
