/**
 * A GPU texture that serves as a plain array of 32-bit words, stored row after row. Software adapters read textures
 * much faster than buffers, so `shaders/scratch-memory.wgsl` and `shaders/sobol-storage.wgsl` use them there.
 */
import { TEXTURE_SIDE } from './kernel-sources.js';

/** `GPUTextureUsage.COPY_DST | GPUTextureUsage.STORAGE_BINDING`. Node does not have that global. */
const TEXTURE_USAGE = 2 | 8;

/** A texture with room for at least a given number of words. */
export class WordTexture {
  /** The number of words that the texture holds, which is a whole number of rows. */
  readonly words: number;
  readonly texture: GPUTexture;

  constructor(
    private readonly gpu: GPUDevice,
    minWords: number,
    format: GPUTextureFormat,
  ) {
    const rows = Math.ceil(minWords / TEXTURE_SIDE);
    this.words = rows * TEXTURE_SIDE;
    this.texture = gpu.createTexture({ size: [TEXTURE_SIDE, rows], format, usage: TEXTURE_USAGE });
  }

  /** Writes `words` at the start of the texture, and sets the rest of their last row to 0. */
  write(words: Uint32Array): void {
    const rows = Math.ceil(words.length / TEXTURE_SIDE);
    const padded = new Uint32Array(rows * TEXTURE_SIDE);
    padded.set(words);
    const size = [TEXTURE_SIDE, rows];
    this.gpu.queue.writeTexture({ texture: this.texture }, padded, { bytesPerRow: 4 * TEXTURE_SIDE }, size);
  }
}
