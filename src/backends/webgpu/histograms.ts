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
import type { ParameterSet } from '../backend.js';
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

/** Records the read-back of the voting lanes' values, which then vote. Both lists have an entry for each set. */
function recordVotes(chunk: Chunk, histograms: readonly (readonly WindowHistogram[])[], sums: readonly Sums[]): void {
  const { range, layout } = chunk;
  const voting = votingLanes(range);
  const voters = countPaths(voting);
  if (!voters) return;
  // If every path votes, one copy takes a whole row, with the unused lanes between the sets.
  const takesWholeRows = voters === range.count;
  const lanes = takesWholeRows
    ? [{ first: 0, count: layout.lanes }]
    : sums.flatMap((_, set) => voting.map(({ first, count }) => ({ first: set * layout.setLanes + first, count })));
  const [rowLength, setStride] = [countPaths(lanes), takesWholeRows ? layout.setLanes : voters];
  const spans = histograms[0].flatMap(({ row }) =>
    lanes.map(({ first, count }): Span => ({ buffer: 'values', at: row * layout.lanes + first, words: count })),
  );
  chunk.roundTrip.readBack(spans, (words) => {
    // The device stores values with their bits inverted, so that a lane without a value reads as NaN.
    const values = asFloats(words.map((word) => ~word));
    for (const [set, { terms }] of sums.entries()) {
      for (const [i, { index, standardise }] of histograms[set].entries()) {
        const start = i * rowLength + set * setStride;
        for (let at = start; at < start + voters; at++)
          if (!Number.isNaN(values[at])) castVote(terms[VOTES], index, standardise(values[at]));
      }
    }
  });
}

/**
 * Records the filling of a binned reduction's histograms and tallies, which go into the `sums` of each parameter set
 * when they are read back.
 */
export async function recordHistograms(
  chunk: Chunk,
  window: Window,
  reduction: Reduction,
  sets: readonly ParameterSet[],
  sums: readonly Sums[],
): Promise<void> {
  const { workspace, kernels } = chunk.context;
  const histograms = sets.map(({ standardisation }) => histogramsOf(chunk, window, reduction, standardisation));
  const perSet = histograms[0].length;
  const width = sumsPerOperand(reduction);
  const countWords = sets.length * perSet * width;
  const bins: Span = { buffer: 'bins', at: 0, words: countWords + 2 * sets.length * perSet };
  workspace.clear(bins);
  workspace.setUniforms({ itemCount: countWords, rows: perSet });
  workspace.dispatch(await kernels.reduction(reduction), chunk.layout.lanes, perSet);
  chunk.roundTrip.readBack([bins], (words) => {
    for (const [set, { terms }] of sums.entries()) {
      const counts = words.subarray(set * perSet * width, (set + 1) * perSet * width);
      terms[reduction.key].set(counts, window.firstOutput * reduction.operands.length * width);
      for (const [i, { index, standardise }] of histograms[set].entries()) {
        let paths = 0;
        for (let bin = 0; bin < BINS; bin++) paths += counts[i * width + bin];
        const rangeAt = countWords + 2 * (set * perSet + i);
        const [low, high] = [~words[rangeAt], words[rangeAt + 1]].map((key) => standardise(valueOfKey(key)));
        if (paths) addRange(terms[RANGES], RECORD_LENGTH * index, low, high, paths);
      }
    }
  });
  if (sums[0].terms[VOTES].length) recordVotes(chunk, histograms, sums);
}
