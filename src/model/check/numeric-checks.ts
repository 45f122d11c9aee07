/** The checks of a model that need numbers for its parameters. */
import { numbersOf } from '../../symbolic/data.js';
import type { Node } from '../../symbolic/node.js';
import type { Place } from '../../util/errors.js';
import { formatNames, quote } from '../../util/text.js';
import {
  PARAMETER,
  type Correlation,
  type Definition,
  type Distribution,
  type Instance,
  type State,
} from '../definition.js';
import { modelError } from '../diagnostic.js';
import { forEachCheckTime } from './timed-correlation.js';

type ValueOf = (node: Node) => number;
type Fail = (place: Place, reason: string) => never;

/** A normal draw lies further than this many deviations out on one side once in 10^9 times, */
const NORMAL_REACH = 6;
/** and an exponential draw further than this many means. */
const EXPONENTIAL_REACH = 21;
const ROUNDING = 1e-12;

const isFixed = (node: Node): boolean => (node.families & ~PARAMETER) === 0;

/** An argument that depends on the path is unknown here, and passes. */
function distributionFault({ kind, args }: Distribution, valueOf: ValueOf): string | undefined {
  const values = args.map((arg) => (isFixed(arg) ? valueOf(arg) : undefined));
  const infinite = values.find((value) => value !== undefined && !Number.isFinite(value));
  if (infinite !== undefined) return `An argument of ${kind}() is ${infinite}, but it must be a finite number.`;
  const [a = NaN, b = NaN] = values;
  if (kind === 'exponential')
    return a <= 0 ? `The mean of exponential() is ${a}, but it must be greater than 0.` : undefined;
  if (kind === 'uniform') return a > b ? `The low end of uniform(), ${a}, lies above its high end, ${b}.` : undefined;
  return b < 0 ? `The standard deviation in ${kind}() is ${b}, but it cannot be negative.` : undefined;
}

function reachOf({ kind, args }: Distribution, valueOf: ValueOf): number[] {
  const [a, b] = args.map(valueOf);
  if (kind === 'uniform') return [a, b];
  if (kind === 'exponential') return [0, EXPONENTIAL_REACH * a];
  const reach = [a - NORMAL_REACH * b, a + NORMAL_REACH * b];
  return kind === 'normal' ? reach : reach.map(Math.exp);
}

/** On a side that has both, a path would never get to the outer one. */
function checkWalls({ name, bounds, walls, places }: State, valueOf: ValueOf, fail: Fail): void {
  const side = [0, 1].find((i) => [bounds, walls].every((pair) => pair && Number.isFinite(valueOf(pair[i]))));
  if (side !== undefined)
    fail(
      places.walls,
      `${quote(name)} has both a bound and a wall ${side ? 'above' : 'below'} it. Leave one of them open, with .inf.`,
    );
}

function checkState(state: State, limits: 'bounds' | 'walls', valueOf: ValueOf, fail: Fail): void {
  const { initial, places } = state;
  const name = quote(state.name);
  const [low, high] = state[limits]?.map(valueOf) ?? [-Infinity, Infinity];
  if (!(low < high))
    fail(places[limits], `The lower ${limits.slice(0, -1)} of ${name}, ${low}, must lie below the upper, ${high}.`);
  const outside = `outside its ${limits} [${low}, ${high}]. Change one or the other.`;
  if ('kind' in initial) {
    const fault = distributionFault(initial, valueOf);
    if (fault) fail(places.initial, fault);
    const [least, most] = reachOf(initial, valueOf);
    if (least < low || most > high) fail(places.initial, `The initial distribution of ${name} reaches ${outside}`);
  } else {
    const value = valueOf(initial);
    if (!Number.isFinite(value))
      fail(places.initial, `The initial value of ${name} is ${value}, but it must be a finite number.`);
    if (value < low || value > high) fail(places.initial, `The initial value of ${name}, ${value}, lies ${outside}`);
  }
}

/**
 * Cholesky's elimination, largest pivot first, which is stable for a singular matrix too. It overwrites `matrix`.
 * Gives nothing if that is positive semi-definite, and otherwise rows that together are not.
 */
function impossibleRows(matrix: Float64Array[]): number[] | undefined {
  let rest = matrix.map((_, i) => i);
  const done: number[] = [];
  while (rest.length) {
    const negative = rest.find((i) => matrix[i][i] < -100 * ROUNDING);
    if (negative !== undefined) return [...done, negative];
    const pivot = rest.reduce((best, i) => (matrix[i][i] > matrix[best][best] ? i : best));
    if (matrix[pivot][pivot] <= ROUNDING) break;
    rest = rest.filter((i) => i !== pivot);
    done.push(pivot);
    for (const i of rest) {
      const factor = matrix[i][pivot] / matrix[pivot][pivot];
      if (factor !== 0) for (const j of rest) matrix[i][j] -= factor * matrix[pivot][j];
    }
  }
  for (const i of rest) for (const j of rest) if (Math.abs(matrix[i][j]) > 100 * ROUNDING) return [...done, i, j];
  return undefined;
}

/** The correlations in groups that share no noise, each of which is a matrix of its own. */
function groupsOf({ correlations, noises }: Definition): Correlation[][] {
  const leaders = noises.map((_, i) => i);
  const leaderOf = (noise: number): number => {
    let at = noise;
    while (leaders[at] !== at) at = leaders[at] = leaders[leaders[at]];
    return at;
  };
  for (const { noises: pair } of correlations) leaders[leaderOf(pair[0])] = leaderOf(pair[1]);
  const groups: Correlation[][] = [];
  for (const correlation of correlations) (groups[leaderOf(correlation.noises[0])] ??= []).push(correlation);
  return groups.filter(Boolean);
}

function checkCorrelations(
  correlations: readonly Correlation[],
  all: readonly string[],
  valueOf: ValueOf,
  fail: Fail,
): void {
  const members = [...new Set(correlations.flatMap((correlation) => correlation.noises))].sort((a, b) => a - b);
  const places = new Map(members.map((noise, i) => [noise, i]));
  const pairOf = (correlation: Correlation): number[] => correlation.noises.map((noise) => places.get(noise) as number);
  const noises = members.map((noise) => all[noise]);
  const matrix = noises.map((_, i) => new Float64Array(noises.length).fill(1, i, i + 1));
  for (const correlation of correlations) {
    const { mirrored, place } = correlation;
    const [[i, j], value] = [pairOf(correlation), valueOf(correlation.value)];
    if (!(Math.abs(value) <= 1 + 4 * Number.EPSILON)) {
      fail(place, `The correlation of ${noises[i]} and ${noises[j]} is ${value}, but it must lie between -1 and 1.`);
    }
    const other = mirrored ? valueOf(mirrored) : value;
    if (!(Math.abs(other - value) < ROUNDING)) {
      fail(
        place,
        `The correlation of ${noises[i]} and ${noises[j]} is ${value} one way round and ${other} the other. Make it symmetric.`,
      );
    }
    matrix[i][j] = matrix[j][i] = value;
  }
  const rows = impossibleRows(matrix);
  if (!rows) return;
  const involved = correlations.filter((correlation) => pairOf(correlation).every((i) => rows.includes(i)));
  const names = noises.filter((_, i) => involved.some((correlation) => pairOf(correlation).includes(i)));
  fail(
    involved[involved.length - 1].place,
    `No noises can have the correlations given for ${formatNames(names)}: their matrix is not positive semi-definite. ` +
      'Check the signs and digits; a pair that is not given counts as 0.',
  );
}

function checkJumps({ jumps, marks }: Definition, valueOf: ValueOf, fail: Fail): void {
  for (const { name, rate, place } of jumps) {
    const value = isFixed(rate) ? valueOf(rate) : 0;
    if (value >= 0 && Number.isFinite(value)) continue;
    fail(place, `The rate of the jump ${quote(name)} is ${value}, but it must be finite and cannot be negative.`);
  }
  for (const { distribution, place } of marks) {
    const fault = distributionFault(distribution, valueOf);
    if (fault) fail(place, fault);
  }
}

export function checkTimedCorrelations(instance: Instance): void {
  const { definition } = instance;
  forEachCheckTime(instance, (valueOf, t) =>
    checkCorrelations(definition.timedCorrelations, definition.noises, valueOf, (place, reason) => {
      throw modelError(definition, place, `At t = ${Number(t.toPrecision(6))}: ${reason}`);
    }),
  );
}

function checkTables({ tables }: Definition, valueOf: ValueOf, fail: Fail): void {
  for (const { name, interpolant, place } of tables) {
    const { block } = interpolant;
    if (!numbersOf(block).every(Number.isFinite) || !block.args.map(valueOf).every(Number.isFinite))
      fail(place, `The table ${quote(name)} has a value or a slope that is not a finite number.`);
  }
}

export function checkNumericValues(definition: Definition, valueOf: ValueOf): void {
  const fail: Fail = (place, reason) => {
    throw modelError(definition, place, reason);
  };
  for (const state of definition.states) {
    checkState(state, 'bounds', valueOf, fail);
    if (state.walls) checkState(state, 'walls', valueOf, fail);
    checkWalls(state, valueOf, fail);
  }
  checkTables(definition, valueOf, fail);
  for (const group of groupsOf(definition)) checkCorrelations(group, definition.noises, valueOf, fail);
  checkJumps(definition, valueOf, fail);
}
