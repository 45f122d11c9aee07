/** The terms that a back end sums for a statistic, as graphs and as code. */
import type { Job } from '../compile/job.js';
import { SCRAMBLES } from '../noise/sobol-points.js';
import { variable } from '../symbolic/build.js';
import { emit, JAVASCRIPT, type EmittedCode, type Dialect } from '../symbolic/emit.js';
import type { Node } from '../symbolic/node.js';
import { once } from '../util/memo.js';
import { upTo } from '../util/numbers.js';
import { binOf, BINS, wideBinOf } from './bins.js';

const VALUE = 1 << 24;

/** The standardised values of a sample, for terms to be made of: by path, and then by channel of an operand. */
export const sampleValues = (sampleSize: number, arity: number): Node[][] =>
  upTo(sampleSize).map((path) => upTo(arity).map((channel) => variable(VALUE, path * arity + channel)));

/** Sums over all samples, for each output and operand. */
export interface Reduction {
  /** What the sums are kept and stored under. */
  readonly key: string;
  /** Lists of channels, all of one length. */
  readonly operands: readonly (readonly number[])[];
  /** Each row is four terms, which are 0 where the values are. If `binned`, it is values to count in one histogram. */
  readonly rows: readonly (readonly Node[])[];
  readonly binned?: boolean;
  /** The row that is counted in wide bins, apart for each scramble. */
  readonly wideRow?: number;
  /** How many of the first terms the values rest on, and not only their errors. The CPU check sums those again. */
  readonly auditedTerms: number;
}

/** The sums of one operand at one output. */
export const sumsPerOperand = ({ rows, binned }: Reduction): number => rows.length * (binned ? BINS : 4);

/** `name` gives the code for each of `sampleValues`. */
export const emitTerms = ({ rows }: Reduction, dialect: Dialect, name: (index: number) => string): EmittedCode =>
  emit(rows.flat(), dialect, { known: ({ op, value }) => (op === 'variable' ? name(value) : undefined) });

/** Under this key are a reduction's sums again, one scramble after the other. */
export const perScrambleKey = (key: string): string => `${key}-by-scramble`;

/** The arrays of terms that the sums of a job's paths have. */
export function termLayout(
  { times, noise: { scrambles } }: Job,
  reductions: readonly Reduction[],
): { key: string; size: number; binned?: boolean }[] {
  return reductions.flatMap((reduction) => {
    const { key, binned, operands } = reduction;
    const size = times.length * operands.length * sumsPerOperand(reduction);
    return [
      { key, size, binned },
      ...(scrambles && !binned ? [{ key: perScrambleKey(key), size: size * scrambles }] : []),
    ];
  });
}

/** Adds one sample to `sums`. `values` has the standardised cells of each of its paths, one path after the other. */
export type Adder = (values: Float64Array, sums: Float64Array, scramble?: number) => void;

export function adderOf(reduction: Reduction, { channels, noise: { sampleSize } }: Job): Adder {
  return once(reduction, 'adder', () => {
    const { rows, operands, binned, wideRow } = reduction;
    const arity = operands[0].length;
    const code = emitTerms(
      reduction,
      JAVASCRIPT,
      (i) => `values[${Math.floor(i / arity)} * cells + cell + operands[i + ${i % arity}]]`,
    );
    const additions = rows.flatMap((row, r) =>
      row
        .map(code.number)
        .map((term, k) =>
          r === wideRow
            ? `sums[at + ${r * BINS} + ${SCRAMBLES} * wideBinOf(binOf(${term})) + scramble]++;`
            : binned
              ? `sums[at + ${r * BINS} + binOf(${term})]++;`
              : `sums[at + ${4 * r + k}] += ${term};`,
        ),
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

/** Adds the sample that starts at `path` to the terms of all `reductions`. */
export function sampleAdder(
  job: Job,
  reductions: readonly Reduction[],
  terms: Readonly<Record<string, Float64Array>>,
): (values: Float64Array, path: number) => void {
  const { scrambles = 1 } = job.noise;
  const parts = reductions.map((reduction) => {
    const [all, apart] = [terms[reduction.key], terms[perScrambleKey(reduction.key)]];
    const own = apart && upTo(scrambles).map((s) => apart.subarray(s * all.length));
    return { add: adderOf(reduction, job), all, own };
  });
  return (values, path) => {
    for (const { add, all, own } of parts) {
      add(values, all, path % scrambles);
      if (own) add(values, own[path % scrambles]);
    }
  };
}

/** Whether there are only the moments of single paths, which a fast stepper can sum as it goes. */
export const hasOnlyMoments = (reductions: readonly Reduction[]): boolean =>
  reductions.length === 1 && reductions[0].rows.length === 1;
