/** Lists the noise sources, and defines the default one. */
import wgsl from '../../shaders/independent.wgsl';
import { PathNoise } from './brownian-tree.js';
import { mirrored } from './mirrored.js';
import { sobol } from './sobol.js';
import type { NoiseSource } from './source.js';

/** Plain Monte Carlo sampling, in which every path has its own Philox counters. */
export const independent: NoiseSource = {
  name: 'independent',
  sampleSize: 1,
  roundUpPaths: Math.ceil,
  open: (noises, seed) => new PathNoise(noises, seed),
  wgsl,
};

const SOURCES: readonly NoiseSource[] = [independent, mirrored, sobol];

/** Returns the source with this name, which must be the name of one of them. */
export const sourceNamed = (name: string): NoiseSource => SOURCES.find((source) => source.name === name) as NoiseSource;
