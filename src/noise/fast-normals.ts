/**
 * Generates standard normal variates quickly on the CPU. It implements `philox` followed by `toNormals` in WebAssembly,
 * which has the 64-bit multiplication and the vector instructions that JavaScript lacks. It is about five times as fast
 * as those two functions, and agrees with them to 1e-15.
 *
 * The module is written below in the WebAssembly text format, and is compiled on first use. Each Philox counter has 32
 * bytes of memory, which three passes transform in place from random words into four f64 normals.
 */
import compile from 'watr/compile';

/** The size of the output buffer, in WebAssembly pages of 64 KiB. */
const MEMORY_PAGES = 24;

// Each of these helpers returns the text of one expression. A vector constant has the same value in all of its
// elements.
const i32 = (value: number): string => `(i32.const ${value | 0})`;
const f64x2Of = (value: number): string => `(v128.const f64x2 ${value} ${value})`;
const i32x4Of = (value: number): string => `(v128.const i32x4 ${`${value | 0} `.repeat(4)})`;
const f32x4Of = (value: number): string => `(v128.const f32x4 ${`${value} `.repeat(4)})`;
const get = (name: string): string => `(local.get $${name})`;
const mul = (a: string, b: string): string => `(f64x2.mul ${a} ${b})`;
const add = (a: string, b: string): string => `(f64x2.add ${a} ${b})`;

/**
 * Evaluates a polynomial in the local `$s`, whose square must be in `$q`. The even and odd terms form two separate
 * Horner chains, so that the processor can run them in parallel.
 */
function polynomial(coefficients: readonly number[]): string {
  const horner = (parity: number): string =>
    coefficients
      .filter((_, i) => i % 2 === parity)
      .map(f64x2Of)
      .reduceRight((sum, term) => add(mul(sum, get('q')), term));
  return add(horner(0), mul(get('s'), horner(1)));
}

/** Sets `$y` to x p(x^2), where x is the local `$x` and p has the given coefficients. */
const oddPolynomial = (coefficients: readonly number[]): string => `
  (local.set $s ${mul(get('x'), get('x'))})
  (local.set $q ${mul(get('s'), get('s'))})
  (local.set $y ${mul(get('x'), polynomial(coefficients))})`;

/** The Taylor coefficients of atanh(x)/x in powers of x^2. */
const ATANH_SERIES = Array.from({ length: 10 }, (_, i) => 1 / (2 * i + 1));

/** A polynomial in x^2 that approximates sin(x)/x for |x| <= pi/2. */
// prettier-ignore
const SINE_FIT = [
  0.9999999999999998, -0.16666666666664992, 0.00833333333322024, -0.00019841269812157953, 2.7557315400374014e-6,
  -2.5051823399426213e-8, 1.604677436738053e-10, -7.361516562741633e-13,
];

/** Applies round number `index` of Philox to the words `$w0` to `$w3`. */
const philoxRound = (index: number): string => {
  const product = (word: string, multiplier: number): string =>
    `(i64.mul (i64.extend_i32_u ${get(word)}) (i64.const ${multiplier}))`;
  const mix = (productName: string, word: string, key: string, keyIncrement: number): string =>
    `(i32.xor (i32.wrap_i64 (i64.shr_u ${get(productName)} (i64.const 32))) (i32.xor ${get(word)} (i32.add ${get(key)} ${i32(index * keyIncrement)})))`;
  return `
    (local.set $a ${product('w0', 0xd2511f53)})
    (local.set $b ${product('w2', 0xcd9e8d57)})
    (local.set $w0 ${mix('b', 'w1', 'k0', 0x9e3779b9)})
    (local.set $w2 ${mix('a', 'w3', 'k1', 0xbb67ae85)})
    (local.set $w1 (i32.wrap_i64 ${get('b')}))
    (local.set $w3 (i32.wrap_i64 ${get('a')}))`;
};

/**
 * Loops over the counters, with `$to` as the address of each. Several short loops are faster than one long one, because
 * the processor can overlap their iterations.
 */
const forEachCounter = (body: string): string => `
  (local.set $to ${get('at')})
  (loop $next
    ${body}
    (local.set $to (i32.add ${get('to')} ${i32(32)}))
    (br_if $next (i32.lt_u ${get('to')} ${get('end')})))`;

/** Stores the four random words of a counter: two for the radii at offset 0, and two for the angles at offset 16. */
const PHILOX_PASS = `
  ${[0, 1, 2, 3].map((i) => `(local.set $w${i} ${get(`c${i}`)})`).join(' ')}
  ${Array.from({ length: 10 }, (_, index) => philoxRound(index)).join('')}
  (local.set $x (i32x4.replace_lane 1 (i32x4.splat ${get('w0')}) ${get('w2')}))
  (local.set $y (i32x4.replace_lane 1 (i32x4.splat ${get('w1')}) ${get('w3')}))
  (v128.store ${get('to')} ${get('x')})
  (v128.store offset=16 ${get('to')} ${get('y')})
  (local.set $c0 (i32.add ${get('c0')} ${i32(1)}))`;

/**
 * Replaces the first two words by the Box-Muller radii sqrt(-2 log u). Each uniform u is split into a power of two and
 * a mantissa m between sqrt(1/2) and sqrt(2), and log m = 2 atanh((m - 1)/(m + 1)). The constant 0x3f3504f3 is
 * sqrt(1/2) as an f32.
 */
const RADIUS_PASS = `
  (local.set $x (f32x4.add (f32x4.convert_i32x4_s (i32x4.shr_u (v128.load ${get('to')}) ${i32(1)})) ${f32x4Of(0.5)}))
  (local.set $exponent (i32x4.shr_s (i32x4.sub ${get('x')} ${i32x4Of(0x3f3504f3)}) ${i32(23)}))
  (local.set $x (f64x2.promote_low_f32x4 (i32x4.sub ${get('x')} (i32x4.shl ${get('exponent')} ${i32(23)}))))
  (local.set $x (f64x2.div ${add(get('x'), f64x2Of(-1))} ${add(get('x'), f64x2Of(1))}))
  ${oddPolynomial(ATANH_SERIES)}
  (local.set $x (f64x2.convert_low_i32x4_s (i32x4.sub ${get('exponent')} ${i32x4Of(31)})))
  (v128.store ${get('to')} (f64x2.sqrt ${add(mul(get('x'), f64x2Of(-2 * Math.LN2)), mul(get('y'), f64x2Of(-4)))}))`;

/**
 * Multiplies each radius by the sine and the cosine of its angle x, and stores the four normals. The cosine is computed
 * as sin(pi/2 - |x|), and the lowest bit of the angle's word gives its sign.
 */
const ANGLE_PASS = `
  (local.set $angle (v128.load offset=16 ${get('to')}))
  (local.set $x ${mul(add(`(f64x2.convert_low_i32x4_s (i32x4.shr_s ${get('angle')} ${i32(8)}))`, f64x2Of(0.5)), f64x2Of(Math.PI * 2 ** -24))})
  ${oddPolynomial(SINE_FIT)}
  (local.set $sine ${mul(`(v128.load ${get('to')})`, get('y'))})
  (local.set $x (f64x2.sub ${f64x2Of(Math.PI / 2)} (f64x2.abs ${get('x')})))
  ${oddPolynomial(SINE_FIT)}
  (local.set $y (v128.xor ${mul(`(v128.load ${get('to')})`, get('y'))} (i64x2.shl (i64x2.extend_low_i32x4_u ${get('angle')}) ${i32(63)})))
  (v128.store ${get('to')} (i8x16.shuffle 0 1 2 3 4 5 6 7 16 17 18 19 20 21 22 23 ${get('sine')} ${get('y')}))
  (v128.store offset=16 ${get('to')} (i8x16.shuffle 8 9 10 11 12 13 14 15 24 25 26 27 28 29 30 31 ${get('sine')} ${get('y')}))`;

/**
 * Declares each of the space-separated names as a parameter or a local. In the replacement, `$$` is a literal dollar
 * sign.
 */
const declare = (kind: string, type: string, names: string): string => names.replace(/\w+/g, `(${kind} $$$& ${type})`);

const MODULE_TEXT = `(module
  (memory (export "memory") ${MEMORY_PAGES})
  (func (export "fill") ${declare('param', 'i32', 'c0 c1 c2 c3 k0 k1 at end')}
    ${declare('local', 'i32', 'w0 w1 w2 w3 to')} ${declare('local', 'i64', 'a b')} ${declare('local', 'v128', 'x y s q exponent angle sine')}
    ${[PHILOX_PASS, RADIUS_PASS, ANGLE_PASS].map(forEachCounter).join('')}))`;

/** The compiled generator. */
export interface FastNormals {
  /**
   * The output buffer, which all callers share. Its first four numbers are for single draws, and must be read
   * immediately.
   */
  readonly normals: Float64Array;
  /**
   * Fills `normals` from the byte offset `at` up to the byte offset `end`. The first four normals come from the Philox
   * counter (c0, c1, c2, c3) with the key (k0, k1), and c0 increases by one for each further four.
   */
  fill(c0: number, c1: number, c2: number, c3: number, k0: number, k1: number, at: number, end: number): void;
}

let generator: FastNormals | undefined;

/** Returns this thread's generator, and compiles it if this is the first call. */
export function fastNormals(): FastNormals {
  if (!generator) {
    const module = new WebAssembly.Module(compile(MODULE_TEXT) as BufferSource);
    const { fill, memory } = new WebAssembly.Instance(module).exports;
    generator = { fill: fill as FastNormals['fill'], normals: new Float64Array((memory as WebAssembly.Memory).buffer) };
  }
  return generator;
}
