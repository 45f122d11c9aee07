/** The terms of differences between levels, as the host sums them. `shaders/level-differences.wgsl` sums the same. */
import { cellCount, type Job, type PathValues } from '../compile/job.js';
import { SCRAMBLES } from '../noise/sobol-points.js';
import { once } from '../util/memo.js';
import { largest, total, upTo } from '../util/numbers.js';
import type { Range } from '../util/path-ranges.js';
import { perScrambleKey } from './reduction.js';
import type { Quantity } from './statistic.js';
import { emptySums, type Sums } from './sums.js';

/** An entry's sums: of its influence at the finest level, the upper and the lower difference of that, and products. */
export const [FINE, UPPER, LOWER, FINE_SQUARE, UPPER_SQUARE, MIXED, LOWER_SQUARE] = upTo(7);
export const TERMS_PER_ENTRY = 7;
/** A device adds up a coupling in blocks of this many paths, 256 to an invocation, so cuts between blocks change no sum. */
export const COUPLING_BLOCK = 256 * SCRAMBLES;
/** The first of them are also kept by scramble. */
export const LINEAR_TERMS = 3;
/** A window's end where it has none. It is finite in f32 and in JSON. */
export const UNBOUNDED = 3e38;

/** One quantity at one output. `index` counts outputs, and within each the quantities. */
export interface Entry {
  readonly quantity: Quantity;
  readonly output: number;
  readonly index: number;
}

export const entriesOf = ({ times }: Job, quantities: readonly Quantity[]): Entry[] =>
  times.flatMap((_, output) =>
    quantities.map((quantity, q) => ({ quantity, output, index: output * quantities.length + q })),
  );

export function differenceLayout(
  { times, noise }: Job,
  quantities: readonly Quantity[],
): { key: string; size: number }[] {
  const entries = times.length * quantities.length;
  const apart = noise.scrambles
    ? [{ key: perScrambleKey('differences'), size: SCRAMBLES * LINEAR_TERMS * entries }]
    : [];
  return [{ key: 'differences', size: TERMS_PER_ENTRY * entries }, ...apart];
}

/** The counts of a range of paths at all levels, with room for its terms; and which of its samples count. */
export function countCoupled(
  job: Job,
  quantities: readonly Quantity[],
  { first, count }: Range,
  levels: readonly Omit<PathValues, 'values'>[],
): { sums: Sums; isOut: Uint8Array } {
  const size = job.noise.sampleSize;
  const failures = levels.flatMap((level) => level.failures).sort((a, b) => a.path - b.path);
  const samples = new Set(failures.map(({ path }) => Math.floor((path - first) / size)));
  const isOut = new Uint8Array(samples.size && count / size);
  for (const sample of samples) isOut[sample] = 1;
  const terms = Object.fromEntries(
    differenceLayout(job, quantities).map(({ key, size }) => [key, new Float64Array(size)]),
  );
  const [failed, halvings] = [samples.size * size, total(levels.map((level) => level.halvings))];
  return { sums: { ...emptySums(), terms, paths: count - failed, failed, failure: failures[0], halvings }, isOut };
}

/** The centre of each cell at each level; then each cell's unit, for f32; then each entry's window, or nothing. */
function anchorsOf(
  job: Job,
  quantities: readonly Quantity[],
  levels: readonly PathValues[],
  kept: number[],
): number[][] {
  const cells = upTo(cellCount(job));
  // A device must take off the very centre that the host puts back.
  const asHeld = levels[0].values instanceof Float32Array ? Math.fround : Number;
  // The one array serves each column in turn.
  const scratch = new Float64Array(kept.length);
  const column = ({ values }: PathValues, cell: number): Float64Array => {
    const at = (cell * values.length) / cells.length;
    for (let i = 0; i < kept.length; i++) scratch[i] = values[at + kept[i]];
    return scratch;
  };
  const centres = levels.map((level) =>
    cells.map((cell) => asHeld(column(level, cell).reduce((a, b) => a + b) / kept.length)),
  );
  const reaches = centres[0].map((centre, cell) =>
    column(levels[0], cell).reduce((most, value) => Math.max(most, Math.abs(value - centre)), 1e-6 * Math.abs(centre)),
  );
  const widest = upTo(job.channels).map((c) =>
    largest(job.times.map((_, output) => reaches[output * job.channels + c])),
  );
  // At the start, a reach may be mere rounding.
  const units = reaches.map(
    (own, cell) => (cell >= job.channels && own) || Math.max(own, widest[cell % job.channels]) || 1,
  );
  const windows = entriesOf(job, quantities).map(
    ({ quantity: { influence }, output }) =>
      influence.window?.(column(levels[0], output * job.channels + influence.channels[0])) ?? [],
  );
  return [...centres, units.map((unit) => 2 ** Math.round(Math.log2(unit))), ...windows];
}

/** An entry's influence in numbers: (clamp(x, low, high) - a) (y - b) / mass, where there is a y. */
export interface InfluenceFormula {
  readonly cells: readonly number[];
  /** For x and y, at each of three levels. Of two levels, the second stands for the third too. */
  readonly centres: readonly (readonly number[])[];
  readonly units: readonly number[];
  readonly low: number;
  readonly high: number;
  readonly mass: number;
}

export function influenceFormulasOf(
  job: Job,
  quantities: readonly Quantity[],
  levels: number,
  anchors: number[][],
): InfluenceFormula[] {
  return entriesOf(job, quantities).map(({ quantity: { influence }, output, index }) => {
    const cells = influence.channels.map((c) => output * job.channels + c);
    const [low = -Infinity, high = Infinity, mass = 1] = anchors[levels + 1 + index];
    const edge = low > -UNBOUNDED ? low : high;
    const centres = cells.map((cell) =>
      [0, 1, levels - 1].map((level) => (influence.window ? edge : anchors[level][cell])),
    );
    return { cells, centres, units: cells.map((cell) => anchors[levels][cell]), low, high, mass };
  });
}

function writeInfluence(into: Float64Array, { values }: PathValues, recipe: InfluenceFormula, level: number): void {
  const { cells, centres, low, high, mass } = recipe;
  const { length } = into;
  const [x, a] = [cells[0] * length, centres[0][level]];
  if (low === -Infinity && high === Infinity && mass === 1)
    for (let i = 0; i < length; i++) into[i] = values[x + i] - a;
  else for (let i = 0; i < length; i++) into[i] = (Math.min(Math.max(values[x + i], low), high) - a) / mass;
  if (cells.length < 2) return;
  const [y, b] = [cells[1] * length, centres[1][level]];
  for (let i = 0; i < length; i++) into[i] *= values[y + i] - b;
}

/** The sums of a range of paths from their values at each level, coarse to fine. Without `anchors`, these set them. */
export function sumDifferences(
  job: Job,
  quantities: readonly Quantity[],
  range: Range,
  levels: readonly PathValues[],
  anchors?: number[][],
): Sums {
  const size = job.noise.sampleSize;
  const { sums, isOut } = countCoupled(job, quantities, range, levels);
  if (!sums.paths) return sums;
  const kept = (): number[] => upTo(range.count).filter((path) => !isOut[Math.floor(path / size)]);
  const known = anchors ?? (sums.anchors = anchorsOf(job, quantities, levels, kept()));
  const influences = levels.map(() => new Float64Array(range.count));
  const [coarse, middle, fine = middle] = influences;
  const [terms, apart] = [sums.terms.differences, sums.terms[perScrambleKey('differences')]];
  const [pitch, anyOut] = [apart?.length / SCRAMBLES, sums.failed > 0];
  const recipes = once(known, 'recipes', () => influenceFormulasOf(job, quantities, levels.length, known));
  recipes.forEach((recipe, index) => {
    for (let l = 0; l < levels.length; l++) writeInfluence(influences[l], levels[l], recipe, l);
    let [value, uppers, lowers, square, upperSquare, mixed, lowerSquare] = [0, 0, 0, 0, 0, 0, 0];
    for (let path = 0, sample = 0, scramble = range.first % SCRAMBLES; path < fine.length; path += size, sample++) {
      const at = (scramble++ % SCRAMBLES) * pitch + LINEAR_TERMS * index;
      if (anyOut && isOut[sample]) continue;
      let own = 0,
        upper = 0,
        lower = 0;
      for (let i = path; i < path + size; i++) {
        own += fine[i];
        upper += coarse[i] - middle[i];
        lower += middle[i] - fine[i];
      }
      value += own;
      uppers += upper;
      lowers += lower;
      square += own * own;
      upperSquare += upper * upper;
      mixed += upper * lower;
      lowerSquare += lower * lower;
      if (!apart) continue;
      apart[at + FINE] += own;
      apart[at + UPPER] += upper;
      apart[at + LOWER] += lower;
    }
    terms.set([value, uppers, lowers, square, upperSquare, mixed, lowerSquare], TERMS_PER_ENTRY * index);
  });
  return sums;
}
