/** What f32's rounding leaves in an observable whose terms cancel, such as a payoff that starts at the money. */
import type { Job } from '../compile/job.js';
import { SLOT } from '../compile/variables.js';
import { mul, rebuild } from '../symbolic/build.js';
import { evaluator } from '../symbolic/evaluate.js';
import { fold, type Node } from '../symbolic/node.js';
import { F32_SPACING } from '../util/numbers.js';

const ROUNDS = /^(add|sub|mul|div|pow|sqrt|exp|log|a?sinh?|cosh?|a?tanh?)$/;

/** Each slot and each inexact operation is off by a last place or so, by an amount of its own. */
function roughened(graphs: readonly Node[], way: number): Node[] {
  let rounded = 0;
  return fold<Node>(graphs, (node, args) => {
    const exact = rebuild(node, args);
    if (node.family !== SLOT && !ROUNDS.test(node.op)) return exact;
    return mul(1 + way * F32_SPACING * Math.cos(++rounded), exact);
  });
}

/** For each channel, how far rounding moves it at a path's slots. */
export function roundingNoiseEstimator(job: Job): (slots: ArrayLike<number>, output: number) => number[] {
  const { channels } = job.program.observation;
  const run = evaluator([1, -1].flatMap((way) => roughened(channels, way)));
  return (slots, output) => {
    const others = job.valueAt(job.times[output]);
    const both = run((node) => (node.family === SLOT ? slots[node.value] : others(node)));
    return channels.map((_, c) => Math.abs(both[c] - both[c + channels.length]) || 0);
  };
}
