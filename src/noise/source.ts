/**
 * Defines the interface of a noise source, which is a way of giving each path its random numbers. `sources.ts` lists
 * them.
 */
import type { PathNoise } from './brownian-tree.js';
import type { SobolBridge } from './sobol-bridge.js';

/** A noise source has one implementation for the CPU and one for GPU kernels, which must give the same numbers. */
export interface NoiseSource {
  readonly name: string;
  /**
   * The number of consecutive paths that depend on each other and so form one independent sample. It is a power of two.
   */
  readonly sampleSize: number;
  /**
   * For quasi-random points, the number of independent randomisations. Paths are assigned to them in rotation, and all
   * paths in one of them depend on each other. A source with scrambles needs a `SobolBridge`.
   */
  readonly scrambles?: number;
  /** Rounds a number of paths up to the next size of ensemble that the source can produce. */
  roundUpPaths(paths: number): number;
  /**
   * Creates the CPU's generator for a model with `noises` Brownian motions. `bridge` says which of a path's random
   * numbers each coordinate of a quasi-random point supplies.
   */
  open(noises: number, seed: number, bridge?: SobolBridge): PathNoise;
  /**
   * The WGSL implementation. It defines the type `Path` and the functions that `shaders/brownian-tree.wgsl` calls with
   * it.
   */
  readonly wgsl: string;
}
