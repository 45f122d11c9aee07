/** The `prepared` job, which measures what one more price costs in a process that has already computed one. */
import { matchesSweep } from './answers.js';
import { sdegpuBuild } from './contenders.js';
import { hestonCallMoments } from './heston-moments.js';
import type { Contender, Job } from './job.js';

const STEP = 1 / 32;
const PATHS = 4096;
const LARGE_PATHS = 2 ** 20;

/** Returns `count` evenly spaced spot prices from 80 to 120. An odd count includes 100, where the price is known. */
const spotPrices = (count: number): number[] => Array.from({ length: count }, (_, i) => 80 + (40 * i) / (count - 1));

/** Returns a contender whose time is that of one call in repeated-price.js, scaled to `PATHS` paths. */
function repeatedPrice(label: string, call: 'prepare' | 'simulate', paths: number, spots: number[]): Contender {
  const timed = spots.length > 1 ? `the median of ${spots.length} calls` : 'one call';
  return {
    label,
    command: [process.execPath, 'bench/repeated-price.js', call, ...[paths, STEP, ...spots].map(String)],
    needs: [sdegpuBuild],
    check: matchesSweep(
      spots.map((S0) => ({ S0 })),
      (point) => hestonCallMoments(point, STEP),
    ),
    scaling: { factor: () => PATHS / paths, isTotal: true, note: `is timed by ${timed} in a warm process` },
  };
}

export const preparedJob: Job = {
  name: 'prepared',
  ours: repeatedPrice('`prepared.run` of 4,096 paths', 'prepare', PATHS, spotPrices(201)),
  comparisons: [
    {
      against: repeatedPrice('1/256 of `simulate` of 2^20 paths', 'simulate', LARGE_PATHS, [100]),
      measure: 'time',
      target: 3,
    },
    { against: repeatedPrice('`simulate` of 4,096 paths', 'simulate', PATHS, spotPrices(11)), measure: 'time' },
  ],
  note: 'each call prices `heston-call` on Sobol points with 32 steps',
};
