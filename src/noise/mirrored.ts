/**
 * Antithetic sampling. Paths 2k and 2k + 1 both use the random numbers of independent path k, but the second path
 * negates every normal variate and replaces every uniform u by 1 - u.
 */
import wgsl from '../../shaders/mirrored.wgsl';
import { roundUpToMultiple } from '../util/numbers.js';
import { PathNoise } from './brownian-tree.js';
import type { NoiseSource } from './source.js';

class MirroredNoise extends PathNoise {
  /** This is 1 for the first path of a pair, and -1 for the second. */
  private sign = 1;

  override choosePath(index: number): void {
    super.choosePath(Math.floor(index / 2));
    this.sign = index % 2 ? -1 : 1;
  }

  protected override normalScale(scale: number): number {
    return this.sign * scale;
  }

  protected override uniformBits(streamId: number, position: number): number {
    const bits = super.uniformBits(streamId, position);
    // A uniform variate is its word read as a binary fraction, so inverting the bits turns u into 1 - u.
    return this.sign < 0 ? ~bits : bits;
  }
}

/** The noise source for `--antithetic`. */
export const mirrored: NoiseSource = {
  name: 'mirrored',
  sampleSize: 2,
  roundUpPaths: (paths) => roundUpToMultiple(paths, 2),
  open: (noises, seed) => new MirroredNoise(noises, seed),
  wgsl,
};
