/** Adds a window's outputs to a chunk's sums: the device sums within groups, and the host adds these in f64. */
import { SCRAMBLES } from '../../noise/sobol-points.js';
import type { Job } from '../../compile/job.js';
import { sumsPerOperand, type Reduction, perScrambleKey } from '../../statistics/reduction.js';
import { GROUP, type Standardisation, type Sums } from '../../statistics/sums.js';
import type { Chunk, Summing } from './chunk.js';
import type { Window } from './schedule.js';
import { FOLD_TURNS } from './kernel-sources.js';
import { floatsOf } from './workspace.js';

/** The terms of a group at a window's last output, once the device has answered. */
export type GroupTerms = (group: number) => Sums['terms'];

const channelsOf = (reductions: readonly Reduction[]): number[] =>
  reductions.flatMap(({ operands }) => operands.flat());

/** The channels of all operands, as `reduce` expects them in the workspace; for a large program, then its standards. */
export function operandWords(
  { program }: Job,
  reductions: readonly Reduction[],
  by: Standardisation,
): Uint32Array<ArrayBuffer> {
  const channels = channelsOf(reductions);
  const standards = program.usesLoops
    ? Array.from(by.shifts).flatMap((shift, cell) => [shift, 1 / by.units[cell]])
    : [];
  const words = new Uint32Array(channels.length + standards.length);
  words.set(channels);
  floatsOf(words).set(standards, channels.length);
  return words;
}

/** `listener` gets four terms for each row and group. */
async function foldGroups(
  chunk: Chunk,
  { outputs }: Window,
  reduction: Reduction,
  summing: Summing | undefined,
  listener: (totals: Float32Array) => void,
): Promise<void> {
  const { workspace, kernels } = chunk.context;
  const rows = outputs * reduction.operands.length * reduction.rows.length;
  const totals = (rows * chunk.plane) / GROUP;
  workspace.setUniforms({ totals, partialsPerGroup: GROUP / (summing?.turns ?? FOLD_TURNS) });
  if (!summing) {
    workspace.reserve('partials', (4 * rows * chunk.plane) / FOLD_TURNS);
    workspace.dispatch(await kernels.reducer(reduction), chunk.plane / FOLD_TURNS, outputs * reduction.operands.length);
  } else if (summing.hasLeavers) workspace.dispatch(await kernels.reducer(reduction, true));
  workspace.reserve('totals', 4 * totals);
  workspace.dispatch(await kernels.get('gather'), totals);
  chunk.trip.ask([{ buffer: 'totals', at: 0, words: 4 * totals }], (words) => listener(floatsOf(words)));
}

/** Sums the partial sums that `foldGroups` left once more, by scramble. In `into`, scrambles are `size` apart. */
async function foldScrambles(chunk: Chunk, words: number, into: Float64Array, size: number): Promise<void> {
  const { workspace, kernels } = chunk.context;
  workspace.reserve('totals', words * SCRAMBLES);
  workspace.setUniforms({ totals: words / 4 });
  workspace.dispatch(await kernels.get('scrambles'), (words / 4) * SCRAMBLES);
  chunk.trip.ask([{ buffer: 'totals', at: 0, words: words * SCRAMBLES }], (answer) => {
    const totals = floatsOf(answer);
    for (let s = 0; s < SCRAMBLES; s++)
      for (let i = 0; i < words; i++) into[s * size + i] = totals[4 * ((i >> 2) * SCRAMBLES + s) + (i & 3)];
  });
}

/** The one loop of the host whose length grows with the paths. `totals` has four terms for each row and group. */
function addGroups(into: Float64Array, totals: Float32Array, groups: number): void {
  for (let row = 0; row * groups < totals.length; row += 4) {
    for (let term = row; term < row + 4; term++) {
      let sum = 0;
      for (let at = row * groups + term - row, end = at + 4 * groups; at < end; at += 4) sum += totals[at];
      into[term] += sum;
    }
  }
}

export async function reduce(
  chunk: Chunk,
  window: Window,
  reductions: readonly Reduction[],
  { terms }: Sums,
  summing?: Summing,
): Promise<GroupTerms> {
  const { workspace, kernels } = chunk.context;
  const groups = chunk.plane / GROUP;
  const last: [string, (group: number) => Float64Array][] = [];
  let operandsAt = 0;
  workspace.setUniforms({ standardsAt: channelsOf(reductions).length + 2 * window.firstOutput * chunk.job.channels });
  for (const reduction of reductions) {
    const { key, operands } = reduction;
    const perOutput = operands.length * sumsPerOperand(reduction);
    const words = window.outputs * perOutput;
    const into = terms[key].subarray(window.firstOutput * perOutput);
    workspace.setUniforms({ operands: operands.length, operandsAt });
    operandsAt += operands.length * operands[0].length;
    if (reduction.binned) {
      const span = { buffer: 'bins', at: 0, words } as const;
      workspace.clear(span);
      workspace.dispatch(await kernels.reducer(reduction), chunk.range.count, window.outputs * operands.length);
      chunk.trip.ask([span], (counts) => into.set(counts));
      continue;
    }
    await foldGroups(chunk, window, reduction, summing, (totals) => {
      const term = (i: number, group: number): number => totals[4 * ((i >> 2) * groups + group) + (i & 3)];
      addGroups(into, totals, groups);
      last.push([key, (group) => new Float64Array(perOutput).map((_, i) => term(words - perOutput + i, group))]);
    });
    const apart = terms[perScrambleKey(key)];
    if (apart) await foldScrambles(chunk, words, apart.subarray(window.firstOutput * perOutput), terms[key].length);
  }
  return (group) => Object.fromEntries(last.map(([key, termsOf]) => [key, termsOf(group)]));
}
