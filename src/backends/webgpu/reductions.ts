/**
 * Records the GPU commands that turn the values observed in a window (a stretch of the time grid) into statistics, and
 * adds their results to the sums of a chunk of paths. The device sums each group of lanes (paths) in f32, and the host
 * adds the groups of each parameter set in f64. `histograms.ts` handles the histograms.
 *
 * A reduction describes the sums of one statistic: for each operand, which is a list of channels (observables or their
 * sensitivities), it has rows of four terms. See `statistics/reduction.ts`.
 */
import { cellCount } from '../../compile/job.js';
import { SCRAMBLES } from '../../noise/sobol-points.js';
import { perScrambleKey, sumsPerOperand, type Reduction } from '../../statistics/reduction.js';
import type { Sums } from '../../statistics/sums.js';
import type { ParameterSet } from '../backend.js';
import type { Chunk, FastStepperSums } from './chunk.js';
import { recordHistograms } from './histograms.js';
import { inverseUnit } from './inverse-unit.js';
import { lanesPerPartialSum, standardisesFromOperands, type KernelJob } from './kernel-sources.js';
import type { Window } from './schedule.js';
import { asFloats } from './workspace.js';

/**
 * Returns the sums of one of the chunk's groups at a window's last output. It may be called once those have been read
 * back.
 */
export type GroupTerms = (group: number) => Sums['terms'];

function operandChannels(reductions: readonly Reduction[]): number[] {
  return reductions.flatMap(({ operands }) => operands.flat());
}

/**
 * Returns the contents that `recordReductions` expects in the `operands` buffer. They are the channels of all operands.
 * Unless the uniform table has them, these are followed by the shift and the reciprocal unit of every channel at every
 * output, for each parameter set.
 */
export function operandWords(
  job: KernelJob,
  reductions: readonly Reduction[],
  sets: readonly ParameterSet[],
): Uint32Array<ArrayBuffer> {
  const channels = operandChannels(reductions);
  const cells = standardisesFromOperands(job) ? cellCount(job) : 0;
  const words = new Uint32Array(channels.length + 2 * cells * sets.length);
  words.set(channels);
  const floats = asFloats(words);
  let at = channels.length;
  for (const { standardisation } of sets) {
    for (let cell = 0; cell < cells; cell++) {
      floats[at++] = standardisation.shifts[cell];
      floats[at++] = inverseUnit(standardisation.units[cell]);
    }
  }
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
  const { planeLength, groupLanes } = chunk.layout;
  const rows = outputs * reduction.operands.length * reduction.rows.length;
  const totalCount = (rows * planeLength) / groupLanes;
  const lanesPerSum = fastStepperSums?.lanesPerSum ?? lanesPerPartialSum(chunk.job);
  workspace.setUniforms({ itemCount: totalCount, partialsPerGroup: groupLanes / lanesPerSum });
  // First form partial sums over a few lanes each. If the fast stepper has done that while stepping, only the lanes
  // that it deferred to the adaptive stepper remain to be added.
  if (!fastStepperSums) {
    const sumsPerRow = planeLength / lanesPerSum;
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
 * randomisation) of the Sobol points. The `termCount` results for a scramble are written to the set's entry of
 * `targets`, where the scrambles are `scrambleStride` apart.
 */
async function recordScrambleSums(
  chunk: Chunk,
  termCount: number,
  targets: readonly Float64Array[],
  scrambleStride: number,
): Promise<void> {
  const { workspace, kernels } = chunk.context;
  const rows = termCount / 4;
  const span = { buffer: 'totals', at: 0, words: targets.length * termCount * SCRAMBLES } as const;
  workspace.reserve('totals', span.words);
  workspace.setUniforms({ itemCount: rows });
  workspace.dispatch(await kernels.get('scrambleSums'), rows * SCRAMBLES, targets.length);
  chunk.roundTrip.readBack([span], (words) => {
    for (const [set, target] of targets.entries()) {
      const totals = asFloats(words).subarray(set * termCount * SCRAMBLES);
      for (let scramble = 0; scramble < SCRAMBLES; scramble++) {
        for (let term = 0; term < termCount; term++) {
          target[scramble * scrambleStride + term] = totals[totalIndex(term, scramble, SCRAMBLES)];
        }
      }
    }
  });
}

/**
 * Adds the totals of each set's groups to its entry of `targets`, from the index `firstTerm` on. This is the only loop
 * on the host that grows with the number of paths.
 */
function addGroupTotals(
  { layout }: Chunk,
  totals: Float32Array,
  targets: readonly Float64Array[],
  firstTerm: number,
): void {
  const groupCount = layout.planeLength / layout.groupLanes;
  const groupsPerSet = layout.setLanes / layout.groupLanes;
  const termCount = totals.length / groupCount;
  for (const [set, target] of targets.entries()) {
    for (let term = 0; term < termCount; term++) {
      const start = totalIndex(term, set * groupsPerSet, groupCount);
      const end = start + 4 * groupsPerSet;
      let sum = 0;
      for (let at = start; at < end; at += 4) sum += totals[at];
      target[firstTerm + term] += sum;
    }
  }
}

/**
 * Records the commands for all reductions at a window's outputs. The results go into the `sums` of each parameter set
 * when they are read back.
 */
export async function recordReductions(
  chunk: Chunk,
  window: Window,
  reductions: readonly Reduction[],
  sets: readonly ParameterSet[],
  sums: readonly Sums[],
  fastStepperSums?: FastStepperSums,
): Promise<GroupTerms> {
  const { workspace } = chunk.context;
  const groupCount = chunk.layout.planeLength / chunk.layout.groupLanes;
  const lastOutputTerms: [key: string, termsOf: (group: number) => Float64Array][] = [];
  const standardisationAt = operandChannels(reductions).length + 2 * window.firstOutput * chunk.job.channels;
  workspace.setUniforms({ standardisationAt });

  let operandsAt = 0;
  for (const reduction of reductions) {
    const { key, operands } = reduction;
    const termsPerOutput = operands.length * sumsPerOperand(reduction);
    const termCount = window.outputs * termsPerOutput;
    const firstTerm = window.firstOutput * termsPerOutput;
    workspace.setUniforms({ operandCount: operands.length, operandsAt });
    operandsAt += operands.length * operands[0].length;
    if (reduction.binned) {
      await recordHistograms(chunk, window, reduction, sets, sums);
      continue;
    }

    const targets = sums.map(({ terms }) => terms[key]);
    await recordGroupSums(chunk, window, reduction, fastStepperSums, (totals) => {
      addGroupTotals(chunk, totals, targets, firstTerm);
      const lastOutputAt = termCount - termsPerOutput;
      const termsOf = (group: number): Float64Array =>
        new Float64Array(termsPerOutput).map((_, i) => totals[totalIndex(lastOutputAt + i, group, groupCount)]);
      lastOutputTerms.push([key, termsOf]);
    });
    if (chunk.job.noise.scrambles) {
      const byScramble = sums.map(({ terms }) => terms[perScrambleKey(key)].subarray(firstTerm));
      await recordScrambleSums(chunk, termCount, byScramble, targets[0].length);
    }
  }
  return (group) => Object.fromEntries(lastOutputTerms.map(([key, termsOf]) => [key, termsOf(group)]));
}
