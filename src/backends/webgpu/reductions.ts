/**
 * Records the GPU commands that turn the values observed in a window (a stretch of the time grid) into statistics, and
 * adds their results to the sums of a chunk of paths. The device sums each group of 4,096 lanes (paths) in f32, and the
 * host adds the groups in f64. `histograms.ts` handles the histograms.
 *
 * A reduction describes the sums of one statistic: for each operand, which is a list of channels (observables or their
 * sensitivities), it has rows of four terms. See `statistics/reduction.ts`.
 */
import type { Job } from '../../compile/job.js';
import { SCRAMBLES } from '../../noise/sobol-points.js';
import { perScrambleKey, sumsPerOperand, type Reduction } from '../../statistics/reduction.js';
import { GROUP, type Standardisation, type Sums } from '../../statistics/sums.js';
import type { Chunk, FastStepperSums } from './chunk.js';
import { recordHistograms } from './histograms.js';
import { inverseUnit } from './inverse-unit.js';
import { LANES_PER_PARTIAL_SUM } from './kernel-sources.js';
import type { Window } from './schedule.js';
import { asFloats } from './workspace.js';

/** Returns the sums of one group at a window's last output. It may be called once those have been read back. */
export type GroupTerms = (group: number) => Sums['terms'];

function operandChannels(reductions: readonly Reduction[]): number[] {
  return reductions.flatMap(({ operands }) => operands.flat());
}

/**
 * Returns the contents that `recordReductions` expects in the `operands` buffer. They are the channels of all operands.
 * For a large program, these are followed by the shift and the reciprocal unit of every channel at every output.
 */
export function operandWords(
  { program }: Job,
  reductions: readonly Reduction[],
  { shifts, units }: Standardisation,
): Uint32Array<ArrayBuffer> {
  const channels = operandChannels(reductions);
  const standardisation = program.usesLoops
    ? Array.from(shifts).flatMap((shift, cell) => [shift, inverseUnit(units[cell])])
    : [];
  const words = new Uint32Array(channels.length + standardisation.length);
  words.set(channels);
  asFloats(words).set(standardisation, channels.length);
  return words;
}

/**
 * Returns the index of a term in the device's totals. Those have a vector of four terms for each row and each of
 * `partCount` parts, where the parts are either groups or scrambles.
 */
function totalIndex(term: number, part: number, partCount: number): number {
  return 4 * ((term >> 2) * partCount + part) + (term & 3);
}

/** Records the summation of a reduction within each group. `listener` gets the totals. */
async function recordGroupSums(
  chunk: Chunk,
  { outputs }: Window,
  reduction: Reduction,
  fastStepperSums: FastStepperSums | undefined,
  listener: (totals: Float32Array) => void,
): Promise<void> {
  const { workspace, kernels } = chunk.context;
  const { planeLength } = chunk;
  const rows = outputs * reduction.operands.length * reduction.rows.length;
  const totalCount = (rows * planeLength) / GROUP;
  const lanesPerSum = fastStepperSums?.lanesPerSum ?? LANES_PER_PARTIAL_SUM;
  workspace.setUniforms({ itemCount: totalCount, partialsPerGroup: GROUP / lanesPerSum });
  // First form partial sums over a few lanes each. If the fast stepper has done that while stepping, only the lanes
  // that it deferred to the adaptive stepper remain to be added.
  if (!fastStepperSums) {
    const sumsPerRow = planeLength / LANES_PER_PARTIAL_SUM;
    workspace.reserve('partials', 4 * rows * sumsPerRow);
    workspace.dispatch(await kernels.reduction(reduction), sumsPerRow, outputs * reduction.operands.length);
  } else if (fastStepperSums.mayLackLanes) {
    workspace.dispatch(await kernels.reduction(reduction, true));
  }
  workspace.reserve('totals', 4 * totalCount);
  workspace.dispatch(await kernels.get('groupSums'), totalCount);
  chunk.roundTrip.readBack([{ buffer: 'totals', at: 0, words: 4 * totalCount }], (words) => listener(asFloats(words)));
}

/**
 * Records a second summation of the partial sums that `recordGroupSums` used, this time for each scramble (independent
 * randomisation) of the Sobol points. The `termCount` results for a scramble are written to `target`, where the
 * scrambles are `scrambleStride` apart.
 */
async function recordScrambleSums(
  chunk: Chunk,
  termCount: number,
  target: Float64Array,
  scrambleStride: number,
): Promise<void> {
  const { workspace, kernels } = chunk.context;
  const rows = termCount / 4;
  workspace.reserve('totals', termCount * SCRAMBLES);
  workspace.setUniforms({ itemCount: rows });
  workspace.dispatch(await kernels.get('scrambleSums'), rows * SCRAMBLES);
  chunk.roundTrip.readBack([{ buffer: 'totals', at: 0, words: termCount * SCRAMBLES }], (words) => {
    const totals = asFloats(words);
    for (let scramble = 0; scramble < SCRAMBLES; scramble++) {
      for (let term = 0; term < termCount; term++) {
        target[scramble * scrambleStride + term] = totals[totalIndex(term, scramble, SCRAMBLES)];
      }
    }
  });
}

/** Adds the totals of all groups to `target`. This is the only loop on the host that grows with the number of paths. */
function addGroupTotals(target: Float64Array, totals: Float32Array, groupCount: number): void {
  const termCount = totals.length / groupCount;
  for (let term = 0; term < termCount; term++) {
    const start = totalIndex(term, 0, groupCount);
    const end = start + 4 * groupCount;
    let sum = 0;
    for (let at = start; at < end; at += 4) sum += totals[at];
    target[term] += sum;
  }
}

/**
 * Records the commands for all reductions at a window's outputs. The results go into `sums` when they are read back.
 */
export async function recordReductions(
  chunk: Chunk,
  window: Window,
  reductions: readonly Reduction[],
  sums: Sums,
  standardisation: Standardisation,
  fastStepperSums?: FastStepperSums,
): Promise<GroupTerms> {
  const { workspace } = chunk.context;
  const groupCount = chunk.planeLength / GROUP;
  const lastOutputTerms: [key: string, termsOf: (group: number) => Float64Array][] = [];
  const standardisationAt = operandChannels(reductions).length + 2 * window.firstOutput * chunk.job.channels;
  workspace.setUniforms({ standardisationAt });

  let operandsAt = 0;
  for (const reduction of reductions) {
    const { key, operands } = reduction;
    const termsPerOutput = operands.length * sumsPerOperand(reduction);
    const termCount = window.outputs * termsPerOutput;
    const firstTerm = window.firstOutput * termsPerOutput;
    const target = sums.terms[key].subarray(firstTerm);
    workspace.setUniforms({ operandCount: operands.length, operandsAt });
    operandsAt += operands.length * operands[0].length;
    if (reduction.binned) {
      await recordHistograms(chunk, window, reduction, sums, standardisation);
      continue;
    }

    await recordGroupSums(chunk, window, reduction, fastStepperSums, (totals) => {
      addGroupTotals(target, totals, groupCount);
      const lastOutputAt = termCount - termsPerOutput;
      const termsOf = (group: number): Float64Array =>
        new Float64Array(termsPerOutput).map((_, i) => totals[totalIndex(lastOutputAt + i, group, groupCount)]);
      lastOutputTerms.push([key, termsOf]);
    });
    const sumsByScramble = sums.terms[perScrambleKey(key)];
    if (sumsByScramble) {
      await recordScrambleSums(chunk, termCount, sumsByScramble.subarray(firstTerm), sums.terms[key].length);
    }
  }
  return (group) => Object.fromEntries(lastOutputTerms.map(([key, termsOf]) => [key, termsOf(group)]));
}
