/**
 * WebAssembly implementations of exp, log, sin, cos and pow for vectors of two f64 numbers, which WebAssembly itself
 * lacks. They are accurate to two units in the last place, except as noted at `writePow`. They use only operations
 * whose results IEEE 754 specifies, and the result in one lane never depends on the other lane. Unusual arguments, and
 * all other functions, are passed to JavaScript one lane at a time.
 */
import { OPERATIONS, type Operation } from '../../symbolic/node.js';
import { factorial, upTo } from '../../util/numbers.js';
import { call, defineFunction, f64x2, i32, i32x4, i64x2, ifElse, returnWith, set, v128 } from './assembler.js';
import type { Code, Local, NewLocal, Signature, WasmFunction } from './assembler.js';
import { constantTable, loadBits, loadConstant } from './memory-layout.js';

const { add, sub, mul, div, abs, lt } = f64x2;

const OPERATION_NAMES = Object.keys(OPERATIONS);
const OPERATION_FUNCTIONS: readonly ((...args: number[]) => number)[] = Object.values(OPERATIONS);

/** The signature under which WebAssembly imports `evaluateOnHost`. */
export const EVALUATE_ON_HOST: Signature = {
  name: 'evaluateOnHost',
  params: ['i32', 'f64', 'f64', 'f64'],
  result: 'f64',
};

/** Applies an operation of the expression graph, given by its index in `OPERATIONS`, to scalars. */
export function evaluateOnHost(operation: number, a: number, b: number, c: number): number {
  return OPERATION_FUNCTIONS[operation](a, b, c);
}

/** The WebAssembly function that calls `evaluateOnHost` once for each lane. */
const EVALUATE_LANES_ON_HOST: Signature = {
  name: 'evaluateLanesOnHost',
  params: ['i32', 'v128', 'v128', 'v128'],
  result: 'v128',
};

/** Returns code that has JavaScript apply any operation of the expression graph to both lanes. */
export function callHost(op: Operation, a: Code, b = a, c = a): Code {
  return call(EVALUATE_LANES_ON_HOST, i32.constant(OPERATION_NAMES.indexOf(op)), a, b, c);
}

function vectorSignature(name: string, arity = 1): Signature {
  return { name, params: Array(arity).fill('v128'), result: 'v128' };
}

/** The operations that this file implements with SIMD instructions. */
export const VECTOR_FUNCTIONS = {
  exp: vectorSignature('exp'),
  log: vectorSignature('log'),
  sin: vectorSignature('sin'),
  cos: vectorSignature('cos'),
  pow: vectorSignature('pow', 2),
};

/**
 * Adding this constant to a small number rounds it to an integer, because f64 numbers of this size are 1 apart. The low
 * bits of the sum then hold that integer.
 */
export const ROUNDING_SHIFT = 1.5 * 2 ** 52;

/**
 * log(2) and pi/2 as sums of parts, for the argument reduction of Cody and Waite. The product of each part but the last
 * with an integer below 2^20 is exact.
 */
const LN2_PARTS = [0.6931471803691238, 1.9082149292705877e-10];
const HALF_PI_PARTS = [1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21];

/** Evaluates a polynomial as even(x^2) + x odd(x^2), so that the processor can work on both halves at once. */
function polynomial(newLocal: NewLocal, x: Local, coefficients: readonly number[]): Code {
  const square = newLocal();
  const horner = (parity: number): Code =>
    coefficients
      .filter((_, i) => i % 2 === parity)
      .map(loadConstant)
      .reduceRight((sum, coefficient) => add(mul(sum, square), coefficient));
  return [set(square, mul(x, x)), add(horner(0), mul(x, horner(1)))];
}

/**
 * Splits `x` into n period + r, where n is the nearest integer to x / period. It sets `remainder` to r, and
 * `shiftedCount` to n + `ROUNDING_SHIFT`, whose low bits are n.
 */
function reduceArgument(
  newLocal: NewLocal,
  x: Local,
  periodParts: readonly number[],
  shiftedCount: Local,
  remainder: Local,
): Code {
  const count = newLocal();
  const quotient = mul(x, loadConstant(1 / (periodParts[0] + periodParts[1])));
  const subtractPart = (rest: Code, part: number): Code => sub(rest, mul(count, loadConstant(part)));
  return [
    set(shiftedCount, add(quotient, loadConstant(ROUNDING_SHIFT))),
    set(count, sub(shiftedCount, loadConstant(ROUNDING_SHIFT))),
    set(remainder, periodParts.reduce(subtractPart, x)),
  ];
}

/**
 * Returns early from the function for `op` unless the mask `isUsual` holds in both lanes. An unusual lane gets
 * JavaScript's result. The other lane gets the result of calling the function again with 1 in the unusual lane.
 */
function returnIfUnusual(newLocal: NewLocal, isUsual: Code, op: keyof typeof VECTOR_FUNCTIONS, ...args: Local[]): Code {
  const mask = newLocal();
  const usualResult = call(VECTOR_FUNCTIONS[op], ...args.map((arg) => v128.select(mask, arg, loadConstant(1))));
  const mergedResult = v128.select(mask, usualResult, callHost(op, args[0], args[1]));
  return [set(mask, isUsual), ifElse(i64x2.allTrue(mask), [], returnWith(mergedResult))];
}

/**
 * Reads the bits of each word from `lowestBit` upwards as an index into a table, and gives the offset of that entry in
 * bytes. The number of `entries` must be a power of two, and higher bits are ignored.
 */
export function tableOffsets(words: readonly Code[], lowestBit: number, entries: number, entryBytes = 8): Code[] {
  const shift = i32.constant(lowestBit - Math.log2(entryBytes));
  return words.map((word) => i32.and(i32.shrU(word, shift), i32.constant(entryBytes * (entries - 1))));
}

/** Below this argument, exp(x) rounds to 0. */
const EXP_UNDERFLOW = -746;
/** Below this magnitude of x, exp(x) is a normal f64 number, so it can be scaled by adding to its exponent bits. */
const EXP_NORMAL_RANGE = 708;

/**
 * Writes exp(x) = 2^k 2^(j/256) exp(r), where x = (256 k + j) log(2)/256 + r. The middle factor comes from a table, and
 * r is so small that the Taylor series to r^4 suffices.
 */
function writeExp(newLocal: NewLocal, x: Local): Code {
  const [shiftedCount, r, tablePower, underflows] = [newLocal(), newLocal(), newLocal(), newLocal()];
  const powersOfTwo = constantTable('powers of two', 256, (j) => Math.exp((j / 256) * Math.LN2));
  const countBytes = [0, 2].map((word) => i32.shl(i32x4.extractLane(shiftedCount, word), i32.constant(3)));
  const higherTerms = add(loadConstant(1 / 2), mul(r, add(loadConstant(1 / 6), mul(r, loadConstant(1 / 24)))));
  const expm1OfR = add(r, mul(mul(r, r), higherTerms));
  const exponentBits = i64x2.shl(i64x2.shrU(shiftedCount, i32.constant(8)), i32.constant(52));
  const periodParts = LN2_PARTS.map((part) => part / 256);
  return [
    set(underflows, lt(x, loadConstant(EXP_UNDERFLOW))),
    returnIfUnusual(newLocal, v128.or(lt(abs(x), loadConstant(EXP_NORMAL_RANGE)), underflows), 'exp', x),
    reduceArgument(newLocal, x, periodParts, shiftedCount, r),
    set(tablePower, f64x2.gather(powersOfTwo, tableOffsets(countBytes, 3, 256))),
    v128.andNot(i64x2.add(add(tablePower, mul(tablePower, expm1OfR)), exponentBits), underflows),
  ];
}

/** The parts of log(x) = log(c) + 2 atanh((x - c)/(x + c)), where c is x rounded to nine significant bits. */
interface LogarithmParts {
  /** The statements that compute c and set `highWords`. They must run first. */
  readonly roundArgument: Code;
  /** The upper 32 bits of c in each lane, with which the caller looks up log(c) in a table. */
  readonly highWords: Local[];
  /** The second term, times the factor that was asked for. */
  readonly correction: Code;
}

/** Splits `factor` times the logarithm of `x` into a part to look up and a part that is a short series. */
export function splitLogarithm(newLocal: NewLocal, x: Local, factor = 1): LogarithmParts {
  const [c, s, sSquared] = [newLocal(), newLocal(), newLocal()];
  const highWords = [newLocal('i32'), newLocal('i32')];
  // 2 atanh(s) = s (2 + 2 s^2/3 + 2 s^4/5 + ...).
  const series = add(
    loadConstant(2 * factor),
    mul(sSquared, add(loadConstant((2 * factor) / 3), mul(sSquared, loadConstant((2 * factor) / 5)))),
  );
  return {
    roundArgument: [
      // Adds half a unit of the eighth mantissa bit, and clears the 44 bits below that bit.
      set(c, v128.andNot(i64x2.add(x, loadBits(1 << 11, 0)), loadBits(0xfff, -1))),
      highWords.map((word, lane) => set(word, i32x4.extractLane(c, 2 * lane + 1))),
    ],
    highWords,
    correction: [set(s, div(sub(x, c), add(x, c))), set(sSquared, mul(s, s)), mul(s, series)],
  };
}

/**
 * The index i at which the mantissa 1 + i/256 reaches sqrt(2). From here on the mantissa is halved and the exponent is
 * raised by 1, so that the two tables do not cancel each other for arguments just below 1.
 */
const SQRT2_MANTISSA_INDEX = 106;

/** Replaces `x` by its logarithm if both lanes are between 2^-1000 and 2^1000, and runs `outOfRange` otherwise. */
export function logInPlace(newLocal: NewLocal, x: Local, outOfRange = set(x, call(VECTOR_FUNCTIONS.log, x))): Code {
  const { roundArgument, highWords, correction } = splitLogarithm(newLocal, x);
  const exponentLogs = constantTable('logarithms of exponents', 2048, (i) => Math.LN2 * (i - 1023));
  const mantissaLogs = constantTable('logarithms of mantissas', 256, (i) =>
    Math.log((1 + i / 256) / (i < SQRT2_MANTISSA_INDEX ? 1 : 2)),
  );
  // A high word has the exponent, biased by 1023, from bit 20 upwards, and eight bits of the mantissa from bit 12.
  const withCarry = highWords.map((word) => i32.add(word, i32.constant((256 - SQRT2_MANTISSA_INDEX) << 12)));
  // One unsigned comparison tests that the biased exponent is at least 23 and below 2023.
  const [firstInRange, secondInRange] = highWords.map((word) =>
    i32.ltU(i32.add(word, i32.constant(-23 << 20)), i32.constant(2000 << 20)),
  );
  const logarithm = add(
    f64x2.gather(exponentLogs, tableOffsets(withCarry, 20, 2048)),
    add(f64x2.gather(mantissaLogs, tableOffsets(highWords, 12, 256)), correction),
  );
  return [roundArgument, ifElse(i32.and(firstInRange, secondInRange), set(x, logarithm), outOfRange)];
}

function writeLog(newLocal: NewLocal, x: Local): Code {
  // These are exactly the arguments that `logInPlace` finds in range after it has rounded them to nine bits.
  const [lowest, limit] = [2 ** -1000, 2 ** 1000].map((edge) => loadConstant(edge * (1 - 2 ** -10)));
  const isInRange = v128.and(f64x2.le(lowest, x), lt(x, limit));
  return [logInPlace(newLocal, x, returnIfUnusual(newLocal, isInRange, 'log', x)), x];
}

/** Below this magnitude, an angle has fewer than 2^20 quadrants, as the argument reduction requires. */
const MAX_REDUCIBLE_ANGLE = 1e6;

/** Writes sin(x) or cos(x) from the Taylor series of sin(r) and cos(r), where x = n pi/2 + r. */
function writeSineOrCosine(op: 'sin' | 'cos', newLocal: NewLocal, x: Local): Code {
  const [quadrant, r, rSquared] = [newLocal(), newLocal(), newLocal()];
  const coefficientsFrom = (power: number): number[] => upTo(8).map((i) => (i % 2 ? 1 : -1) / factorial(2 * i + power));
  const sine = add(r, mul(mul(r, rSquared), polynomial(newLocal, rSquared, coefficientsFrom(3))));
  const cosine = add(loadConstant(1), mul(rSquared, polynomial(newLocal, rSquared, coefficientsFrom(2))));
  // Bit 0 of n chooses between the two series, and bit 1 gives the sign.
  const isOddQuadrant = i64x2.neg(v128.and(quadrant, loadBits(0, 1)));
  const signBit = v128.and(i64x2.shl(quadrant, i32.constant(62)), loadConstant(-0));
  return [
    returnIfUnusual(newLocal, lt(abs(x), loadConstant(MAX_REDUCIBLE_ANGLE)), op, x),
    reduceArgument(newLocal, x, HALF_PI_PARTS, quadrant, r),
    // cos(x) = sin(x + pi/2).
    op === 'cos' ? set(quadrant, add(quadrant, loadConstant(1))) : [],
    set(rSquared, mul(r, r)),
    v128.xor(v128.select(isOddQuadrant, cosine, sine), signBit),
  ];
}

/** Integer exponents of up to this many bits are handled by repeated squaring, so that 2^3 is exactly 8. */
const INTEGER_EXPONENT_BITS = 5;

/**
 * Writes x^y. Unless y is a small integer, the result is exp(y log(x)). Its relative error is then the absolute error
 * of y log(x), which is about |y log(x)| units in the last place.
 */
function writePow(newLocal: NewLocal, x: Local, y: Local): Code {
  const [isSmallInteger, exponentBits, square, result] = [newLocal(), newLocal(), newLocal(), newLocal()];
  const hasBit = (bit: number): Code =>
    i64x2.neg(v128.and(i64x2.shrU(exponentBits, i32.constant(bit)), loadBits(0, 1)));
  const bySquaring = [
    set(exponentBits, add(abs(y), loadConstant(ROUNDING_SHIFT))),
    set(square, x),
    set(result, loadConstant(1)),
    upTo(INTEGER_EXPONENT_BITS).map((bit) => [
      set(result, v128.select(hasBit(bit), mul(result, square), result)),
      set(square, mul(square, square)),
    ]),
    set(result, v128.select(lt(y, loadConstant(0)), div(loadConstant(1), result), result)),
  ];
  const byLogarithm = call(VECTOR_FUNCTIONS.exp, mul(y, call(VECTOR_FUNCTIONS.log, x)));
  return [
    set(isSmallInteger, v128.and(f64x2.eq(y, f64x2.floor(y)), lt(abs(y), loadConstant(2 ** INTEGER_EXPONENT_BITS)))),
    returnIfUnusual(newLocal, v128.or(isSmallInteger, lt(loadConstant(0), x)), 'pow', x, y),
    ifElse(v128.anyTrue(isSmallInteger), bySquaring),
    ifElse(i64x2.allTrue(isSmallInteger), returnWith(result)),
    v128.select(isSmallInteger, result, byLogarithm),
  ];
}

function writeEvaluateLanesOnHost(_: NewLocal, operation: Local, ...args: Local[]): Code {
  const evaluateLane = (lane: number): Code =>
    call(EVALUATE_ON_HOST, operation, ...args.map((arg) => f64x2.extractLane(arg, lane)));
  return f64x2.fromLanes(evaluateLane(0), evaluateLane(1));
}

/** Returns the functions of this file, for the runtime's shared module. */
export function mathFunctions(): WasmFunction[] {
  return [
    defineFunction(EVALUATE_LANES_ON_HOST, writeEvaluateLanesOnHost),
    defineFunction(VECTOR_FUNCTIONS.exp, writeExp),
    defineFunction(VECTOR_FUNCTIONS.log, writeLog),
    defineFunction(VECTOR_FUNCTIONS.sin, (newLocal, x) => writeSineOrCosine('sin', newLocal, x)),
    defineFunction(VECTOR_FUNCTIONS.cos, (newLocal, x) => writeSineOrCosine('cos', newLocal, x)),
    defineFunction(VECTOR_FUNCTIONS.pow, writePow),
  ];
}

/** The functions of this file that the modules of kernels import. */
export const MATH_IMPORTS = [EVALUATE_LANES_ON_HOST, ...Object.values(VECTOR_FUNCTIONS)];
