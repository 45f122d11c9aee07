/**
 * Sums the differences between levels on the GPU. The levels of a coupled run integrate the same paths, on the same
 * noise, at different time resolutions. Bias estimates and multilevel Monte Carlo use their differences. Each level's
 * values stay on the device, where `shaders/level-differences.wgsl` forms the sums, so only those are read back.
 */
import { cellCount, type Job, type PathValues } from '../../compile/job.js';
import { SCRAMBLES } from '../../noise/sobol-points.js';
import { countCoupled, COUPLING_BLOCK, LINEAR_TERMS, TERMS_PER_ENTRY } from '../../statistics/difference-terms.js';
import { entriesOf, formulaOf, UNBOUNDED, type InfluenceFormula } from '../../statistics/influence-values.js';
import { perScrambleKey } from '../../statistics/reduction.js';
import type { Statistics } from '../../statistics/registry.js';
import type { Sums } from '../../statistics/sums.js';
import { clamp } from '../../util/numbers.js';
import type { Range } from '../../util/path-ranges.js';
import type { CoupledRequest } from '../backend.js';
import { Chunk, type ChunkContext } from './chunk.js';
import { inverseUnit } from './inverse-unit.js';
import { levelSchedule } from './schedule.js';
import { asFloats } from './workspace.js';

/** The size of one formula in the `operands` buffer. */
const WORDS_PER_FORMULA = 12;
/** Each invocation of the kernel writes two vectors of sums. */
const WORDS_PER_INVOCATION = 8;

/**
 * Encodes influence formulas for the kernel. An influence is the function of a path's values whose mean is, to first
 * order, a statistic: (clamp(x, low, high) - centre) / unit, times an optional factor (y - centre) / unit. x and y are
 * the path's values in two cells, where a cell is one observed quantity at one output time.
 *
 * Each formula has three vectors. The first has the cells of x and y and the limits of x. The others are for x and y,
 * and have the centre at each of three levels and the reciprocal of the unit.
 */
function encodeFormulas(formulas: readonly InfluenceFormula[]): Uint32Array<ArrayBuffer> {
  const words = new Uint32Array(WORDS_PER_FORMULA * formulas.length);
  const floats = asFloats(words);
  for (const [i, { cells, centres, units, low, high }] of formulas.entries()) {
    const at = WORDS_PER_FORMULA * i;
    words.set(cells, at);
    floats.set([clamp(low, -UNBOUNDED, UNBOUNDED), clamp(high, -UNBOUNDED, UNBOUNDED)], at + 2);
    for (const [factor, unit] of units.entries())
      floats.set([...centres[factor], inverseUnit(unit)], at + 4 * (factor + 1));
  }
  return words;
}

/** Runs the paths at one level, and copies their values to the `levels` buffer from the offset `levelAt` on. */
async function runLevel(
  context: ChunkContext,
  job: Job,
  range: Range,
  levelAt: number,
  statistics: Statistics,
): Promise<Omit<PathValues, 'values'>> {
  const { workspace, tuning } = context;
  const wordsPerOutput = job.channels * range.count;
  const schedule = levelSchedule(job, tuning, range.count, statistics);
  const chunk = new Chunk(context, job, range, schedule, {
    onFailure: 'clearValues',
    collect({ firstOutput, outputs }) {
      const values = { buffer: 'values', at: 0, words: outputs * wordsPerOutput } as const;
      workspace.copy(values, 'levels', levelAt + firstOutput * wordsPerOutput);
      // The adaptive stepper clears the old values of the paths that it takes. With a fast stepper, a failed path is
      // never passed to it again, so the values are cleared here.
      if (schedule.fastStepper) workspace.clear(values);
    },
  });
  const counters = await chunk.run();
  chunk.assertAllLanesEnded(counters);
  const [failures] = counters.failed ? await chunk.readFailures() : [[]];
  return { halvings: chunk.finalCounts[0].halvings, failures };
}

/**
 * Adds the kernel's totals to `sums`, and converts them from the kernel's units. The totals are ordered by block of
 * lanes, then by formula, and then by scramble (one of the interleaved sets of paths that Sobol points randomise
 * independently), starting with the scramble of `firstPath`.
 */
function addTotals(sums: Sums, totals: Float32Array, formulas: readonly InfluenceFormula[], firstPath: number): void {
  const terms = sums.terms.differences;
  const termsByScramble = sums.terms[perScrambleKey('differences')];
  const scales = formulas.map(({ units, mass }) => units.reduce((a, b) => a * b) / mass);
  const invocationCount = totals.length / WORDS_PER_INVOCATION;
  for (let invocation = 0; invocation < invocationCount; invocation++) {
    const entry = Math.floor(invocation / SCRAMBLES) % formulas.length;
    const scramble = (firstPath + invocation) % SCRAMBLES;
    for (let k = 0; k < TERMS_PER_ENTRY; k++) {
      // The other terms are products of two influences, so they take the scale twice.
      const isLinear = k < LINEAR_TERMS;
      const term = totals[WORDS_PER_INVOCATION * invocation + k] * scales[entry] * (isLinear ? 1 : scales[entry]);
      terms[TERMS_PER_ENTRY * entry + k] += term;
      if (termsByScramble && isLinear) termsByScramble[(scramble * formulas.length + entry) * LINEAR_TERMS + k] += term;
    }
  }
}

/** Runs a range of paths at each level, from coarse to fine, and returns the sums of the differences between levels. */
export async function sumLevelDifferences(
  context: ChunkContext,
  jobs: readonly Job[],
  range: Range,
  { statistics, anchors }: CoupledRequest,
): Promise<Sums> {
  const { workspace, kernels } = context;
  const { quantities } = statistics;
  const wordsPerLevel = cellCount(jobs[0]) * range.count;
  workspace.reserve('levels', jobs.length * wordsPerLevel);
  const levelCounts = [];
  for (const [level, job] of jobs.entries()) {
    levelCounts.push(await runLevel(context, job, range, level * wordsPerLevel, statistics));
  }
  const { sums } = countCoupled(jobs[0], quantities, range, levelCounts);

  const formulas = entriesOf(jobs[0], quantities).map((entry) => formulaOf(jobs[0], entry, jobs.length, anchors));
  const invocationsPerBlock = formulas.length * SCRAMBLES;
  const blockCount = Math.ceil(range.count / COUPLING_BLOCK);
  const totalWords = WORDS_PER_INVOCATION * invocationsPerBlock * blockCount;
  workspace.write('operands', encodeFormulas(formulas));
  workspace.reserve('totals', totalWords);
  // The kernel gives the last four of these uniforms meanings of its own, which its header lists.
  workspace.setUniforms({
    itemCount: invocationsPerBlock,
    rows: jobs.length,
    columns: wordsPerLevel,
    partialsPerGroup: COUPLING_BLOCK,
    outputsToClear: sums.failed,
  });
  workspace.dispatch(await kernels.get('levelDifferences'), invocationsPerBlock, blockCount);
  const totals = await workspace.read([{ buffer: 'totals', at: 0, words: totalWords }]);
  addTotals(sums, asFloats(totals), formulas, range.first);
  return sums;
}
