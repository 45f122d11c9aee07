/**
 * A reduction describes the terms that a back end sums over the paths for one statistic. The terms are expression
 * graphs, so each back end can compile them into its own language. This file also lays out the arrays of sums, and
 * compiles the terms to JavaScript for summing on the CPU.
 *
 * A channel is an observable or one of its sensitivities, and a cell is one channel at one output time. Values are
 * standardised, as (value - shift) / unit, before the terms are computed. With Sobol points, sums are also kept for
 * each scramble, which is one independent randomisation of the points.
 */
import type { Job } from '../compile/job.js';
import { SCRAMBLES } from '../noise/sobol-points.js';
import { variable } from '../symbolic/build.js';
import { emit, JAVASCRIPT, type EmittedCode, type Dialect } from '../symbolic/emit.js';
import type { Node } from '../symbolic/node.js';
import { once } from '../util/memo.js';
import { upTo } from '../util/numbers.js';
import { binOf, BINS, wideBinOf } from './bins.js';
import { tallyAdder, tallyLayout } from './tallies.js';

/** Each kind (family) of graph variable is identified by one bit. This is the bit for a sample's values. */
const SAMPLE_VALUE = 1 << 24;

/** The number of terms in each row of a reduction that is not binned. */
export const TERMS_PER_ROW = 4;

/**
 * Returns the graph variables that terms are built from. They stand for the standardised values of one sample (a path,
 * or a mirrored pair), indexed by path and then by position in an operand of `arity` channels.
 */
export const sampleValues = (sampleSize: number, arity: number): Node[][] =>
  upTo(sampleSize).map((path) => upTo(arity).map((channel) => variable(SAMPLE_VALUE, path * arity + channel)));

/** Terms to sum over all samples. They are summed separately for each output time and each operand. */
export interface Reduction {
  /** The name that the sums have in `Sums.terms` and in stored files. */
  readonly key: string;
  /** Each operand lists the channels that the terms are evaluated on. All operands have the same length. */
  readonly operands: readonly (readonly number[])[];
  /**
   * The terms, as graphs of `sampleValues`. Each row has `TERMS_PER_ROW` terms, and every term must be 0 when all the
   * values are 0. If `binned` is set, each row instead lists values to count in one histogram, and each operand is
   * one channel, whose values are also tallied (see `tallies.ts`).
   */
  readonly rows: readonly (readonly Node[])[];
  readonly binned?: boolean;
  /** The index of a binned row that is counted in wide bins, separately for each scramble (see `bins.ts`). */
  readonly wideRow?: number;
  /**
   * The number of leading terms that the estimated values depend on; later terms only affect the standard errors. To
   * verify a GPU, the CPU recomputes the sums of these leading terms for some paths.
   */
  readonly auditedTerms: number;
}

/** Returns the number of sums that a reduction keeps for one operand at one output time. */
export const sumsPerOperand = ({ rows, binned }: Reduction): number => rows.length * (binned ? BINS : TERMS_PER_ROW);

/** Emits code that computes the terms. `codeOfValue` returns the code for the sample value with a given flat index. */
export const emitTerms = ({ rows }: Reduction, dialect: Dialect, codeOfValue: (index: number) => string): EmittedCode =>
  emit(rows.flat(), dialect, { known: ({ op, value }) => (op === 'variable' ? codeOfValue(value) : undefined) });

/** Returns the key of the array that holds a separate copy of the sums under `key` for each scramble, in order. */
export const perScrambleKey = (key: string): string => `${key}-by-scramble`;

/** The key and the length of one array in `Sums.terms`. */
export interface TermArray {
  readonly key: string;
  readonly size: number;
  /** True if the array holds the counts of histograms. */
  readonly binned?: boolean;
  /** True if the array holds sums of weights, most of which are 0. */
  readonly isSparse?: boolean;
}

/** The parts of a run's statistics that determine its sums. */
export interface SumsDescription {
  readonly reductions: readonly Reduction[];
  readonly collectors: readonly { readonly arrays: readonly TermArray[] }[];
}

/** Returns the arrays that the sums of a job's paths consist of. */
export function termLayout(
  { times, noise: { scrambles } }: Pick<Job, 'times' | 'noise'>,
  { reductions, collectors }: SumsDescription,
): TermArray[] {
  const ofReductions = reductions.flatMap((reduction) => {
    const { key, binned, operands } = reduction;
    const size = times.length * operands.length * sumsPerOperand(reduction);
    const arrays: TermArray[] = [{ key, size, binned }];
    if (binned) arrays.push(...tallyLayout(times.length * operands.length));
    else if (scrambles) arrays.push({ key: perScrambleKey(key), size: size * scrambles });
    return arrays;
  });
  return [...ofReductions, ...collectors.flatMap(({ arrays }) => arrays)];
}

/**
 * Adds the terms of one sample to `sums`. `values` holds the standardised values of all cells of the sample's first
 * path, then those of its second path, if it has one.
 */
export type Adder = (values: Float64Array, sums: Float64Array, scramble?: number) => void;

/** Returns the JavaScript statement that adds `term`, the code of one term, to the sums that start at index `at`. */
function additionCode({ binned, wideRow }: Reduction, row: number, column: number, term: string): string {
  if (row === wideRow) return `sums[at + ${row * BINS} + ${SCRAMBLES} * wideBinOf(binOf(${term})) + scramble]++;`;
  if (binned) return `sums[at + ${row * BINS} + binOf(${term})]++;`;
  return `sums[at + ${TERMS_PER_ROW * row + column}] += ${term};`;
}

/** Compiles a reduction to a JavaScript function. The function is cached with the reduction. */
export function adderOf(reduction: Reduction, { channels, noise: { sampleSize } }: Job): Adder {
  return once(reduction, 'adder', () => {
    const { rows, operands } = reduction;
    const arity = operands[0].length;
    const code = emitTerms(
      reduction,
      JAVASCRIPT,
      (i) => `values[${Math.floor(i / arity)} * cells + cell + operands[i + ${i % arity}]]`,
    );
    const additions = rows.flatMap((terms, row) =>
      terms.map(code.number).map((term, column) => additionCode(reduction, row, column, term)),
    );
    return new Function(
      'operands, binOf, wideBinOf',
      `return (values, sums, scramble) => {
        for (let cell = 0, at = 0, cells = values.length / ${sampleSize}; cell < cells; cell += ${channels})
          for (let i = 0; i < operands.length; i += ${arity}, at += ${sumsPerOperand(reduction)}) {
            ${code.statements}
            ${additions.join('\n')}
          }
      }`,
    )(Int32Array.from(operands.flat()), binOf, wideBinOf);
  });
}

/**
 * Returns a function that adds one sample to the tallies of a binned reduction. `values` is laid out as for an `Adder`,
 * and its cells start at the output `firstOutput`.
 */
export function tallyAdderOf(
  { operands }: Reduction,
  { channels, noise: { sampleSize } }: Job,
  terms: Readonly<Record<string, Float64Array>>,
): (values: Float64Array, firstOutput: number) => void {
  const add = tallyAdder(terms);
  const tallied = operands.flat();
  return (values, firstOutput) => {
    const cells = values.length / sampleSize;
    for (let start = 0; start < values.length; start += cells) {
      let histogram = firstOutput * tallied.length;
      for (let cell = start; cell < start + cells; cell += channels)
        for (let i = 0; i < tallied.length; i++) add(histogram++, values[cell + tallied[i]]);
    }
  };
}

/**
 * Returns a function that adds one sample to the sums of all `reductions` in `terms`. Its `path` argument is the index
 * of the sample's first path, which determines the scramble.
 */
export function sampleAdder(
  job: Job,
  reductions: readonly Reduction[],
  terms: Readonly<Record<string, Float64Array>>,
): (values: Float64Array, path: number) => void {
  const { scrambles = 1 } = job.noise;
  const targets = reductions.map((reduction) => {
    const totals = terms[reduction.key];
    const copies = terms[perScrambleKey(reduction.key)];
    const perScramble = copies && upTo(scrambles).map((scramble) => copies.subarray(scramble * totals.length));
    const tally = reduction.binned ? tallyAdderOf(reduction, job, terms) : undefined;
    return { add: adderOf(reduction, job), totals, perScramble, tally };
  });
  return (values, path) => {
    for (const { add, totals, perScramble, tally } of targets) {
      add(values, totals, path % scrambles);
      tally?.(values, 0);
      if (perScramble) add(values, perScramble[path % scrambles]);
    }
  };
}

/**
 * Returns true if the only terms are the moments of single paths, which the GPU's fast kernel can sum while it steps.
 */
export const hasOnlyMoments = ({ reductions, collectors }: SumsDescription): boolean =>
  !collectors.length && reductions.length === 1 && reductions[0].rows.length === 1;
