/** The buffers of one chunk of lanes, and the commands that use them. Nothing reaches the device before `send`. */
import { PhaseTimer } from '../../util/phase-timer.js';
import { roundUpToMultiple, total } from '../../util/numbers.js';
import { Flag, type Device, type Pipeline } from './device.js';
import { BUFFERS, FORMATS, TABLE_VECTORS, WORKGROUP_SIZE, type BufferName } from './kernel-sources.js';
import { Texels } from './word-texture.js';

/** The integer fields of `Job` in `shaders/bindings.wgsl`, in order. `tol` follows, and then `fixed`. */
// prettier-ignore
const FIELDS = [
  'seedLow', 'seedHigh', 'firstLow', 'firstHigh', 'count', 'plane', 'beginRoot', 'endRoot', 'tableRoot', 'outputTable',
  'operands', 'operandsAt', 'depth', 'queues', 'columns', 'restart', 'totals', 'partialsPerGroup',
  'leg', 'takesAll', 'blanks', 'leastTries', 'mostTries', 'allTries', 'ownTries', 'mark', 'haltsAtFailure', 'rows',
  'slice', 'tile', 'standardsAt', 'zero',
] as const;
const PLACES = new Map<string, number>(FIELDS.map((name, at) => [name, at]));
const FIXED_AT = roundUpToMultiple(FIELDS.length + 1, 4);
/** Every adapter allows a binding 16 KiB of uniforms, at any multiple of 256 bytes. */
const UNIFORM_WORDS = 4 * TABLE_VECTORS;
const UNIFORM_ALIGNMENT = 64;
export const MAX_FIXED_VALUES = UNIFORM_WORDS - FIXED_AT;

export type Fields = Partial<Record<(typeof FIELDS)[number], number>>;

/** A run of 32-bit words in a buffer. */
export interface Span {
  readonly buffer: BufferName;
  readonly at: number;
  readonly words: number;
}

/** `table` holds the uniforms of all dispatches and the tables of all windows that are sent together. */
type Name = BufferName | 'staging';
const USAGES: Partial<Record<Name, number>> = {
  table: Flag.uniform,
  staging: Flag.mapRead,
  launch: Flag.storage | Flag.indirect,
};

type Command = (encoder: GPUCommandEncoder) => void;

/** What has been recorded and not sent. */
class Recording {
  readonly submits: Command[][] = [[]];
  readonly uniforms: [at: number, words: ArrayBuffer][] = [];
  readonly contents = new Map<BufferName, Uint32Array<ArrayBuffer>>();
  /** The words of each answer. */
  readonly answers: number[] = [];
  answerWords = 0;
  uniformWords = 0;
  tableAt?: number;
}

export const floatsOf = ({ buffer, byteOffset, length }: Uint32Array): Float32Array =>
  new Float32Array(buffer, byteOffset, length);

export class Workspace {
  private readonly buffers = new Map<Name, GPUBuffer>();
  private readonly textures = new Map<Name, Texels>();
  private readonly wanted = new Map<Name, number>();
  private readonly bindings = new Map<Pipeline, GPUBindGroup>();
  private uniforms = new Uint32Array(FIXED_AT);
  private table: Float32Array = new Float32Array(0);
  private data?: Float32Array<ArrayBuffer>;
  private dataSent?: Float32Array;
  private recording = new Recording();

  constructor(
    private readonly device: Device,
    private readonly meter = new PhaseTimer(),
  ) {}

  /** The words that the commands so far take to the device and back. */
  get load(): number {
    return this.recording.uniformWords + this.recording.answerWords;
  }

  /** Makes sure that a buffer has room. If it has to grow, it loses what earlier sendings left in it. */
  reserve(name: Name, words: number): void {
    this.wanted.set(name, Math.max(this.wanted.get(name) ?? 64, words));
  }

  setUniforms(fields: Fields): void {
    for (const name in fields) {
      const at = PLACES.get(name);
      if (at !== undefined) this.uniforms[at] = fields[name as keyof Fields] ?? this.uniforms[at];
    }
  }

  /** Also sets all fields to 0. */
  setNumbers(tol: number, fixed: readonly number[]): void {
    this.uniforms = new Uint32Array(FIXED_AT + fixed.length);
    floatsOf(this.uniforms).set(fixed, FIXED_AT);
    floatsOf(this.uniforms)[FIELDS.length] = tol;
  }

  setTable(numbers: Float32Array): void {
    this.table = numbers;
    this.recording.tableAt = undefined;
  }

  /** They hold for all commands that are sent with them, and later ones. */
  setOperands(words: Uint32Array<ArrayBuffer>): void {
    this.fill('operands', words);
  }

  /** Likewise the start of any buffer. */
  fill(name: BufferName, words: Uint32Array<ArrayBuffer>): void {
    this.reserve(name, words.length);
    this.recording.contents.set(name, words);
  }

  /** It holds likewise, and is sent only when it changes. */
  setData(numbers: Float32Array<ArrayBuffer>): void {
    this.reserve('data', numbers.length);
    this.data = numbers;
  }

  clear({ buffer, at, words }: Span): void {
    this.reserve(buffer, at + words);
    this.record((encoder) => encoder.clearBuffer(this.buffer(buffer), 4 * at, 4 * words));
  }

  copy({ buffer, at, words }: Span, target: BufferName, to: number): void {
    this.record((encoder) =>
      encoder.copyBufferToBuffer(this.buffer(buffer), 4 * at, this.buffer(target), 4 * to, 4 * words),
    );
  }

  /** Without `invocations`, it has the size that `steer.wgsl` last worked out. */
  dispatch(compiled: Pipeline, invocations?: number, rows = 1): void {
    const { buffers } = compiled.kernel;
    const offsets = [this.upload(this.uniforms)];
    if (buffers.includes('table')) offsets.push((this.recording.tableAt ??= this.upload(this.table)));
    for (const name of buffers) this.reserve(name, 0);
    this.record((encoder) => {
      const pass = encoder.beginComputePass();
      pass.setPipeline(compiled.pipeline);
      pass.setBindGroup(0, this.bindings.get(compiled) ?? this.bind(compiled), offsets);
      if (invocations === undefined) pass.dispatchWorkgroupsIndirect(this.buffer('launch'), 0);
      else pass.dispatchWorkgroups(Math.ceil(invocations / WORKGROUP_SIZE), rows);
      pass.end();
    });
  }

  /** The spans as they are at this point, one after the other, will be one of the answers of `send`. */
  ask(spans: readonly Span[]): void {
    const { recording } = this;
    for (const { buffer, at, words } of spans) {
      const to = recording.answerWords;
      recording.answerWords += words;
      this.record((encoder) =>
        encoder.copyBufferToBuffer(this.buffer(buffer), 4 * at, this.buffer('staging'), 4 * to, 4 * words),
      );
    }
    recording.answers.push(total(spans.map(({ words }) => words)));
    this.reserve('staging', recording.answerWords);
  }

  /** Later commands go in another submit. */
  cut(): void {
    this.recording.submits.push([]);
  }

  /** Sends the commands, and waits for the answers. `milliseconds` is the time that the device took. */
  async send(signal?: AbortSignal): Promise<{ answers: Uint32Array[]; milliseconds: number }> {
    const { device, recording, meter } = this;
    const bytes = 4 * recording.answerWords;
    this.discard();
    try {
      const [submits, invalid] = device.guarded(() => this.encode(recording));
      invalid.catch(() => {});
      const staging = this.buffer('staging');
      const milliseconds = await device.inTurn(() =>
        meter.during('device', async () => {
          signal?.throwIfAborted();
          const [, refused] = device.guarded(() => submits.forEach((commands) => device.gpu.queue.submit([commands])));
          meter.submits += submits.length;
          meter.readBacks++;
          const [first, second] = await device.wait(
            Promise.all([invalid, refused, staging.mapAsync(Flag.mapRead, 0, bytes)]),
          );
          if (first ?? second) throw first ?? second;
        }),
      );
      const words = new Uint32Array(staging.getMappedRange(0, bytes).slice(0));
      staging.unmap();
      let at = 0;
      return { answers: recording.answers.map((length) => words.subarray(at, (at += length))), milliseconds };
    } catch (cause) {
      throw signal?.aborted && cause === signal.reason ? cause : await device.explain(cause);
    }
  }

  async read(spans: readonly Span[]): Promise<Uint32Array> {
    this.ask(spans);
    return (await this.send()).answers.pop() as Uint32Array;
  }

  /** Forgets the commands that were not sent. */
  discard(): void {
    this.recording = new Recording();
  }

  destroy(): void {
    for (const buffer of this.buffers.values()) buffer.destroy();
    for (const { texture } of this.textures.values()) texture.destroy();
  }

  private buffer(name: Name): GPUBuffer {
    return this.buffers.get(name) as GPUBuffer;
  }

  private record(command: Command): void {
    this.recording.submits.at(-1)?.push(command);
  }

  /** Returns the offset in bytes at which to bind them. */
  private upload(words: Uint32Array | Float32Array): number {
    const at = this.recording.uniformWords;
    this.recording.uniforms.push([at, words.slice().buffer]);
    this.recording.uniformWords += roundUpToMultiple(words.length, UNIFORM_ALIGNMENT);
    this.reserve('table', at + UNIFORM_WORDS);
    return 4 * at;
  }

  private grow(name: Name, words: number): void {
    const [{ gpu }, format, texels] = [this.device, FORMATS[name], this.textures.get(name)];
    if ((texels?.words ?? (this.buffers.get(name)?.size ?? 0) / 4) >= words) return;
    (texels?.texture ?? this.buffers.get(name))?.destroy();
    this.bindings.clear();
    const usage = Flag.copyTarget | (USAGES[name] ?? Flag.storage | Flag.copySource);
    if (format) this.textures.set(name, new Texels(gpu, words, format));
    else this.buffers.set(name, gpu.createBuffer({ size: 4 * 2 ** Math.ceil(Math.log2(words)), usage }));
  }

  private encode({ submits, uniforms, uniformWords, contents }: Recording): GPUCommandBuffer[] {
    const { gpu } = this.device;
    for (const [name, words] of this.wanted) this.grow(name, words);
    const packed = new Uint32Array(uniformWords);
    for (const [at, words] of uniforms) packed.set(new Uint32Array(words), at);
    if (uniformWords) gpu.queue.writeBuffer(this.buffer('table'), 0, packed);
    for (const [name, words] of contents) {
      if (FORMATS[name]) this.textures.get(name)?.write(words);
      else gpu.queue.writeBuffer(this.buffer(name), 0, words);
    }
    if (this.data && this.data !== this.dataSent) gpu.queue.writeBuffer(this.buffer('data'), 0, this.data);
    this.dataSent = this.data;
    return submits.map((commands) => {
      const encoder = gpu.createCommandEncoder();
      for (const command of commands) command(encoder);
      return encoder.finish();
    });
  }

  private bind(compiled: Pipeline): GPUBindGroup {
    const entry = (binding: number, name: BufferName): GPUBindGroupEntry => ({
      binding,
      resource: this.textures.get(name)?.texture.createView() ?? {
        buffer: this.buffer(name),
        ...(name === 'table' && { size: 4 * UNIFORM_WORDS }),
      },
    });
    const entries = [
      entry(0, 'table'),
      ...compiled.kernel.buffers.map((name) => entry(1 + BUFFERS.indexOf(name), name)),
    ];
    const group = this.device.gpu.createBindGroup({ layout: compiled.layout, entries });
    this.bindings.set(compiled, group);
    return group;
  }
}
