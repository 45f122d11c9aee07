/**
 * WebAssembly SIMD versions of `scrambleWord` and `normalQuantile` in `noise/sobol-points.ts`. Each works on an array
 * that holds one coordinate of the Sobol points of many paths. `block-sobol.ts` calls them.
 */
import { QUANTILE_FIT } from '../../noise/sobol-points.js';
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import { polynomial } from '../../symbolic/special.js';
import { once } from '../../util/memo.js';
import { defineFunction, f64x2, i32, i32x4, loopUpTo, set, v128, type Code, type WasmFunction } from './assembler.js';
import { GraphEmitter } from './graph-emitter.js';
import { FIELD_BYTES } from './memory-layout.js';
import { wasmRuntime } from './runtime.js';

/** Addresses and distances are in bytes. */
interface SobolKernels {
  /**
   * Scrambles the 32-bit words from `from` up to `to`, and writes them to `target` as f64 numbers. The two words of
   * each path's key are `keyDistance` and twice `keyDistance` after its word. `salt` is specific to the dimension.
   */
  scramble(from: number, to: number, keyDistance: number, salt: number, target: number): void;
  /**
   * Replaces the scrambled words from `from` up to `to`, which are stored as f64 numbers, by their normal quantiles. It
   * overwrites a scratch array of the same length, `scratchDistance` further on.
   */
  toNormals(from: number, to: number, scratchDistance: number): void;
  /**
   * Splits the increments at `left` with the normals from `from` up to `to`. Each becomes `fraction` times itself plus
   * `deviation` times its normal, and the rest of it is written to `right`.
   */
  splitGaps(from: number, to: number, left: number, right: number, fraction: number, deviation: number): void;
  /**
   * Replaces the Philox increments of records, which start at `increment` and are `stride` apart, by their weighted
   * sums with the remaining increments from `from` up to `to`. Subtracts the results from those remainders.
   */
  condition(from: number, to: number, increment: number, stride: number, ofRemainder: number, ofPhilox: number): void;
}

const { and, or, xor, load, store } = v128;

/** The masks that reverse the bits of a word by swapping neighbouring groups of 1, 2, 4, 8 and 16 bits. */
const BIT_REVERSAL_MASKS = [0x55555555, 0x33333333, 0x0f0f0f0f, 0x00ff00ff, 0x0000ffff];

/** `noise/sobol-points.ts` gives the sources of the multipliers. */
function defineScramble(): WasmFunction {
  const signature = { name: 'scramble', params: Array(5).fill('i32') };
  return defineFunction(signature, (newLocal, source, to, keyDistance, salt, target) => {
    const [x, hash] = [newLocal(), newLocal()];
    const splat = (value: number): Code => i32x4.splat(i32.constant(value));
    const times = (value: Code, factor: number): Code => i32x4.mul(value, splat(factor));
    const xorShiftedHash = (bits: number): Code => xor(hash, i32x4.shrU(hash, i32.constant(bits)));
    // Wellons's lowbias32 hash of a word of the key and the salt.
    const hashKey = (address: Code): Code => [
      set(hash, xor(load(address), i32x4.splat(salt))),
      set(hash, times(xorShiftedHash(16), 0x7feb352d)),
      set(hash, times(xorShiftedHash(15), 0x846ca68b)),
      xorShiftedHash(16),
    ];
    const swapBitGroups = (mask: number, i: number): Code => {
      const width = i32.constant(2 ** i);
      return set(x, or(and(i32x4.shrU(x, width), splat(mask)), i32x4.shl(and(x, splat(mask)), width)));
    };
    const firstKey = i32.add(source, keyDistance);
    const secondKey = i32.add(firstKey, keyDistance);
    // Each iteration handles four paths.
    return loopUpTo(source, to, i32.constant(FIELD_BYTES), [
      set(x, i32x4.add(xor(load(source), times(load(source), 0x3d20adea)), hashKey(firstKey))),
      set(x, i32x4.mul(x, or(hashKey(secondKey), splat(1)))),
      [0x05526c56, 0x53a22864].map((factor) => set(x, xor(x, times(x, factor)))),
      BIT_REVERSAL_MASKS.map(swapBitGroups),
      store(target, 0, f64x2.fromI32(x)),
      store(target, FIELD_BYTES, f64x2.fromI32(i32x4.shuffle(x, x, [2, 3, 2, 3]))),
      set(target, i32.add(target, i32.constant(2 * FIELD_BYTES))),
    ]);
  });
}

/** The work is split into three short loops, because a processor overlaps the iterations of a short loop better. */
function defineToNormals(): WasmFunction {
  const signature = { name: 'toNormals', params: Array(3).fill('i32') };
  return defineFunction(signature, (newLocal, from, to, scratchDistance) => {
    // Variable 0 is an element of the array of words, and variable 1 is the matching element of the scratch array.
    const [word, x] = [g.variable(1, 0), g.variable(1, 1)];
    const address = newLocal('i32');
    const addresses = [address, i32.add(address, scratchDistance)];
    const assignToAll = (target: Node, graph: Node): Code => {
      const emitter = new GraphEmitter(newLocal, {
        invariantFamilies: 0,
        known: ({ family, value }) => (family ? load(addresses[value]) : undefined),
      });
      const { statements, number } = emitter.emit([graph]);
      const body = [statements, store(addresses[target.value], 0, number(graph))];
      return [emitter.prologue, set(address, from), loopUpTo(address, to, i32.constant(FIELD_BYTES), body)];
    };
    // With u as the word's uniform, the tail is min(u, 1 - u), and the quantile is (2u - 1) times a polynomial in x.
    const tail = g.mul(g.abs(g.add(word, 0.5)), 2 ** -32);
    const [evenTerms, oddTerms] = [0, 1].map((parity) => {
      const coefficients = QUANTILE_FIT.filter((_, i) => i % 2 === parity);
      return polynomial(g.mul(x, x), coefficients);
    });
    return [
      assignToAll(x, g.sub(3, g.log(g.mul(4, tail, g.sub(1, tail))))),
      assignToAll(x, g.sub(g.log(x), 2.15)),
      assignToAll(
        word,
        g.mul(g.select(g.lt(word, 0), 1, -1), g.sub(1, g.mul(2, tail)), g.add(evenTerms, g.mul(x, oddTerms))),
      ),
    ];
  });
}

const FOUR_ADDRESSES_AND_TWO_NUMBERS = ['i32', 'i32', 'i32', 'i32', 'f64', 'f64'] as const;

function defineSplitGaps(): WasmFunction {
  const signature = { name: 'splitGaps', params: [...FOUR_ADDRESSES_AND_TWO_NUMBERS] };
  return defineFunction(signature, (newLocal, normal, to, left, right, fraction, deviation) => {
    const [whole, part] = [newLocal(), newLocal()];
    return loopUpTo(normal, to, i32.constant(FIELD_BYTES), [
      set(whole, load(left)),
      set(part, f64x2.add(f64x2.mul(f64x2.splat(fraction), whole), f64x2.mul(f64x2.splat(deviation), load(normal)))),
      store(left, 0, part),
      store(right, 0, f64x2.sub(whole, part)),
      [left, right].map((address) => set(address, i32.add(address, i32.constant(FIELD_BYTES)))),
    ]);
  });
}

function defineCondition(): WasmFunction {
  const signature = { name: 'condition', params: [...FOUR_ADDRESSES_AND_TWO_NUMBERS] };
  return defineFunction(signature, (newLocal, remainder, to, increment, stride, ofRemainder, ofPhilox) => {
    const result = newLocal();
    // Where the Philox increment has no weight it may not have been drawn, so its bits are masked out.
    const philox = and(load(increment), f64x2.ne(f64x2.splat(ofPhilox), f64x2.constant(0)));
    return loopUpTo(remainder, to, i32.constant(FIELD_BYTES), [
      set(
        result,
        f64x2.add(f64x2.mul(f64x2.splat(ofRemainder), load(remainder)), f64x2.mul(f64x2.splat(ofPhilox), philox)),
      ),
      store(increment, 0, result),
      store(remainder, 0, f64x2.sub(load(remainder), result)),
      set(increment, i32.add(increment, stride)),
    ]);
  });
}

/** Returns the kernels of this file, which each thread compiles on first use. */
export function sobolKernels(): SobolKernels {
  const runtime = wasmRuntime();
  return once(runtime, 'sobol kernels', () =>
    runtime.link([defineScramble(), defineToNormals(), defineSplitGaps(), defineCondition()]),
  );
}
