/**
 * Generates scrambled Sobol points, and converts their coordinates to normal variates. `shaders/sobol-coordinates.wgsl`
 * does the same on the GPU.
 *
 * A coordinate is a 32-bit binary fraction. Until it has been scrambled, it is held with its bits reversed, so that the
 * lowest bit is worth 1/2. Carries in integer arithmetic then run from the leading digits to the later ones, as
 * scrambling requires.
 */
import { highWord, lowWord, Purpose, stream } from './counters.js';
import { JOE_KUO } from './joe-kuo.js';
import { philox } from './philox.js';

/** The number of coordinates of a point. */
export const SOBOL_DIMENSIONS = 256;

/**
 * The number of scrambles, which are independent randomisations of the same points. Path p belongs to scramble p mod
 * 32. The scatter between the scrambles gives the standard error, with a relative uncertainty of 1/sqrt(2 * 31), which
 * is about an eighth.
 */
export const SCRAMBLES = 32;

/** After this many paths, which is 2^31 points in each scramble, the sequence starts again with new scrambles. */
export const SEQUENCE_PATHS = 2 ** 36;

/** Reverses the order of the 32 bits of a word. */
export function reverseBits(word: number): number {
  let x = ((word >>> 1) & 0x55555555) | ((word & 0x55555555) << 1);
  x = ((x >>> 2) & 0x33333333) | ((x & 0x33333333) << 2);
  x = ((x >>> 4) & 0x0f0f0f0f) | ((x & 0x0f0f0f0f) << 4);
  return (x >>> 24) | ((x >>> 8) & 0xff00) | ((x & 0xff00) << 8) | (x << 24);
}

/**
 * Computes the direction numbers v from Joe and Kuo's data. For a primitive polynomial of degree s with the inner
 * coefficients a_j, the recurrence is v_k = a_1 v_(k-1) xor ... xor a_(s-1) v_(k-s+1) xor v_(k-s) xor (v_(k-s) / 2^s).
 */
function computeDirectionNumbers(): Int32Array {
  // The first dimension is the van der Corput sequence. The loop overwrites all the others.
  const table = new Int32Array(32 * SOBOL_DIMENSIONS).map((_, bit) => 1 << bit);
  for (const [row, entry] of JOE_KUO.trim().split(/\s/).entries()) {
    const [innerCoefficients, ...initialNumbers] = entry.split(',').map(Number);
    const degree = initialNumbers.length;
    const v = table.subarray(32 * (row + 1));
    for (const [k, m] of initialNumbers.entries()) v[k] = reverseBits(m << (31 - k));
    for (let k = degree; k < 32; k++) {
      v[k] = v[k - degree] ^ (v[k - degree] << degree);
      for (let j = 1; j < degree; j++) {
        if ((innerCoefficients >> (degree - 1 - j)) & 1) v[k] ^= v[k - j];
      }
    }
  }
  return table;
}

let cachedDirectionNumbers: Int32Array | undefined;

/** Returns the bit-reversed direction numbers. Each dimension has 32 of them, one for each bit of a point's index. */
export function directionNumbers(): Int32Array {
  cachedDirectionNumbers ??= computeDirectionNumbers();
  return cachedDirectionNumbers;
}

/**
 * Returns one unscrambled, bit-reversed coordinate of a point. The points are in Gray code order, as Joe and Kuo list
 * them.
 */
export function sobolWord(point: number, dimension: number): number {
  const directions = directionNumbers();
  let word = 0;
  // Each iteration takes the lowest set bit of the Gray code, and then clears it.
  for (let gray = point ^ (point >>> 1); gray; gray &= gray - 1) {
    word ^= directions[32 * dimension + 31 - Math.clz32(gray & -gray)];
  }
  return word;
}

/** Returns the index of a path's point within its scramble. */
export const sobolPointIndex = (path: number): number => Math.floor((path % SEQUENCE_PATHS) / SCRAMBLES);

/** Writes to `key` the random words that define the scramble of a path. */
export function scrambleKey(path: number, seed: number, key: Int32Array): void {
  // Bits 36 to 39 of the path's index count how often the sequence has restarted.
  const restartsAndStream = (highWord(path) & 0xf0) | stream(Purpose.scramble, 0);
  philox(path % SCRAMBLES, restartsAndStream, 0, 0, lowWord(seed), highWord(seed), key);
}

/** Hashes a word with Wellons's function lowbias32. */
function hashWord(word: number): number {
  const x = Math.imul(word ^ (word >>> 16), 0x7feb352d);
  const y = Math.imul(x ^ (x >>> 15), 0x846ca68b);
  return y ^ (y >>> 16);
}

/**
 * Applies a nested (Owen) scramble to a bit-reversed coordinate, and returns the result with its bits in normal order.
 *
 * The scramble is a hash in which each digit is flipped depending on the digits before it (Burley, JCGT 2020, with
 * Vegdahl's multipliers). One step adds a uniform random word and all the others are one-to-one, so every point is
 * uniformly distributed.
 */
export function scrambleWord(word: number, dimension: number, key: Int32Array): number {
  const salt = Math.imul(dimension, 0x9e3779b9);
  let x = (word ^ Math.imul(word, 0x3d20adea)) + hashWord(key[0] ^ salt);
  x = Math.imul(x, hashWord(key[1] ^ salt) | 1);
  x ^= Math.imul(x, 0x05526c56);
  return reverseBits(x ^ Math.imul(x, 0x53a22864));
}

/**
 * The coefficients of a polynomial p that gives the standard normal quantile of u as (2u - 1) p(x), where
 * x = log(3 - log(4u(1 - u))) - 2.15. The fit is accurate to 2e-7 for every 32-bit word.
 */
export const QUANTILE_FIT = [
  3.114586609, 2.493429539, 0.5226740797, -0.1099239602, 0.18732882, 0.03003834024, -0.1640019953, 0.04065834818,
  0.1165829548, -0.04686831408, -0.06653933114, 0.02397782937, 0.02618142625, -0.005090579613, -0.004975910957,
];

/**
 * Returns the standard normal quantile of u = (word + 1/2)/2^32, with the word read as unsigned. Unlike the Box-Muller
 * transform, the quantile function preserves the even spacing of the points.
 */
export function normalQuantile(word: number): number {
  // This is min(u, 1 - u). The word is negative if u is above 1/2.
  const tail = ((word ^ (word >> 31)) + 0.5) * 2 ** -32;
  const x = Math.log(3 - Math.log(4 * tail * (1 - tail))) - 2.15;
  let sum = 0;
  for (let i = QUANTILE_FIT.length - 1; i >= 0; i--) sum = sum * x + QUANTILE_FIT[i];
  return (word < 0 ? 1 : -1) * (1 - 2 * tail) * sum;
}
