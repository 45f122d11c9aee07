/**
 * Records the GPU commands that fill the histograms of a window (a stretch of the time grid). The device counts the
 * values of all lanes (paths) and finds their range. A majority vote (`statistics/tallies.ts`) takes its values one
 * after another, so the host holds it, among some lanes whose values it reads back.
 */
import { BINS } from '../../statistics/bins.js';
import { sumsPerOperand, type Reduction } from '../../statistics/reduction.js';
import { GROUP, type Standardisation, type Sums } from '../../statistics/sums.js';
import { addRange, castVote, RANGES, RECORD_LENGTH, VOTES } from '../../statistics/tallies.js';
import { clamp, roundUpToMultiple, upTo } from '../../util/numbers.js';
import { countPaths, type Range } from '../../util/path-ranges.js';
import type { Chunk } from './chunk.js';
import type { Window } from './schedule.js';
import { asFloats, type Span } from './workspace.js';

/**
 * The first `initial` groups of 4,096 paths vote, and after them one group in every `period`, so that the host keeps up
 * with the device. The choice does not depend on how a run is cut into chunks or shards. The initial groups suffice for
 * an atom with a probability of about 1e-4.
 */
const VOTING_GROUPS = { initial: 32, period: 32 };

/** One histogram of a window. */
interface WindowHistogram {
  /** Its index among all the histograms of the run. */
  readonly index: number;
  /** The row of the `values` buffer that it counts. */
  readonly row: number;
  standardise(value: number): number;
}

function histogramsOf(
  { job: { channels } }: Chunk,
  { firstOutput, outputs }: Window,
  { operands }: Reduction,
  { shifts, units }: Standardisation,
): WindowHistogram[] {
  return upTo(outputs).flatMap((output) =>
    operands.map(([channel], operand): WindowHistogram => {
      const cell = (firstOutput + output) * channels + channel;
      const [shift, unit] = [shifts[cell], units[cell]];
      return {
        index: (firstOutput + output) * operands.length + operand,
        row: output * channels + channel,
        standardise: (value) => (value - shift) / unit,
      };
    }),
  );
}

/** Returns the value that `widen_range` in `shaders/histogram.wgsl` has turned into an ordered key. */
function valueOfKey(key: number): number {
  return asFloats(Uint32Array.of(key >>> 31 ? key & 0x7fffffff : ~key))[0];
}

/** Returns the ranges of a chunk's lanes that vote. */
function votingLanes({ first, count }: Range): Range[] {
  const { initial, period } = VOTING_GROUPS;
  const initialLanes = clamp(initial * GROUP - first, 0, count);
  const ranges = initialLanes ? [{ first: 0, count: initialLanes }] : [];
  const stride = period * GROUP;
  for (let lane = roundUpToMultiple(first + initialLanes, stride) - first; lane < count; lane += stride)
    ranges.push({ first: lane, count: Math.min(GROUP, count - lane) });
  return ranges;
}

/** Records the read-back of the voting lanes' values, which then vote. */
function recordVotes(chunk: Chunk, histograms: readonly WindowHistogram[], votes: Float64Array): void {
  const lanes = votingLanes(chunk.range);
  const voters = countPaths(lanes);
  if (!voters) return;
  const spans = histograms.flatMap(({ row }) =>
    lanes.map(({ first, count }): Span => ({ buffer: 'values', at: row * chunk.range.count + first, words: count })),
  );
  chunk.roundTrip.readBack(spans, (words) => {
    // The device stores values with their bits inverted, so that a lane without a value reads as NaN.
    const values = asFloats(words.map((word) => ~word));
    for (const [i, { index, standardise }] of histograms.entries()) {
      for (let at = i * voters; at < (i + 1) * voters; at++)
        if (!Number.isNaN(values[at])) castVote(votes, index, standardise(values[at]));
    }
  });
}

/** Records the filling of a binned reduction's histograms and tallies, which go into `terms` when they are read back. */
export async function recordHistograms(
  chunk: Chunk,
  window: Window,
  reduction: Reduction,
  { terms }: Sums,
  standardisation: Standardisation,
): Promise<void> {
  const { workspace, kernels } = chunk.context;
  const histograms = histogramsOf(chunk, window, reduction, standardisation);
  const width = sumsPerOperand(reduction);
  const countWords = histograms.length * width;
  const bins: Span = { buffer: 'bins', at: 0, words: countWords + 2 * histograms.length };
  workspace.clear(bins);
  workspace.setUniforms({ itemCount: countWords });
  workspace.dispatch(await kernels.reduction(reduction), chunk.range.count, histograms.length);
  chunk.roundTrip.readBack([bins], (words) => {
    terms[reduction.key].set(words.subarray(0, countWords), window.firstOutput * reduction.operands.length * width);
    for (const [i, { index, standardise }] of histograms.entries()) {
      let paths = 0;
      for (let bin = 0; bin < BINS; bin++) paths += words[i * width + bin];
      const keys = [~words[countWords + 2 * i], words[countWords + 2 * i + 1]];
      const [low, high] = keys.map((key) => standardise(valueOfKey(key)));
      if (paths) addRange(terms[RANGES], RECORD_LENGTH * index, low, high, paths);
    }
  });
  if (terms[VOTES].length) recordVotes(chunk, histograms, terms[VOTES]);
}
