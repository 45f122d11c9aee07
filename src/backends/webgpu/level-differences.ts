/** Runs a chunk at each level of a coupling, keeps its values on the device, and sums their differences there. */
import { cellCount, type Job, type PathValues } from '../../compile/job.js';
import { SCRAMBLES } from '../../noise/sobol-points.js';
import {
  COUPLING_BLOCK,
  countCoupled,
  LINEAR_TERMS,
  UNBOUNDED,
  influenceFormulasOf,
  TERMS_PER_ENTRY,
  type InfluenceFormula,
} from '../../statistics/difference-terms.js';
import { perScrambleKey } from '../../statistics/reduction.js';
import type { Statistics } from '../../statistics/registry.js';
import type { Sums } from '../../statistics/sums.js';
import { clamp } from '../../util/numbers.js';
import type { Range } from '../../util/path-ranges.js';
import type { CoupledRequest } from '../backend.js';
import { Chunk, type ChunkContext } from './chunk.js';
import type { Device } from './device.js';
import { levelSchedule } from './schedule.js';
import { floatsOf } from './workspace.js';

interface Context extends ChunkContext {
  readonly device: Device;
}

function recipeWords(recipes: readonly InfluenceFormula[]): Uint32Array<ArrayBuffer> {
  const words = new Uint32Array(12 * recipes.length);
  const floats = floatsOf(words);
  recipes.forEach(({ cells, centres, units, low, high }, i) => {
    words.set(cells, 12 * i);
    floats.set(
      [low, high].map((end) => clamp(end, -UNBOUNDED, UNBOUNDED)),
      12 * i + 2,
    );
    units.forEach((unit, c) => floats.set([...centres[c], 1 / unit], 12 * i + 4 * (c + 1)));
  });
  return words;
}

async function runLevel(
  context: Context,
  job: Job,
  range: Range,
  at: number,
  statistics: Statistics,
): Promise<Omit<PathValues, 'values'>> {
  const row = job.channels * range.count;
  const schedule = levelSchedule(job, context.tuning, range.count, statistics);
  const chunk = new Chunk(context, job, range, schedule, {
    atFailure: 'blank',
    collect({ firstOutput, outputs }) {
      const values = { buffer: 'values', at: 0, words: outputs * row } as const;
      context.workspace.copy(values, 'levels', at + firstOutput * row);
      // Beside the fast stepper, nothing else takes a failed lane's values away.
      if (schedule.fastStepper) context.workspace.clear(values);
    },
  });
  const { failed, census } = await chunk.run();
  if (census.finished + failed !== range.count) throw context.device.markBroken('some lanes did not finish');
  return { halvings: census.halvings, failures: failed ? await chunk.failures() : [] };
}

export async function differencesOf(
  context: Context,
  jobs: readonly Job[],
  range: Range,
  { statistics, anchors }: CoupledRequest,
): Promise<Sums> {
  const { workspace, kernels } = context;
  const [[job], { quantities }] = [jobs, statistics];
  const columns = cellCount(job) * range.count;
  workspace.reserve('levels', jobs.length * columns);
  const levels = [];
  for (const [l, level] of jobs.entries()) levels.push(await runLevel(context, level, range, l * columns, statistics));
  const { sums } = countCoupled(job, quantities, range, levels);

  const recipes = influenceFormulasOf(job, quantities, jobs.length, anchors);
  const [totals, blocks] = [recipes.length * SCRAMBLES, Math.ceil(range.count / COUPLING_BLOCK)];
  workspace.setOperands(recipeWords(recipes));
  workspace.reserve('totals', 8 * totals * blocks);
  workspace.setUniforms({ totals, columns, rows: jobs.length, partialsPerGroup: COUPLING_BLOCK, blanks: sums.failed });
  workspace.dispatch(await kernels.get('differences'), totals, blocks);
  const found = floatsOf(await workspace.read([{ buffer: 'totals', at: 0, words: 8 * totals * blocks }]));

  const [terms, apart] = [sums.terms.differences, sums.terms[perScrambleKey('differences')]];
  const scales = recipes.map(({ units, mass }) => units.reduce((a, b) => a * b) / mass);
  for (let at = 0; at < totals * blocks; at++) {
    const index = Math.floor((at % totals) / SCRAMBLES);
    const scramble = (range.first + at) % SCRAMBLES;
    for (let k = 0; k < TERMS_PER_ENTRY; k++) {
      const term = found[8 * at + k] * scales[index] * (k < LINEAR_TERMS ? 1 : scales[index]);
      terms[TERMS_PER_ENTRY * index + k] += term;
      if (apart && k < LINEAR_TERMS) apart[(scramble * recipes.length + index) * LINEAR_TERMS + k] += term;
    }
  }
  return sums;
}
