/** A run of words in a texture, row after row, as `shaders/scratch-memory.wgsl` and `points.wgsl` read it. */
import { TEXELS } from './kernel-sources.js';

/** `GPUTextureUsage.COPY_DST` and `STORAGE_BINDING`. */
const USAGE = 2 | 8;

export class Texels {
  readonly words: number;
  readonly texture: GPUTexture;

  constructor(
    private readonly gpu: GPUDevice,
    words: number,
    format: GPUTextureFormat,
  ) {
    const rows = Math.ceil(words / TEXELS);
    this.words = rows * TEXELS;
    this.texture = gpu.createTexture({ size: [TEXELS, rows], format, usage: USAGE });
  }

  /** From the start. The rest of the last row is lost. */
  write(words: Uint32Array): void {
    const rows = Math.ceil(words.length / TEXELS);
    const whole = new Uint32Array(rows * TEXELS);
    whole.set(words);
    this.gpu.queue.writeTexture({ texture: this.texture }, whole, { bytesPerRow: 4 * TEXELS }, [TEXELS, rows]);
  }
}
