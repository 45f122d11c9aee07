import wgsl from '../../shaders/independent.wgsl';
import { mirrored } from './mirrored.js';
import { sobol } from './sobol.js';
import type { NoiseSource } from './source.js';
import { PathNoise } from './brownian-tree.js';

/** Each path has Philox counters of its own. */
export const independent: NoiseSource = {
  name: 'independent',
  sampleSize: 1,
  roundUpPaths: Math.ceil,
  open: (noises, seed) => new PathNoise(noises, seed),
  wgsl,
};

const SOURCES: readonly NoiseSource[] = [independent, mirrored, sobol];

export const sourceNamed = (name: string): NoiseSource => SOURCES.find((source) => source.name === name) as NoiseSource;
