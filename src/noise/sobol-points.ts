/** Sobol points and their scrambles, as in `shaders/sobol-coordinates.wgsl`. Words have their bits reversed: the lowest is worth 1/2. */
import { highWord, lowWord, Purpose, stream } from './counters.js';
import { JOE_KUO } from './joe-kuo.js';
import { philox } from './philox.js';

export const SOBOL_DIMENSIONS = 256;
/** Independent scrambles, whose scatter gives a standard error to about an eighth. Path p is in scramble p mod 32. */
export const SCRAMBLES = 32;
/** After this many paths, the points begin again under new scrambles. */
export const SEQUENCE_PATHS = 2 ** 36;

export function reverseBits(word: number): number {
  let x = ((word >>> 1) & 0x55555555) | ((word & 0x55555555) << 1);
  x = ((x >>> 2) & 0x33333333) | ((x & 0x33333333) << 2);
  x = ((x >>> 4) & 0x0f0f0f0f) | ((x & 0x0f0f0f0f) << 4);
  return (x >>> 24) | ((x >>> 8) & 0xff00) | ((x & 0xff00) << 8) | (x << 24);
}

let table: Int32Array | undefined;

/** 32 words for each dimension, one for each bit of a point's number. */
export function directionNumbers(): Int32Array {
  if (table) return table;
  const words = new Int32Array(32 * SOBOL_DIMENSIONS).map((_, bit) => 1 << bit);
  for (const [row, text] of JOE_KUO.trim().split(/\s/).entries()) {
    const [inner, ...first] = text.split(',').map(Number);
    const [degree, own] = [first.length, words.subarray(32 * (row + 1))];
    first.forEach((m, bit) => (own[bit] = reverseBits(m << (31 - bit))));
    for (let bit = degree; bit < 32; bit++) {
      own[bit] = own[bit - degree] ^ (own[bit - degree] << degree);
      for (let back = 1; back < degree; back++) if ((inner >> (degree - 1 - back)) & 1) own[bit] ^= own[bit - back];
    }
  }
  return (table = words);
}

/** A coordinate of a point, in the order of the Gray code, as Joe and Kuo list them. */
export function sobolWord(point: number, dimension: number): number {
  const numbers = directionNumbers();
  let word = 0;
  for (let gray = point ^ (point >>> 1); gray; gray &= gray - 1)
    word ^= numbers[32 * dimension + 31 - Math.clz32(gray & -gray)];
  return word;
}

export const sobolPointIndex = (path: number): number => Math.floor((path % SEQUENCE_PATHS) / SCRAMBLES);

/** Writes the words of a path's scramble to `key`. */
export function scrambleKey(path: number, seed: number, key: Int32Array): void {
  const sequence = (highWord(path) & 0xf0) | stream(Purpose.scramble, 0);
  philox(path % SCRAMBLES, sequence, 0, 0, lowWord(seed), highWord(seed), key);
}

/** Wellons's lowbias32. */
function mixed(word: number): number {
  const x = Math.imul(word ^ (word >>> 16), 0x7feb352d);
  const y = Math.imul(x ^ (x >>> 15), 0x846ca68b);
  return y ^ (y >>> 16);
}

/**
 * A nested scramble by hashing (Burley, JCGT 2020, with Vegdahl's multipliers): each bit is flipped by those before it.
 * One step adds a uniform word and the others are one to one, so every point is uniform. Returns the bits in order.
 */
export function scrambleWord(word: number, dimension: number, key: Int32Array): number {
  const salt = Math.imul(dimension, 0x9e3779b9);
  let x = (word ^ Math.imul(word, 0x3d20adea)) + mixed(key[0] ^ salt);
  x = Math.imul(x, mixed(key[1] ^ salt) | 1);
  x ^= Math.imul(x, 0x05526c56);
  return reverseBits(x ^ Math.imul(x, 0x53a22864));
}

/** A fit of z/(2u - 1) in log(3 - log(4u(1 - u))) - 2.15, good to 2e-7 for every word. */
export const QUANTILE_FIT = [
  3.114586609, 2.493429539, 0.5226740797, -0.1099239602, 0.18732882, 0.03003834024, -0.1640019953, 0.04065834818,
  0.1165829548, -0.04686831408, -0.06653933114, 0.02397782937, 0.02618142625, -0.005090579613, -0.004975910957,
];

/** The normal quantile at the middle of a word's interval. Unlike Box-Muller, it keeps the points' evenness. */
export function normalQuantile(word: number): number {
  const tail = ((word ^ (word >> 31)) + 0.5) * 2 ** -32;
  const x = Math.log(3 - Math.log(4 * tail * (1 - tail))) - 2.15;
  let sum = 0;
  for (let i = QUANTILE_FIT.length; i--;) sum = sum * x + QUANTILE_FIT[i];
  return (word < 0 ? 1 : -1) * (1 - 2 * tail) * sum;
}
