/** Adds the channels of a block at one output to a reduction's sums. */
import { adderOf, perScrambleKey, sumsPerOperand, type Reduction } from '../../statistics/reduction.js';
import type { Sums } from '../../statistics/sums.js';
import { once } from '../../util/memo.js';
import { f64x2, func, i32, i32x4, set, sweep, v128 } from './assembler.js';
import type { Block } from './block.js';
import { GraphEmitter } from './graph-emitter.js';
import { wasmRuntime } from './runtime.js';
import { FIELD_BYTES } from './memory-layout.js';

/** A lane that does not count must have channels of 0, where all terms are 0. */
export type BlockAdder = (output: number) => void;

/** Sums over records, and leaves a field for each term at `into`. The operand's channels come last. */
type Loop = (from: number, to: number, stride: number, into: number, first: number, second: number) => void;

/** A record holds two samples of one path, or one sample of two. Then only the first lane's terms count. */
function loopOf({ rows, operands }: Reduction): Loop {
  const loop = func({ name: 'loop', params: Array(6).fill('i32') }, (local, at, to, stride, into, ...operand) => {
    const [terms, channels] = [rows.flat(), operands[0].map(() => local())];
    const swapped = channels.map((own) => i32x4.shuffle(own, own, [2, 3, 0, 1]));
    const known = [...channels, ...swapped];
    const emitter = new GraphEmitter(local, {
      steady: 0,
      known: ({ family, value }) => (family ? known[value] : undefined),
    });
    const values = emitter.values(terms);
    const totals = terms.map(() => local());
    return [
      emitter.prologue,
      sweep(at, to, stride, [
        channels.map((own, c) => set(own, v128.load(i32.add(at, i32.shl(operand[c], i32.of(Math.log2(FIELD_BYTES))))))),
        values.statements,
        totals.map((total, k) => set(total, f64x2.add(total, values.number(terms[k])))),
      ]),
      totals.map((total, k) => v128.store(into, FIELD_BYTES * k, total)),
    ];
  });
  return wasmRuntime().link<{ loop: Loop }>([loop]).loop;
}

function vectorAdder(block: Block, reduction: Reduction, terms: Sums['terms']): BlockAdder {
  const { operands, key } = reduction;
  const [loop, width] = [once(reduction, 'loop', () => loopOf(reduction)), sumsPerOperand(reduction)];
  const { numbers, job, kernels } = block;
  const { stride, scratch } = kernels.fields;
  const { sampleSize, scrambles = 2 } = job.noise;
  const [all, apart] = [terms[key], terms[perScrambleKey(key)]];
  return (output) => {
    const { from, to, count } = block.frame;
    // Scrambles take turns, so those of one record come again after half as many records.
    for (let place = 0; place < Math.min(scrambles, count); place += 2) {
      const [first, second] = [(block.range.first + place) % scrambles, (block.range.first + place + 1) % scrambles];
      for (let i = 0, at = output * operands.length * width; i < operands.length; i++) {
        const start = from + scratch + (place >> 1) * stride;
        loop(start, to, (scrambles >> 1) * stride, to, operands[i][0], operands[i][operands[i].length - 1]);
        for (let k = to >> 3, end = at + width; at < end; k += 2, at++) {
          all[at] += sampleSize === 2 ? numbers[k] : numbers[k] + numbers[k + 1];
          if (!apart) continue;
          apart[first * all.length + at] += numbers[k];
          apart[second * all.length + at] += numbers[k + 1];
        }
      }
    }
  };
}

function scalarAdder(block: Block, reduction: Reduction, terms: Sums['terms']): BlockAdder {
  const { numbers, job } = block;
  const { sampleSize, scrambles = 1 } = job.noise;
  const [add, width] = [adderOf(reduction, job), reduction.operands.length * sumsPerOperand(reduction)];
  const [all, apart] = [terms[reduction.key], terms[perScrambleKey(reduction.key)]];
  const values = new Float64Array(sampleSize * job.channels);
  return (output) => {
    const own = all.subarray(output * width);
    for (let place = 0; place < block.frame.count; place += sampleSize) {
      if (!block.isAlive(place)) continue;
      for (let path = 0, i = 0; path < sampleSize; path++)
        for (let c = 0, at = block.firstChannelIndex(place + path); c < job.channels; c++)
          values[i++] = numbers[at + 2 * c];
      const scramble = (block.range.first + place) % scrambles;
      add(values, own, scramble);
      if (apart) add(values, apart.subarray(scramble * all.length + output * width));
    }
  };
}

export function blockAdder(block: Block, reduction: Reduction, terms: Sums['terms']): BlockAdder {
  const fitsLanes = !reduction.binned && reduction.operands[0].length <= 2 && block.job.noise.sampleSize <= 2;
  return (fitsLanes ? vectorAdder : scalarAdder)(block, reduction, terms);
}
