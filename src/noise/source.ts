import type { SobolBridge } from './sobol-bridge.js';
import type { PathNoise } from './brownian-tree.js';

/** A way to give each path its random numbers. */
export interface NoiseSource {
  readonly name: string;
  /** How many neighbouring paths depend on each other, and so make up one independent sample. A power of two. */
  readonly sampleSize: number;
  /** If all paths depend on each other but for this many sets, which take turns. Such a source has a bridge. */
  readonly scrambles?: number;
  /** The fewest paths from `paths` on that make a whole ensemble. */
  roundUpPaths(paths: number): number;
  open(noises: number, seed: number, bridge?: SobolBridge): PathNoise;
  /** The same for a kernel: `Path`, `path_of`, `own_scale`, `own_bits` and `own_normal`, for `shaders/brownian-tree.wgsl`. */
  readonly wgsl: string;
}
