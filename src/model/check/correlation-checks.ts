/**
 * Checks that a model's correlations form a valid correlation matrix: symmetric, with entries between -1 and 1, and
 * positive semi-definite. Correlations that change with time are checked at a sample of times.
 */
import { numbersOf } from '../../symbolic/data.js';
import { evaluator } from '../../symbolic/evaluate.js';
import { topologicalOrder, type Node } from '../../symbolic/node.js';
import type { Place } from '../../util/errors.js';
import { clamp, upTo } from '../../util/numbers.js';
import { formatNames } from '../../util/text.js';
import { time, TIME, type Correlation, type Definition, type Instance } from '../definition.js';
import { modelError } from '../diagnostic.js';
import type { ValueOf } from './numeric-context.js';

/**
 * A pivot this small counts as zero, and entries this close count as equal. It is a heuristic allowance for rounding.
 */
const ROUNDING_TOLERANCE = 1e-12;
/** What is left of a singular matrix after elimination may be this far from zero, since rounding errors accumulate. */
const RESIDUAL_TOLERANCE = 100 * ROUNDING_TOLERANCE;
/** A formula whose exact value is 1 may exceed it by a few rounding errors. */
const MAX_CORRELATION = 1 + 4 * Number.EPSILON;

/**
 * Checking n noises at one time takes about n³ operations. The time span is divided into as many even intervals as this
 * budget of operations allows, within the bounds below. All three numbers are heuristics that keep the check quick.
 */
const OPERATION_BUDGET = 1e7;
const MIN_INTERVALS = 8;
const MAX_INTERVALS = 1024;

/**
 * Returns `undefined` if a symmetric matrix is positive semi-definite, and otherwise the rows of a principal submatrix
 * that is not. It uses Cholesky elimination with the largest pivot first, which is stable for a singular matrix too.
 * The matrix is overwritten.
 */
function findIndefiniteRows(matrix: Float64Array[]): number[] | undefined {
  let remaining = upTo(matrix.length);
  const eliminated: number[] = [];
  while (remaining.length) {
    const negative = remaining.find((i) => matrix[i][i] < -RESIDUAL_TOLERANCE);
    if (negative !== undefined) return [...eliminated, negative];
    const pivot = remaining.reduce((best, i) => (matrix[i][i] > matrix[best][best] ? i : best));
    if (matrix[pivot][pivot] <= ROUNDING_TOLERANCE) break;
    remaining = remaining.filter((i) => i !== pivot);
    eliminated.push(pivot);
    for (const i of remaining) {
      const factor = matrix[i][pivot] / matrix[pivot][pivot];
      if (factor !== 0) for (const j of remaining) matrix[i][j] -= factor * matrix[pivot][j];
    }
  }
  // The remaining diagonal is zero, so the matrix is semi-definite only if the rest of the remaining block is zero too.
  for (const i of remaining) {
    for (const j of remaining) if (Math.abs(matrix[i][j]) > RESIDUAL_TOLERANCE) return [...eliminated, i, j];
  }
  return undefined;
}

/**
 * Partitions the correlations into groups that share no noise, by union-find. Each group is a smaller, separate matrix.
 */
function independentGroups({ correlations, noises }: Definition): Correlation[][] {
  const parents = upTo(noises.length);
  const rootOf = (noise: number): number => {
    let current = noise;
    while (parents[current] !== current) {
      parents[current] = parents[parents[current]];
      current = parents[current];
    }
    return current;
  };
  for (const { noises: pair } of correlations) parents[rootOf(pair[0])] = rootOf(pair[1]);
  const groups = noises.map((): Correlation[] => []);
  for (const correlation of correlations) groups[rootOf(correlation.noises[0])].push(correlation);
  return groups.filter((group) => group.length > 0);
}

/** Checks the matrix of the noises that these correlations name. `prefix` is put before any error message. */
function checkMatrix(
  definition: Definition,
  correlations: readonly Correlation[],
  valueOf: ValueOf,
  prefix = '',
): void {
  const fail = (place: Place, reason: string): never => {
    throw modelError(definition, place, prefix + reason);
  };
  const noiseIndices = [...new Set(correlations.flatMap(({ noises }) => noises))].sort((a, b) => a - b);
  const names = noiseIndices.map((noise) => definition.noises[noise]);
  const rowByNoise = new Map(noiseIndices.map((noise, row) => [noise, row]));
  const rowsOf = ({ noises }: Correlation): number[] => noises.map((noise) => rowByNoise.get(noise) as number);
  // It starts as the identity matrix.
  const matrix = names.map((_, i) => new Float64Array(names.length).fill(1, i, i + 1));
  for (const correlation of correlations) {
    const { mirrored, place } = correlation;
    const [i, j] = rowsOf(correlation);
    const value = valueOf(correlation.value);
    // The negated comparisons here also reject NaN.
    if (!(Math.abs(value) <= MAX_CORRELATION))
      fail(place, `The correlation of ${names[i]} and ${names[j]} is ${value}, but it must lie between -1 and 1.`);
    // An indexed line such as `[W[i], W[j], f(i, j)]` gives each pair in both orders. `mirrored` is the second value.
    const mirroredValue = mirrored ? valueOf(mirrored) : value;
    if (!(Math.abs(mirroredValue - value) < ROUNDING_TOLERANCE)) {
      fail(
        place,
        `The correlation of ${names[i]} and ${names[j]} is ${value}, but that of ${names[j]} and ${names[i]} is ${mirroredValue}. Make the formula symmetric.`,
      );
    }
    matrix[i][j] = value;
    matrix[j][i] = value;
  }
  const badRows = findIndefiniteRows(matrix);
  if (!badRows) return;
  const involved = correlations.filter((correlation) => rowsOf(correlation).every((row) => badRows.includes(row)));
  const involvedNames = names.filter((_, row) => involved.some((correlation) => rowsOf(correlation).includes(row)));
  fail(
    involved[involved.length - 1].place,
    `The correlations given for ${formatNames(involvedNames)} are impossible: their matrix is not positive semi-definite. ` +
      'Check the signs and digits. A pair that is not given counts as 0.',
  );
}

/** Throws a `ModelError` if the correlations that do not change with time are invalid. */
export function checkConstantCorrelations(definition: Definition, valueOf: ValueOf): void {
  for (const group of independentGroups(definition)) checkMatrix(definition, group, valueOf);
}

/** Returns the times at which to check the graphs: the knots of any table of `t` in them, and then an even grid. */
function timesToCheck({ definition, times }: Instance, graphs: readonly Node[]): number[] {
  const start = times[0];
  const end = times[times.length - 1];
  // Each look-up in a table has a `locate` node. Its first argument is the array of knots, the points at which the
  // table is given, and its second is the value that is looked up.
  const knots = topologicalOrder(graphs).flatMap(({ op, args }) =>
    op === 'locate' && args[1] === time ? [...numbersOf(args[0])] : [],
  );
  const intervals = clamp(Math.floor(OPERATION_BUDGET / definition.noises.length ** 3), MIN_INTERVALS, MAX_INTERVALS);
  const grid = upTo(intervals + 1).map((i) => start + ((end - start) * i) / intervals);
  return [...knots.filter((knot) => knot >= start && knot <= end), ...grid];
}

/** Throws a `ModelError` if the correlations that change with time are invalid at any of the sampled times. */
export function checkTimedCorrelations(instance: Instance): void {
  const { definition, values } = instance;
  const graphs = definition.timedCorrelations.flatMap(({ value, mirrored }) => [value, mirrored ?? value]);
  if (!graphs.length) return;
  const evaluate = evaluator(graphs);
  for (const t of timesToCheck(instance, graphs)) {
    const results = evaluate((variable) => (variable.family === TIME ? t : values[variable.value]));
    const valueByGraph = new Map(graphs.map((graph, i) => [graph, results[i]]));
    const valueOf = (graph: Node): number => valueByGraph.get(graph) as number;
    checkMatrix(definition, definition.timedCorrelations, valueOf, `At t = ${Number(t.toPrecision(6))}: `);
  }
}
