/**
 * Random numbers in WebAssembly SIMD: the Philox4x32-10 generator, the Box-Muller transform, and the splitting of a
 * Brownian interval into halves. These functions work on the records of many paths at once, and follow the plain
 * JavaScript in `src/noise/`. A record holds two paths, and each of its fields is a vector with one number for each of
 * them.
 */
import { AREA_DEVIATION } from '../../noise/brownian-tree.js';
import { upTo } from '../../util/numbers.js';
import { call, defineFunction, f32x4, f64x2, i32, i32x4, i64x2, ifElse, loopUpTo, set, v128 } from './assembler.js';
import type { Code, Local, NewLocal, Signature, WasmFunction } from './assembler.js';
import { splitLogarithm, tableOffsets } from './math-functions.js';
import {
  constantTable,
  FIELD_BYTES,
  HEADER,
  loadBits,
  loadConstant,
  OVERRIDE_FLAG_ADDRESS,
  ROUND_KEYS_ADDRESS,
} from './memory-layout.js';

const { add, sub, mul } = f64x2;
const { load, store, xor } = v128;

/**
 * The functions that JavaScript calls to generate Brownian noise. Each loops over the records at the addresses from
 * `from` up to `to`, which are `stride` bytes apart. A field is given by its offset in bytes within a record.
 */
export interface RandomFunctions {
  /**
   * Runs Philox on one counter for each path, and writes its four words to four fields from `field` on. It handles two
   * records at a time, so it may write to one record past the last.
   */
  drawWords(
    from: number,
    to: number,
    stride: number,
    field: number,
    stream: number,
    position: number,
    node: number,
  ): void;
  /** Replaces the random words in two neighbouring fields by two standard normals. */
  wordsToNormals(from: number, to: number, stride: number, field: number): void;
  /** Sets the two fields at `target` to the two at `source`, times `factor` and the path's sign. */
  scaleNormals(from: number, to: number, stride: number, target: number, source: number, factor: number): void;
  /**
   * Replaces the increment W and the space-time area H of one noise by those of the left half of their interval, using
   * two standard normals. W and H of the right half are saved from `savedAddress` on, in two fields for each record.
   */
  splitInterval(
    from: number,
    to: number,
    stride: number,
    incrementField: number,
    areaField: number,
    firstNormalField: number,
    secondNormalField: number,
    savedAddress: number,
    sqrtLength: number,
  ): void;
  /** Replaces W and H of one noise by those that `splitInterval` saved. */
  restoreRightHalf(
    from: number,
    to: number,
    stride: number,
    incrementField: number,
    areaField: number,
    savedAddress: number,
  ): void;
}

function variateSignature(name: string): Signature {
  return { name, params: ['i32', 'v128', 'v128'], result: 'v128' };
}

/**
 * The functions with which a kernel draws one variate for each of a record's two paths, such as a jump's size. They
 * take the address of the record, each path's random stream, and each path's position in that stream.
 */
export const VARIATE_FUNCTIONS = { uniform: variateSignature('uniform'), normal: variateSignature('normal') };

/**
 * The JavaScript import that may replace a variate. It takes whether the variate is normal, the stream, the path's
 * index in its block, the position in the stream, and the variate from Philox.
 */
export const OVERRIDE_VARIATE: Signature = {
  name: 'overrideVariate',
  params: ['i32', 'i32', 'f64', 'f64', 'f64'],
  result: 'f64',
};

/**
 * The four 32-bit words of Philox's state for two paths a and b: `even` is (a0, b0, a2, b2), `odd` (a1, b1, a3, b3).
 */
interface PhiloxState {
  readonly even: Local;
  readonly odd: Local;
}

/** The constants of Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011). */
const PHILOX_ROUNDS = 10;
const PHILOX_MULTIPLIERS = [0xd2511f53, 0xcd9e8d57];
const PHILOX_KEY_INCREMENTS = [0x9e3779b9, 0xbb67ae85];

/**
 * Returns the words to store at `ROUND_KEYS_ADDRESS`. Each word of a round's key is there twice, once for each path.
 */
export function roundKeys(seedLow: number, seedHigh: number): number[] {
  const words: number[] = [];
  for (let round = 0; round < PHILOX_ROUNDS; round++) {
    const first = seedLow + round * PHILOX_KEY_INCREMENTS[0];
    const second = seedHigh + round * PHILOX_KEY_INCREMENTS[1];
    words.push(first, first, second, second);
  }
  return words;
}

/**
 * Runs Philox in place on each of `states`. Their rounds are interleaved, so that the processor can work on one state
 * while another waits for its multiplications.
 */
function philox(newLocal: NewLocal, states: readonly PhiloxState[]): Code {
  const [firstProduct, secondProduct] = [newLocal(), newLocal()];
  const [firstMultiplier, secondMultiplier] = [newLocal(), newLocal()];
  const writeRound = ({ even, odd }: PhiloxState, round: number): Code => {
    const key = load(i32.constant(0), ROUND_KEYS_ADDRESS + FIELD_BYTES * round);
    const highHalves = i32x4.shuffle(secondProduct, firstProduct, [1, 3, 5, 7]);
    const lowHalves = i32x4.shuffle(secondProduct, firstProduct, [0, 2, 4, 6]);
    return [
      set(firstProduct, i64x2.mulLowU32(even, firstMultiplier)),
      set(secondProduct, i64x2.mulHighU32(even, secondMultiplier)),
      set(even, xor(highHalves, xor(odd, key))),
      set(odd, lowHalves),
    ];
  };
  return [
    set(firstMultiplier, loadBits(PHILOX_MULTIPLIERS[0])),
    set(secondMultiplier, loadBits(PHILOX_MULTIPLIERS[1])),
    upTo(PHILOX_ROUNDS).map((round) => states.map((state) => writeRound(state, round))),
  ];
}

/**
 * Sets a state to the counters of two paths, as `noise/counters.ts` lays them out. `samples` has the 64-bit index of
 * each path's sample, `positions` has each path's position in its first two words, and `streamsAndNodes` is
 * (stream, stream, node, node).
 */
function setCounters({ even, odd }: PhiloxState, samples: Code, positions: Code, streamsAndNodes: Code): Code {
  return [
    set(even, i32x4.shuffle(samples, positions, [0, 2, 4, 5])),
    set(odd, v128.or(i32x4.shuffle(samples, f64x2.constant(0), [1, 3, 4, 5]), streamsAndNodes)),
  ];
}

/** The bits of the f32 number 0.5. */
const F32_HALF_BITS = 0x3f000000;

/**
 * Gives 2^31 times the uniform variate of each word. It is rounded to f32, so that it is the same number as on a GPU.
 */
function scaledUniform(words: Code): Code {
  return f32x4.add(f32x4.fromI32(i32x4.shrU(words, i32.constant(1))), loadBits(F32_HALF_BITS));
}

/**
 * Gives Box-Muller's radius sqrt(-2 log(u)) for the first two of `words`. The uniforms u span only 32 powers of two, so
 * one table can hold -2 log(c) for every c that is a uniform rounded to nine significant bits.
 */
function boxMullerRadius(newLocal: NewLocal, words: Code): Code {
  const uniform = newLocal();
  const squaredRadii = constantTable(
    'squared radii',
    32 * 256 + 2,
    (i) => -2 * Math.log((1 + (i % 256) / 256) * 2 ** ((i >> 8) - 32)),
  );
  const { roundArgument, highWords, correction } = splitLogarithm(newLocal, uniform, -2);
  // The exponent and eight bits of the mantissa index the table. The smallest scaled uniform has the exponent bits
  // 1022.
  const offsets = highWords.map((word) => i32.add(i32.shrU(word, i32.constant(9)), i32.constant(-1022 << 11)));
  return [
    set(uniform, f64x2.fromF32(scaledUniform(words))),
    roundArgument,
    f64x2.sqrt(add(f64x2.gather(squaredRadii, offsets), correction)),
  ];
}

/**
 * Sets `cosine` and `sine` to those of Box-Muller's angle, which is ((word >> 8) + 0.5) pi 2^-24 for a signed word. The
 * angle is a sum of one term for each of the word's upper three bytes, so three table entries are combined by the
 * addition formulas. `entryOffsets(byte)` gives 16 times that byte of each path's word.
 */
function boxMullerAngle(newLocal: NewLocal, entryOffsets: (byte: number) => Code[], cosine: Local, sine: Local): Code {
  const [firstEntry, secondEntry, termCosine, termSine, newCosine] = upTo(5).map(() => newLocal());
  const lookUp = (byte: number, multipleOf: (value: number) => number, cosineOut: Local, sineOut: Local): Code => {
    const unitAngle = Math.PI * 2 ** (8 * byte - 32);
    // Each entry is a cosine followed by a sine.
    const table = constantTable(`angles of byte ${byte}`, 2 * 256, (i) => {
      const angle = unitAngle * multipleOf(i >> 1);
      return i % 2 ? Math.sin(angle) : Math.cos(angle);
    });
    return [
      entryOffsets(byte).map((offset, lane) => set(lane ? secondEntry : firstEntry, load(offset, table))),
      set(cosineOut, i32x4.shuffle(firstEntry, secondEntry, [0, 1, 4, 5])),
      set(sineOut, i32x4.shuffle(firstEntry, secondEntry, [2, 3, 6, 7])),
    ];
  };
  const addTerm = [
    set(newCosine, sub(mul(cosine, termCosine), mul(sine, termSine))),
    set(sine, add(mul(sine, termCosine), mul(cosine, termSine))),
    set(cosine, newCosine),
  ];
  const asSignedByte = (value: number): number => (value << 24) >> 24;
  return [
    lookUp(1, (value) => value + 0.5, cosine, sine),
    [lookUp(2, (value) => value, termCosine, termSine), addTerm],
    [lookUp(3, asSignedByte, termCosine, termSine), addTerm],
  ];
}

/** Returns the signature of a function that takes `from`, `to` and `stride`, then more integers, then any floats. */
function recordLoopSignature(name: keyof RandomFunctions, moreIntegers: number, ...floats: 'f64'[]): Signature {
  return { name, params: [...Array(3 + moreIntegers).fill('i32'), ...floats] };
}

function defineDrawWords(): WasmFunction {
  const signature = recordLoopSignature('drawWords', 4);
  return defineFunction(signature, (newLocal, record, to, stride, field, stream, position, node) => {
    const [positions, streamsAndNodes, target] = [newLocal(), newLocal(), newLocal('i32')];
    const records = [record, i32.add(record, stride)];
    const states = records.map(() => ({ even: newLocal(), odd: newLocal() }));
    const upperHalf = (vector: Local): Code => i32x4.shuffle(vector, vector, [2, 3, 2, 3]);
    return [
      set(positions, i32x4.splat(position)),
      set(streamsAndNodes, i32x4.shuffle(i32x4.splat(stream), i32x4.splat(node), [0, 1, 4, 5])),
      loopUpTo(record, to, i32.add(stride, stride), [
        states.map((state, i) => setCounters(state, load(records[i], HEADER.counter), positions, streamsAndNodes)),
        philox(newLocal, states),
        // Field k gets word k of both paths in its first eight bytes.
        states.map(({ even, odd }, i) => [
          set(target, i32.add(records[i], field)),
          [even, odd, upperHalf(even), upperHalf(odd)].map((words, k) => store(target, FIELD_BYTES * k, words)),
        ]),
      ]),
    ];
  });
}

function defineWordsToNormals(): WasmFunction {
  return defineFunction(recordLoopSignature('wordsToNormals', 1), (newLocal, address, to, stride, field) => {
    const [radius, signBit, cosine, sine] = [newLocal(), newLocal(), newLocal(), newLocal()];
    const entryOffsets = (byte: number): Code[] =>
      [0, 4].map((wordOffset) => i32.shl(i32.loadByte(address, FIELD_BYTES + wordOffset + byte), i32.constant(4)));
    return [
      set(address, i32.add(address, field)),
      loopUpTo(address, to, stride, [
        set(radius, boxMullerRadius(newLocal, load(address))),
        boxMullerAngle(newLocal, entryOffsets, cosine, sine),
        // The angle covers half of the circle, and the lowest bit of its word chooses which half.
        set(signBit, i64x2.shl(i64x2.fromU32(load(address, FIELD_BYTES)), i32.constant(63))),
        store(address, 0, mul(radius, sine)),
        store(address, FIELD_BYTES, mul(radius, xor(cosine, signBit))),
      ]),
    ];
  });
}

/** Multiplies a scalar by the signs of a record's two paths. */
const timesPathSign = (record: Local, factor: Local): Code => mul(load(record, HEADER.sign), f64x2.splat(factor));

/** Advances an address past the W and H that are saved for one record. */
const advanceSaved = (saved: Local): Code => set(saved, i32.add(saved, i32.constant(2 * FIELD_BYTES)));

function defineScaleNormals(): WasmFunction {
  const signature = recordLoopSignature('scaleNormals', 2, 'f64');
  return defineFunction(signature, (newLocal, record, to, stride, target, source, factor) => {
    const signedFactor = newLocal();
    const scaleField = (offset: number): Code =>
      store(i32.add(record, target), offset, mul(signedFactor, load(i32.add(record, source), offset)));
    return loopUpTo(record, to, stride, [
      set(signedFactor, timesPathSign(record, factor)),
      scaleField(0),
      scaleField(FIELD_BYTES),
    ]);
  });
}

/**
 * With z ~ N(0, h/16) and n ~ N(0, h/48), the halves of an interval of length h have the increments W/2 ± (3H/2 + z)
 * and the areas H/4 - z/2 ± n, where the upper sign is for the left half (arXiv 2405.06464).
 */
function defineSplitInterval(): WasmFunction {
  return defineFunction(
    recordLoopSignature('splitInterval', 5, 'f64'),
    (newLocal, record, to, stride, incrementField, areaField, firstNormal, secondNormal, saved, sqrtLength) => {
      const [z, n, halfIncrement, incrementOffset, meanArea] = upTo(5).map(() => newLocal());
      const scaledField = (factor: number, field: Local): Code =>
        mul(loadConstant(factor), load(i32.add(record, field)));
      const scaledNormal = (factor: number, field: Local): Code =>
        mul(mul(loadConstant(factor), timesPathSign(record, sqrtLength)), load(i32.add(record, field)));
      return loopUpTo(record, to, stride, [
        set(z, scaledNormal(0.25, firstNormal)),
        set(n, scaledNormal(0.5 * AREA_DEVIATION, secondNormal)),
        set(halfIncrement, scaledField(0.5, incrementField)),
        set(incrementOffset, add(scaledField(1.5, areaField), z)),
        set(meanArea, sub(scaledField(0.25, areaField), mul(loadConstant(0.5), z))),
        store(i32.add(record, incrementField), 0, add(halfIncrement, incrementOffset)),
        store(i32.add(record, areaField), 0, add(meanArea, n)),
        store(saved, 0, sub(halfIncrement, incrementOffset)),
        store(saved, FIELD_BYTES, sub(meanArea, n)),
        advanceSaved(saved),
      ]);
    },
  );
}

function defineRestoreRightHalf(): WasmFunction {
  const signature = recordLoopSignature('restoreRightHalf', 3);
  return defineFunction(signature, (_, record, to, stride, incrementField, areaField, saved) =>
    loopUpTo(record, to, stride, [
      store(i32.add(record, incrementField), 0, load(saved)),
      store(i32.add(record, areaField), 0, load(saved, FIELD_BYTES)),
      advanceSaved(saved),
    ]),
  );
}

/** Turns Philox's output into one variate for each path. `signs` is -1 for the second path of an antithetic pair. */
type VariateTransform = (newLocal: NewLocal, words: PhiloxState, signs: Code) => Code;

const toUniformVariate: VariateTransform = (_, { even }, signs) => {
  // An antithetic path inverts the bits of its word, which turns u into 1 - u.
  const invertedBits = i32x4.shrS(i32x4.shuffle(signs, signs, [1, 3, 1, 3]), i32.constant(31));
  return mul(f64x2.fromF32(scaledUniform(xor(even, invertedBits))), loadConstant(2 ** -31));
};

const toNormalVariate: VariateTransform = (newLocal, { even, odd }, signs) => {
  const [sine, cosine] = [newLocal(), newLocal()];
  const angleWords = [i32x4.extractLane(odd, 0), i32x4.extractLane(odd, 1)];
  const entryOffsets = (byte: number): Code[] => tableOffsets(angleWords, 8 * byte, 256, FIELD_BYTES);
  return [boxMullerAngle(newLocal, entryOffsets, cosine, sine), mul(signs, mul(boxMullerRadius(newLocal, even), sine))];
};

/** Defines one of `VARIATE_FUNCTIONS`. */
function defineVariate(signature: Signature, transform: VariateTransform): WasmFunction {
  const isNormal = i32.constant(Number(signature === VARIATE_FUNCTIONS.normal));
  return defineFunction(signature, (newLocal, record, streams, positions) => {
    const state = { even: newLocal(), odd: newLocal() };
    const variates = newLocal();
    const overrideLane = (lane: number): Code => {
      const stream = i32.fromF64(f64x2.extractLane(streams, lane));
      const vectors = [load(record, HEADER.indexInBlock), positions, variates];
      return call(OVERRIDE_VARIATE, isNormal, stream, ...vectors.map((vector) => f64x2.extractLane(vector, lane)));
    };
    const hasOverride = i32.load(i32.constant(0), OVERRIDE_FLAG_ADDRESS);
    return [
      setCounters(state, load(record, HEADER.counter), i32x4.fromF64(positions), i32x4.fromF64(streams)),
      philox(newLocal, [state]),
      set(variates, transform(newLocal, state, load(record, HEADER.sign))),
      ifElse(hasOverride, set(variates, f64x2.fromLanes(overrideLane(0), overrideLane(1)))),
      variates,
    ];
  });
}

/** Returns the functions of this file, for the runtime's shared module. */
export function randomFunctions(): WasmFunction[] {
  return [
    defineDrawWords(),
    defineWordsToNormals(),
    defineScaleNormals(),
    defineSplitInterval(),
    defineRestoreRightHalf(),
    defineVariate(VARIATE_FUNCTIONS.uniform, toUniformVariate),
    defineVariate(VARIATE_FUNCTIONS.normal, toNormalVariate),
  ];
}
