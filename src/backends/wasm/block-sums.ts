/**
 * Accumulates statistics on the CPU. At each output time, the observed values of a block of paths are turned into the
 * terms of a reduction (such as the powers that give moments) and added to its running sums. This is done in
 * WebAssembly SIMD where possible, and otherwise one sample at a time in JavaScript.
 *
 * A channel is an observable or one of its sensitivities, and a sample is one path or an antithetic pair. A record
 * holds two paths, in the two lanes of its SIMD vectors. With Sobol points, separate sums are also kept for each
 * scramble, which is an independent randomisation of the points.
 */
import { adderOf, perScrambleKey, sumsPerOperand, tallyAdderOf, type Reduction } from '../../statistics/reduction.js';
import type { Sums } from '../../statistics/sums.js';
import { once } from '../../util/memo.js';
import { defineFunction, f64x2, i32, i32x4, loopUpTo, set, v128, type Code } from './assembler.js';
import type { Block } from './block.js';
import { GraphEmitter } from './graph-emitter.js';
import { FIELD_BYTES } from './memory-layout.js';
import { wasmRuntime } from './runtime.js';

/**
 * Adds the block's current channels to the sums of an output. The caller must first set the channels of every lane that
 * does not count to 0, which makes all its terms 0.
 */
type BlockAdder = (output: number) => void;

/**
 * Sums the terms of one operand, which is a list of channels, over a range of records. `from` is the
 * address of the first record's channels. It writes one field for each term at `target`, with a sum for each lane.
 */
type SumKernel = (from: number, to: number, stride: number, target: number, ...channels: readonly number[]) => void;

/**
 * Compiles the kernel of a reduction. The two paths of a record are either two independent samples, or one antithetic
 * pair. The terms of a pair depend on both paths, and only those in the first lane count.
 */
function compileSumKernel({ rows, operands }: Reduction): SumKernel {
  const signature = { name: 'sumTerms', params: Array(4 + operands[0].length).fill('i32') };
  const kernel = defineFunction(signature, (newLocal, record, to, stride, target, ...channelIndices) => {
    const terms = rows.flat();
    const channels = operands[0].map(() => newLocal());
    const partnerChannels = channels.map((channel) => i32x4.shuffle(channel, channel, [2, 3, 0, 1]));
    const sampleValues = [...channels, ...partnerChannels];
    const emitter = new GraphEmitter(newLocal, {
      invariantFamilies: 0,
      known: ({ family, value }) => (family ? sampleValues[value] : undefined),
    });
    const { statements, number } = emitter.emit(terms);
    const totals = terms.map(() => newLocal());
    const loadChannel = (c: number): Code =>
      v128.load(i32.add(record, i32.shl(channelIndices[c], i32.constant(Math.log2(FIELD_BYTES)))));
    return [
      emitter.prologue,
      loopUpTo(record, to, stride, [
        channels.map((channel, c) => set(channel, loadChannel(c))),
        statements,
        totals.map((total, k) => set(total, f64x2.add(total, number(terms[k])))),
      ]),
      totals.map((total, k) => v128.store(target, FIELD_BYTES * k, total)),
    ];
  });
  return wasmRuntime().link<{ sumTerms: SumKernel }>([kernel]).sumTerms;
}

function vectorAdder(block: Block, reduction: Reduction, terms: Sums['terms']): BlockAdder {
  const { operands, key } = reduction;
  const sumTerms = once(reduction, 'sum kernel', () => compileSumKernel(reduction));
  const termCount = sumsPerOperand(reduction);
  const { numbers, job, kernels } = block;
  const { stride, scratch } = kernels.record;
  // Without Sobol scrambles, a period of 2 makes one call of the kernel cover every record.
  const { sampleSize, scrambles: period = 2 } = job.noise;
  const sums = terms[key];
  const sumsByScramble = terms[perScrambleKey(key)];
  return (output) => {
    const { from, to, count } = block.frame;
    // Consecutive paths cycle through the scrambles, so the two scrambles of a record recur every `period / 2` records.
    for (let index = 0; index < Math.min(period, count); index += 2) {
      const firstScramble = (block.range.first + index) % period;
      const secondScramble = (block.range.first + index + 1) % period;
      const start = from + scratch + (index >> 1) * stride;
      let sumAt = output * operands.length * termCount;
      for (let i = 0; i < operands.length; i++) {
        // The memory after the frame is free, so the kernel leaves its totals there.
        sumTerms(start, to, (period >> 1) * stride, to, ...operands[i]);
        for (let term = 0, totalAt = to >> 3; term < termCount; term++, totalAt += 2, sumAt++) {
          sums[sumAt] += sampleSize === 2 ? numbers[totalAt] : numbers[totalAt] + numbers[totalAt + 1];
          if (!sumsByScramble) continue;
          sumsByScramble[firstScramble * sums.length + sumAt] += numbers[totalAt];
          sumsByScramble[secondScramble * sums.length + sumAt] += numbers[totalAt + 1];
        }
      }
    }
  };
}

function scalarAdder(block: Block, reduction: Reduction, terms: Sums['terms']): BlockAdder {
  const { numbers, job } = block;
  const { sampleSize, scrambles = 1 } = job.noise;
  const addSample = adderOf(reduction, job);
  const tally = reduction.binned ? tallyAdderOf(reduction, job, terms) : undefined;
  const sumsPerOutput = reduction.operands.length * sumsPerOperand(reduction);
  const sums = terms[reduction.key];
  const sumsByScramble = terms[perScrambleKey(reduction.key)];
  const sample = new Float64Array(sampleSize * job.channels);
  return (output) => {
    const outputSums = sums.subarray(output * sumsPerOutput);
    for (let index = 0; index < block.frame.count; index += sampleSize) {
      if (!block.isAlive(index)) continue;
      for (let path = 0, i = 0; path < sampleSize; path++) {
        const channelsAt = block.firstChannelIndex(index + path);
        for (let channel = 0; channel < job.channels; channel++) sample[i++] = numbers[channelsAt + 2 * channel];
      }
      const scramble = (block.range.first + index) % scrambles;
      addSample(sample, outputSums, scramble);
      tally?.(sample, output);
      if (sumsByScramble) addSample(sample, sumsByScramble.subarray(scramble * sums.length + output * sumsPerOutput));
    }
  };
}

/** Returns the function that adds a block's channels at an output to the sums of `reduction` in `terms`. */
export function blockAdder(block: Block, reduction: Reduction, terms: Sums['terms']): BlockAdder {
  const canVectorise = !reduction.binned && block.job.noise.sampleSize <= 2;
  return canVectorise ? vectorAdder(block, reduction, terms) : scalarAdder(block, reduction, terms);
}
