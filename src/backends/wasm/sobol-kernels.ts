/** `scrambled` and `normalQuantile` of `noise/sobol-points.ts`, for rows of paths. All arguments are addresses. */
import { QUANTILE_FIT } from '../../noise/sobol-points.js';
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import { polynomial } from '../../symbolic/special.js';
import { once } from '../../util/memo.js';
import { f64x2, func, i32, i32x4, set, sweep, v128, type Code, type Func, type Local } from './assembler.js';
import { GraphEmitter } from './graph-emitter.js';
import { wasmRuntime } from './runtime.js';
import { FIELD_BYTES } from './memory-layout.js';

export interface PointLoops {
  /** Scrambles the words from `from` to `to`, whose keys are one and two `pitch` further on, into a row of f64. */
  scramble(from: number, to: number, pitch: number, salt: number, into: number): void;
  /** Turns the scrambled words from `from` to `to` into normals. The row that is `pitch` further on is scratch. */
  quantiles(from: number, to: number, pitch: number): void;
}

const { and, or, xor, load, store } = v128;

const scramble = (): Func =>
  func({ name: 'scramble', params: Array(5).fill('i32') }, (local, at, to, pitch, salt, into) => {
    const [x, key] = [local(), local()];
    const word = (value: number): Code => i32x4.splat(i32.of(value));
    const times = (value: Code, factor: number): Code => i32x4.mul(value, word(factor));
    const folded = (by: number): Code => xor(key, i32x4.shrU(key, i32.of(by)));
    const mixed = (address: Code): Code => [
      set(key, xor(load(address), i32x4.splat(salt))),
      [set(key, times(folded(16), 0x7feb352d)), set(key, times(folded(15), 0x846ca68b)), folded(16)],
    ];
    const swap = (mask: number, i: number): Code =>
      set(x, or(and(i32x4.shrU(x, i32.of(2 ** i)), word(mask)), i32x4.shl(and(x, word(mask)), i32.of(2 ** i))));
    return sweep(at, to, i32.of(FIELD_BYTES), [
      set(x, i32x4.add(xor(load(at), times(load(at), 0x3d20adea)), mixed(i32.add(at, pitch)))),
      set(x, i32x4.mul(x, or(mixed(i32.add(i32.add(at, pitch), pitch)), word(1)))),
      [0x05526c56, 0x53a22864].map((factor) => set(x, xor(x, times(x, factor)))),
      [0x55555555, 0x33333333, 0x0f0f0f0f, 0x00ff00ff, 0x0000ffff].map(swap),
      [store(into, 0, f64x2.fromI32(x)), store(into, FIELD_BYTES, f64x2.fromI32(i32x4.shuffle(x, x, [2, 3, 2, 3])))],
      set(into, i32.add(into, i32.of(2 * FIELD_BYTES))),
    ]);
  });

/** Three short loops instead of one long one, so that the processor overlaps their turns. */
const quantiles = (): Func =>
  func({ name: 'quantiles', params: Array(3).fill('i32') }, (local, from, to, pitch) => {
    const [word, x] = [g.variable(1, 0), g.variable(1, 1)];
    const at: Local = local('i32');
    const rows = [at, i32.add(at, pitch)];
    const pass = (target: Node, graph: Node): Code => {
      const emitter = new GraphEmitter(local, {
        steady: 0,
        known: ({ family, value }) => (family ? load(rows[value]) : undefined),
      });
      const { statements, number } = emitter.values([graph]);
      const body = [statements, store(rows[target.value], 0, number(graph))];
      return [emitter.prologue, set(at, from), sweep(at, to, i32.of(FIELD_BYTES), body)];
    };
    const tail = g.mul(g.abs(g.add(word, 0.5)), 2 ** -32);
    const [even, odd] = [0, 1].map((parity) =>
      polynomial(
        g.mul(x, x),
        QUANTILE_FIT.filter((_, i) => i % 2 === parity),
      ),
    );
    return [
      pass(x, g.sub(3, g.log(g.mul(4, tail, g.sub(1, tail))))),
      pass(x, g.sub(g.log(x), 2.15)),
      pass(word, g.mul(g.select(g.lt(word, 0), 1, -1), g.sub(1, g.mul(2, tail)), g.add(even, g.mul(x, odd)))),
    ];
  });

export const pointLoops = (): PointLoops =>
  once(wasmRuntime(), 'points', () => wasmRuntime().link([scramble(), quantiles()]));
