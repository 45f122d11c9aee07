/**
 * Elementary functions of two lanes, to two units in the last place. They use only operations that IEEE 754 fixes,
 * and a lane's result does not depend on its neighbour. Rare arguments and rare functions go to JavaScript.
 */
import { OPERATIONS, type Operation } from '../../symbolic/node.js';
import { upTo } from '../../util/numbers.js';
import { call, f64x2, func, i32, i32x4, i64x2, leave, set, v128, when } from './assembler.js';
import type { Code, Declare, Func, Local, Signature } from './assembler.js';
import { pooled, pooledBits, table } from './memory-layout.js';

const { add, sub, mul, div, abs, lt } = f64x2;

const NAMES = Object.keys(OPERATIONS);
const SCALAR: readonly ((...args: number[]) => number)[] = Object.values(OPERATIONS);

export const HOST: Signature = { name: 'host', params: ['i32', 'f64', 'f64', 'f64'], result: 'f64' };
export const host = (operation: number, a: number, b: number, c: number): number => SCALAR[operation](a, b, c);

const BY_LANE: Signature = { name: 'byLane', params: ['i32', 'v128', 'v128', 'v128'], result: 'v128' };

/** Any operation of the graph, as JavaScript computes it. */
export const onHost = (op: Operation, a: Code, b = a, c = a): Code => call(BY_LANE, i32.of(NAMES.indexOf(op)), a, b, c);

const ofLanes = (name: string, arity = 1): Signature => ({ name, params: Array(arity).fill('v128'), result: 'v128' });

export const OWN = {
  exp: ofLanes('exp'),
  log: ofLanes('log'),
  sin: ofLanes('sin'),
  cos: ofLanes('cos'),
  pow: ofLanes('pow', 2),
};

/** Adding it rounds to a whole number, and leaves that in the low bits. */
export const ROUNDER = 1.5 * 2 ** 52;
/** In parts whose products with a whole number below 2^20 are exact, the last aside (Cody and Waite). */
const LN2 = [0.6931471803691238, 1.9082149292705877e-10];
const HALF_PI = [1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21];

const factorial = (n: number): number => (n ? n * factorial(n - 1) : 1);

/** The even and the odd terms apart, so that they run side by side. */
function polynomial(local: Declare, x: Local, coefficients: readonly number[]): Code {
  const square = local();
  const horner = (parity: number): Code =>
    coefficients
      .filter((_, i) => i % 2 === parity)
      .map(pooled)
      .reduceRight((sum, term) => add(mul(sum, square), term));
  return [set(square, mul(x, x)), add(horner(0), mul(x, horner(1)))];
}

/** Sets `r` to `x` less the nearest multiple of a period, and the low bits of `count` to which multiple that is. */
function reduce(local: Declare, x: Local, period: readonly number[], count: Local, r: Local): Code {
  const whole = local();
  return [
    set(count, add(mul(x, pooled(1 / (period[0] + period[1]))), pooled(ROUNDER))),
    set(whole, sub(count, pooled(ROUNDER))),
    set(
      r,
      period.reduce<Code>((rest, part) => sub(rest, mul(whole, pooled(part))), x),
    ),
  ];
}

/** Where a lane's argument is not `usual`, leaves with JavaScript's result for that lane, and `op`'s own for the other. */
function unless(local: Declare, usual: Code, op: keyof typeof OWN, ...args: Local[]): Code {
  const mask = local();
  const own = call(OWN[op], ...args.map((arg) => v128.select(mask, arg, pooled(1))));
  return [set(mask, usual), when(i64x2.allTrue(mask), [], leave(v128.select(mask, own, onHost(op, args[0], args[1]))))];
}

/** The bits from `lowest` up of each word, as the offset of an entry of `size` bytes in a table of `entries`. */
export const offsets = (words: readonly Code[], lowest: number, entries: number, size = 8): Code[] =>
  words.map((word) => i32.and(i32.shrU(word, i32.of(lowest - Math.log2(size))), i32.of(size * (entries - 1))));

/** e^x is 2^k times 2^(j/256), from a table, times e^r for a tiny r. */
function exp(local: Declare, x: Local): Code {
  const [count, r, power, vanishes] = [local(), local(), local(), local()];
  const powers = table('powers', 256, (j) => Math.exp((j / 256) * Math.LN2));
  const j = [0, 2].map((lane) => i32.shl(i32x4.lane(count, lane), i32.of(3)));
  const growth = add(r, mul(mul(r, r), add(pooled(1 / 2), mul(r, add(pooled(1 / 6), mul(r, pooled(1 / 24)))))));
  const octaves = i64x2.shl(i64x2.shrU(count, i32.of(8)), i32.of(52));
  return [
    set(vanishes, lt(x, pooled(-746))),
    unless(local, v128.or(lt(abs(x), pooled(708)), vanishes), 'exp', x),
    reduce(
      local,
      x,
      LN2.map((part) => part / 256),
      count,
      r,
    ),
    set(power, f64x2.gather(powers, offsets(j, 3, 256))),
    v128.andNot(i64x2.add(add(power, mul(power, growth)), octaves), vanishes),
  ];
}

/**
 * With c the nearest number of nine bits, log x is log c + 2 atanh((x - c)/(x + c)). This sets `words` to the upper words
 * of c, by which to look up the first term. `rest` is `factor` times the second.
 */
export function splitLogarithm(local: Declare, x: Local, factor = 1): { rounding: Code; words: Local[]; rest: Code } {
  const [c, s, z] = [local(), local(), local()];
  const words = [local('i32'), local('i32')];
  const series = add(pooled(2 * factor), mul(z, add(pooled((2 * factor) / 3), mul(z, pooled((2 * factor) / 5)))));
  return {
    rounding: [
      set(c, v128.andNot(i64x2.add(x, pooledBits(1 << 11, 0)), pooledBits(0xfff, -1))),
      words.map((word, lane) => set(word, i32x4.lane(c, 2 * lane + 1))),
    ],
    words,
    rest: [set(s, div(sub(x, c), add(x, c))), set(z, mul(s, s)), mul(s, series)],
  };
}

/** Mantissas from this many 256ths above 1, which is the root of 2, count with the next octave. */
const UPPER_HALF = 106;

/** Replaces `x` by its logarithm. Unless both lanes are within 2^±1000, it does `otherwise` instead. */
export function logInPlace(local: Declare, x: Local, otherwise = set(x, call(OWN.log, x))): Code {
  const { rounding, words, rest } = splitLogarithm(local, x);
  const octaves = table('octaves', 2048, (i) => Math.LN2 * (i - 1023));
  const mantissas = table('mantissas', 256, (i) => Math.log((1 + i / 256) / (i < UPPER_HALF ? 1 : 2)));
  const carried = words.map((word) => i32.add(word, i32.of((256 - UPPER_HALF) << 12)));
  const [first, second] = words.map((word) => i32.ltU(i32.add(word, i32.of(-23 << 20)), i32.of(2000 << 20)));
  const sum = add(
    f64x2.gather(octaves, offsets(carried, 20, 2048)),
    add(f64x2.gather(mantissas, offsets(words, 12, 256)), rest),
  );
  return [rounding, when(i32.and(first, second), set(x, sum), otherwise)];
}

function log(local: Declare, x: Local): Code {
  // The same range, as the rounding to nine bits leaves it.
  const [least, beyond] = [2 ** -1000, 2 ** 1000].map((edge) => pooled(edge * (1 - 2 ** -10)));
  return [logInPlace(local, x, unless(local, v128.and(f64x2.le(least, x), lt(x, beyond)), 'log', x)), x];
}

const circular =
  (op: 'sin' | 'cos') =>
  (local: Declare, x: Local): Code => {
    const [quarter, r, z] = [local(), local(), local()];
    const series = (from: number): number[] => upTo(8).map((i) => (i % 2 ? 1 : -1) / factorial(2 * i + from));
    const sine = add(r, mul(mul(r, z), polynomial(local, z, series(3))));
    const cosine = add(pooled(1), mul(z, polynomial(local, z, series(2))));
    const isOdd = i64x2.neg(v128.and(quarter, pooledBits(0, 1)));
    const sign = v128.and(i64x2.shl(quarter, i32.of(62)), pooled(-0));
    return [
      unless(local, lt(abs(x), pooled(1e6)), op, x),
      reduce(local, x, HALF_PI, quarter, r),
      op === 'cos' ? set(quarter, add(quarter, pooled(1))) : [],
      set(z, mul(r, r)),
      v128.xor(v128.select(isOdd, cosine, sine), sign),
    ];
  };

/** Whole exponents below 2 to this power are done by squaring, so that 2^3 is 8. */
const POWER_BITS = 5;

/** Otherwise it is exp(y log x), whose relative error is that of y log x: a unit in the last place for each unit of it. */
function pow(local: Declare, x: Local, y: Local): Code {
  const [isWhole, bits, square, result] = [local(), local(), local(), local()];
  const hasBit = (bit: number): Code => i64x2.neg(v128.and(i64x2.shrU(bits, i32.of(bit)), pooledBits(0, 1)));
  const bySquaring = [
    [set(bits, add(abs(y), pooled(ROUNDER))), set(square, x), set(result, pooled(1))],
    upTo(POWER_BITS).map((bit) => [
      set(result, v128.select(hasBit(bit), mul(result, square), result)),
      set(square, mul(square, square)),
    ]),
    set(result, v128.select(lt(y, pooled(0)), div(pooled(1), result), result)),
  ];
  const byLogarithm = call(OWN.exp, mul(y, call(OWN.log, x)));
  return [
    set(isWhole, v128.and(f64x2.eq(y, f64x2.floor(y)), lt(abs(y), pooled(2 ** POWER_BITS)))),
    unless(local, v128.or(isWhole, lt(pooled(0), x)), 'pow', x, y),
    when(v128.anyTrue(isWhole), bySquaring),
    when(i64x2.allTrue(isWhole), leave(result)),
    v128.select(isWhole, result, byLogarithm),
  ];
}

export const mathFunctions = (): Func[] => [
  func(BY_LANE, (_, op, ...args) => {
    const ofLane = (lane: number): Code => call(HOST, op, ...args.map((arg) => f64x2.lane(arg, lane)));
    return f64x2.join(ofLane(0), ofLane(1));
  }),
  func(OWN.exp, exp),
  func(OWN.log, log),
  func(OWN.sin, circular('sin')),
  func(OWN.cos, circular('cos')),
  func(OWN.pow, pow),
];

/** Those that kernels call. */
export const MATH_IMPORTS = [BY_LANE, ...Object.values(OWN)];
