/** Philox, Box-Muller and the halving of a Brownian interval, for rows of records. They follow `noise/`. */
import { AREA_DEVIATION } from '../../noise/brownian-tree.js';
import { upTo } from '../../util/numbers.js';
import { call, f32x4, f64x2, func, i32, i32x4, i64x2, set, sweep, v128, when } from './assembler.js';
import type { Code, Declare, Func, Local, Signature } from './assembler.js';
import { offsets, splitLogarithm } from './math-functions.js';
import { FIELD_BYTES, HEADER, KEYS, OVERRIDDEN, pooled, pooledBits, table } from './memory-layout.js';

const { add, sub, mul } = f64x2;
const { load, store, xor } = v128;

/** Each goes over the records from `from` to `to`, which are `stride` apart. Fields are offsets within a record. */
export interface RandomFunctions {
  /** The four words of one counter, in four fields. It may write to one record past the last. */
  words(from: number, to: number, stride: number, field: number, stream: number, position: number, node: number): void;
  /** Turns the words in two neighbouring fields into normals. */
  normals(from: number, to: number, stride: number, field: number): void;
  /** Sets two fields at `target` to those at `source`, times `factor` and the path's sign. */
  scale(from: number, to: number, stride: number, target: number, source: number, factor: number): void;
  /** Makes W and H those of the left half, given two normals. Those of the right half go to the row at `kept`. */
  split(
    from: number,
    to: number,
    stride: number,
    w: number,
    h: number,
    z: number,
    n: number,
    kept: number,
    spread: number,
  ): void;
  resume(from: number, to: number, stride: number, w: number, h: number, kept: number): void;
}

/** Of a record, a stream and each lane's position. */
const variate = (name: string): Signature => ({ name, params: ['i32', 'v128', 'v128'], result: 'v128' });
export const VARIATES = { uniform: variate('uniform'), normal: variate('normal') };

export const OVERRIDE: Signature = { name: 'override', params: ['i32', 'i32', 'f64', 'f64', 'f64'], result: 'f64' };

/** A counter of two paths: words 0 and 2 of each in `even`, as (0, 0, 2, 2), and words 1 and 3 in `odd`. */
interface Words {
  readonly even: Local;
  readonly odd: Local;
}

export function roundKeys(low: number, high: number): number[] {
  return upTo(10).flatMap((round) => {
    const [first, second] = [low + round * 0x9e3779b9, high + round * 0xbb67ae85];
    return [first, first, second, second];
  });
}

/** The rounds of several counters take turns, since each waits for its own products. */
function philox(local: Declare, counters: readonly Words[]): Code {
  const [first, second] = [local(), local()];
  const [firstFactor, secondFactor] = [local(), local()];
  return [
    [set(firstFactor, pooledBits(0xd2511f53)), set(secondFactor, pooledBits(0xcd9e8d57))],
    upTo(10).map((round) =>
      counters.map(({ even, odd }) => [
        set(first, i64x2.mulLowU32(even, firstFactor)),
        set(second, i64x2.mulHighU32(even, secondFactor)),
        set(
          even,
          xor(i32x4.shuffle(second, first, [1, 3, 5, 7]), xor(odd, load(i32.of(0), KEYS + FIELD_BYTES * round))),
        ),
        set(odd, i32x4.shuffle(second, first, [0, 2, 4, 6])),
      ]),
    ),
  ];
}

/** `positions` has one for each path in its first two lanes, and `tags` is (stream, stream, node, node). */
const count = ({ even, odd }: Words, paths: Code, positions: Code, tags: Code): Code => [
  set(even, i32x4.shuffle(paths, positions, [0, 2, 4, 5])),
  set(odd, v128.or(i32x4.shuffle(paths, f64x2.of(0), [1, 3, 4, 5]), tags)),
];

const tagsOf = (stream: Code, node: Code): Code => i32x4.shuffle(i32x4.splat(stream), i32x4.splat(node), [0, 1, 4, 5]);

/** In f32, and 2^31 times too large. */
const uniformOf = (words: Code): Code => f32x4.add(f32x4.fromI32(i32x4.shrU(words, i32.of(1))), pooledBits(0x3f000000));

/** The root of -2 log u. The uniforms span only 32 octaves, so one table has all their roundings to nine bits. */
function radiusOf(local: Declare, words: Code): Code {
  const uniform = local();
  const logarithms = table('radii', 32 * 256 + 2, (i) => -2 * Math.log((1 + (i % 256) / 256) * 2 ** ((i >> 8) - 32)));
  const { rounding, words: rounded, rest } = splitLogarithm(local, uniform, -2);
  const entries = rounded.map((word) => i32.add(i32.shrU(word, i32.of(9)), i32.of(-1022 << 11)));
  return [
    [set(uniform, f64x2.fromF32(uniformOf(words))), rounding],
    f64x2.sqrt(add(f64x2.gather(logarithms, entries), rest)),
  ];
}

/** Sets `cosine` and `sine`. The angle is a sum over the upper three bytes of each lane's word, and `offsetsOf` gives 16 times each. */
function turn(local: Declare, offsetsOf: (byte: number) => Code[], cosine: Local, sine: Local): Code {
  const [first, second, c, s, product] = upTo(5).map(() => local());
  const lookUp = (byte: number, angleOf: (value: number) => number, into: readonly Local[]): Code => {
    const unit = Math.PI * 2 ** (8 * byte - 32);
    const entries = table(`turns ${byte}`, 2 * 256, (i) => (i % 2 ? Math.sin : Math.cos)(unit * angleOf(i >> 1)));
    return [
      offsetsOf(byte).map((offset, lane) => set(lane ? second : first, load(offset, entries))),
      set(into[0], i32x4.shuffle(first, second, [0, 1, 4, 5])),
      set(into[1], i32x4.shuffle(first, second, [2, 3, 6, 7])),
    ];
  };
  const rotate = [
    set(product, sub(mul(cosine, c), mul(sine, s))),
    set(sine, add(mul(sine, c), mul(cosine, s))),
    set(cosine, product),
  ];
  return [
    lookUp(1, (value) => value + 0.5, [cosine, sine]),
    [lookUp(2, (value) => value, [c, s]), rotate],
    [lookUp(3, (value) => (value << 24) >> 24, [c, s]), rotate],
  ];
}

const overRecords = (name: keyof RandomFunctions, offsets: number, ...rest: 'f64'[]): Signature => ({
  name,
  params: [...Array(3 + offsets).fill('i32'), ...rest],
});

const words = (): Func =>
  func(overRecords('words', 4), (local, from, to, stride, field, stream, position, node) => {
    const [positions, tags, at] = [local(), local(), local('i32')];
    const records = [from, i32.add(from, stride)];
    const counters = records.map(() => ({ even: local(), odd: local() }));
    const secondPair = (own: Local): Code => i32x4.shuffle(own, own, [2, 3, 2, 3]);
    return [
      [set(positions, i32x4.splat(position)), set(tags, tagsOf(stream, node))],
      sweep(from, to, i32.add(stride, stride), [
        counters.map((own, i) => count(own, load(records[i], HEADER.counter), positions, tags)),
        philox(local, counters),
        counters.map(({ even, odd }, i) => [
          set(at, i32.add(records[i], field)),
          [even, odd, secondPair(even), secondPair(odd)].map((word, k) => store(at, FIELD_BYTES * k, word)),
        ]),
      ]),
    ];
  });

const normals = (): Func =>
  func(overRecords('normals', 1), (local, at, to, stride, field) => {
    const [radius, half, cosine, sine] = [local(), local(), local(), local()];
    return [
      set(at, i32.add(at, field)),
      sweep(at, to, stride, [
        set(radius, radiusOf(local, load(at))),
        turn(
          local,
          (byte) => [0, 4].map((lane) => i32.shl(i32.loadByte(at, FIELD_BYTES + lane + byte), i32.of(4))),
          cosine,
          sine,
        ),
        set(half, i64x2.shl(i64x2.fromU32(load(at, FIELD_BYTES)), i32.of(63))),
        [store(at, 0, mul(radius, sine)), store(at, FIELD_BYTES, mul(radius, xor(cosine, half)))],
      ]),
    ];
  });

function tree(): Func[] {
  const signed = (at: Local, factor: Local): Code => mul(load(at, HEADER.sign), f64x2.splat(factor));
  const next = (kept: Local): Code => set(kept, i32.add(kept, i32.of(2 * FIELD_BYTES)));
  return [
    func(overRecords('scale', 2, 'f64'), (local, at, to, stride, target, source, factor) => {
      const [own, from, into] = [local(), i32.add(at, source), i32.add(at, target)];
      const both = [0, FIELD_BYTES].map((offset) => store(into, offset, mul(own, load(from, offset))));
      return sweep(at, to, stride, [set(own, signed(at, factor)), both]);
    }),
    func(overRecords('split', 5, 'f64'), (local, at, to, stride, w, h, first, second, kept, spread) => {
      const [z, n, half, bulge, shared] = upTo(5).map(() => local());
      const times = (factor: number, field: Local): Code => mul(pooled(factor), load(i32.add(at, field)));
      const drawn = (factor: number, field: Local): Code =>
        mul(mul(pooled(factor), signed(at, spread)), load(i32.add(at, field)));
      return sweep(at, to, stride, [
        [set(z, drawn(0.25, first)), set(n, drawn(0.5 * AREA_DEVIATION, second)), set(half, times(0.5, w))],
        [set(bulge, add(times(1.5, h), z)), set(shared, sub(times(0.25, h), mul(pooled(0.5), z)))],
        [store(i32.add(at, w), 0, add(half, bulge)), store(i32.add(at, h), 0, add(shared, n))],
        [store(kept, 0, sub(half, bulge)), store(kept, FIELD_BYTES, sub(shared, n)), next(kept)],
      ]);
    }),
    func(overRecords('resume', 3), (_, at, to, stride, w, h, kept) =>
      sweep(at, to, stride, [
        store(i32.add(at, w), 0, load(kept)),
        store(i32.add(at, h), 0, load(kept, FIELD_BYTES)),
        next(kept),
      ]),
    ),
  ];
}

function variates(): Func[] {
  const from = (signature: Signature, finish: (local: Declare, words: Words, sign: Code) => Code): Func =>
    func(signature, (local, at, stream, positions) => {
      const [own, drawn] = [{ even: local(), odd: local() }, local()];
      const overridden = (lane: number): Code => {
        const numbers = [load(at, HEADER.lane), positions, drawn].map((both) => f64x2.lane(both, lane));
        return call(
          OVERRIDE,
          i32.of(Number(signature === VARIATES.normal)),
          i32.fromF64(f64x2.lane(stream, lane)),
          numbers,
        );
      };
      return [
        count(own, load(at, HEADER.counter), i32x4.fromF64(positions), i32x4.fromF64(stream)),
        [philox(local, [own]), set(drawn, finish(local, own, load(at, HEADER.sign)))],
        when(i32.load(i32.of(0), OVERRIDDEN), set(drawn, f64x2.join(overridden(0), overridden(1)))),
        drawn,
      ];
    });
  return [
    from(VARIATES.uniform, (_, { even }, sign) => {
      const flip = i32x4.shrS(i32x4.shuffle(sign, sign, [1, 3, 1, 3]), i32.of(31));
      return mul(f64x2.fromF32(uniformOf(xor(even, flip))), pooled(2 ** -31));
    }),
    from(VARIATES.normal, (local, { even, odd }, sign) => {
      const sine = local();
      const turned = turn(
        local,
        (byte) => offsets([i32x4.lane(odd, 0), i32x4.lane(odd, 1)], 8 * byte, 256, FIELD_BYTES),
        local(),
        sine,
      );
      return [turned, mul(sign, mul(radiusOf(local, even), sine))];
    }),
  ];
}

export const randomFunctions = (): Func[] => [words(), normals(), ...tree(), ...variates()];
