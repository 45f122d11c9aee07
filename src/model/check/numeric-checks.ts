/**
 * The checks of a model that need the values of its parameters: initial values, bounds, tables, correlations and jump
 * rates. They run again whenever parameters are overridden.
 *
 * A state may have two kinds of interval. Its `bounds` declare the range that the equation itself should keep it in: at
 * a bound, the drift decides whether a path is absorbed, is reflected or fails. Its `walls` are reflecting boundaries,
 * which reflect a path whatever its drift.
 */
import { numbersOf } from '../../symbolic/data.js';
import { quote } from '../../util/text.js';
import { dependsOnlyOnParameters, type Definition, type Distribution, type State } from '../definition.js';
import { checkConstantCorrelations } from './correlation-checks.js';
import { createFail, type Fail, type ValueOf } from './numeric-context.js';

/** A normal draw exceeds its mean by this many standard deviations with probability Φ(-6) ≈ 1e-9. */
const NORMAL_TAIL_DEVIATIONS = 6;
/** An exponential draw exceeds this many means with probability exp(-21) ≈ 1e-9. */
const EXPONENTIAL_TAIL_MEANS = 21;

/**
 * Throws if an argument of a distribution is invalid. An argument that depends on the path cannot be checked, and
 * passes.
 */
function checkDistribution({ kind, args }: Distribution, valueOf: ValueOf, fail: Fail): void {
  const values = args.map((argument) => (dependsOnlyOnParameters(argument) ? valueOf(argument) : undefined));
  const nonFinite = values.find((value) => value !== undefined && !Number.isFinite(value));
  if (nonFinite !== undefined) fail(`An argument of ${kind}() is ${nonFinite}, but it must be a finite number.`);
  // An unknown argument becomes NaN, for which every comparison below is false.
  const [first = NaN, second = NaN] = values;
  if (kind === 'exponential') {
    if (first <= 0) fail(`The mean of exponential() is ${first}, but it must be greater than 0.`);
  } else if (kind === 'uniform') {
    if (first > second) fail(`The low end of uniform(), ${first}, lies above its high end, ${second}. Swap them.`);
  } else if (second < 0) {
    fail(`The standard deviation in ${kind}() is ${second}, but it cannot be negative.`);
  }
}

/** Returns the interval that holds a distribution's draws, apart from about one in 10^9 on each side. */
function effectiveSupport({ kind, args }: Distribution, valueOf: ValueOf): number[] {
  const values = args.map(valueOf);
  if (kind === 'uniform') return values;
  if (kind === 'exponential') return [0, EXPONENTIAL_TAIL_MEANS * values[0]];
  const [mean, deviation] = values;
  const normalSupport = [mean - NORMAL_TAIL_DEVIATIONS * deviation, mean + NORMAL_TAIL_DEVIATIONS * deviation];
  return kind === 'normal' ? normalSupport : normalSupport.map(Math.exp);
}

/**
 * Checks that a state's bounds, or its reflecting boundaries (`walls`), are in order and contain a valid initial value.
 */
function checkStateInterval(
  definition: Definition,
  state: State,
  interval: 'bounds' | 'walls',
  valueOf: ValueOf,
): void {
  const { initial, places } = state;
  const name = quote(state.name);
  const [low, high] = state[interval]?.map(valueOf) ?? [-Infinity, Infinity];
  // The negated comparison also rejects NaN.
  if (!(low < high)) {
    const noun = interval === 'bounds' ? 'bound' : 'wall';
    createFail(
      definition,
      places[interval],
    )(`The lower ${noun} of ${name}, ${low}, must lie below the upper, ${high}.`);
  }
  const fail = createFail(definition, places.initial);
  const outside = `outside its ${interval} [${low}, ${high}]. Change the initial value or the ${interval}.`;
  // The initial value is either a `Distribution`, which has a `kind`, or the graph of a single value, which has none.
  if ('kind' in initial) {
    checkDistribution(initial, valueOf, fail);
    const [lowest, highest] = effectiveSupport(initial, valueOf);
    if (lowest < low || highest > high) fail(`The initial distribution of ${name} reaches ${outside}`);
  } else {
    const value = valueOf(initial);
    if (!Number.isFinite(value)) fail(`The initial value of ${name} is ${value}, but it must be a finite number.`);
    if (value < low || value > high) fail(`The initial value of ${name}, ${value}, lies ${outside}`);
  }
}

/**
 * Throws if a state has a bound and a reflecting boundary on the same side, since no path could reach the outer one.
 */
function checkOneBoundaryPerSide(
  definition: Definition,
  { name, bounds, walls, places }: State,
  valueOf: ValueOf,
): void {
  for (const [side, direction] of ['below', 'above'].entries()) {
    const hasBoth = [bounds, walls].every((interval) => interval && Number.isFinite(valueOf(interval[side])));
    if (!hasBoth) continue;
    const fail = createFail(definition, places.walls);
    fail(`${quote(name)} has both a bound and a wall ${direction} it. Leave one of them open, with .inf.`);
  }
}

function checkTables(definition: Definition, valueOf: ValueOf): void {
  for (const { name, interpolant, place } of definition.tables) {
    // `block` is the array of the interpolant's polynomial coefficients. `numbersOf` gives those that are plain
    // numbers, and `block.args` has the graphs of those that depend on parameters.
    const { block } = interpolant;
    if (numbersOf(block).every(Number.isFinite) && block.args.map(valueOf).every(Number.isFinite)) continue;
    const fail = createFail(definition, place);
    fail(`The table ${quote(name)} has a value or a slope that is not a finite number. Check its values and knots.`);
  }
}

function checkJumps(definition: Definition, valueOf: ValueOf): void {
  for (const { name, rate, place } of definition.jumps) {
    if (!dependsOnlyOnParameters(rate)) continue;
    const value = valueOf(rate);
    if (value >= 0 && Number.isFinite(value)) continue;
    const fail = createFail(definition, place);
    fail(`The rate of the jump ${quote(name)} is ${value}, but it must be finite and cannot be negative.`);
  }
  for (const { distribution, place } of definition.marks)
    checkDistribution(distribution, valueOf, createFail(definition, place));
}

/** Throws a `ModelError` for the first number in the model that is invalid with these parameter values. */
export function checkNumericValues(definition: Definition, valueOf: ValueOf): void {
  for (const state of definition.states) {
    checkStateInterval(definition, state, 'bounds', valueOf);
    if (state.walls) checkStateInterval(definition, state, 'walls', valueOf);
    checkOneBoundaryPerSide(definition, state, valueOf);
  }
  checkTables(definition, valueOf);
  checkConstantCorrelations(definition, valueOf);
  checkJumps(definition, valueOf);
}
