/** Antithetic pairs: path 2k + 1 is the mirror image of path 2k, and both use the counters of k. */
import wgsl from '../../shaders/mirrored.wgsl';
import { roundUpToMultiple } from '../util/numbers.js';
import type { NoiseSource } from './source.js';
import { PathNoise } from './brownian-tree.js';

class MirroredNoise extends PathNoise {
  private sign = 1;

  override choosePath(index: number): void {
    super.choosePath(Math.floor(index / 2));
    this.sign = index % 2 ? -1 : 1;
  }

  protected override normalScale(scale: number): number {
    return this.sign * scale;
  }

  protected override uniformBits(from: number, position: number): number {
    return super.uniformBits(from, position) ^ (this.sign < 0 ? ~0 : 0);
  }
}

export const mirrored: NoiseSource = {
  name: 'mirrored',
  sampleSize: 2,
  roundUpPaths: (paths) => roundUpToMultiple(paths, 2),
  open: (noises, seed) => new MirroredNoise(noises, seed),
  wgsl,
};
