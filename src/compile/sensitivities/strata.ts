/**
 * A rare jump's rate is felt by the few paths that gain or lose a jump. So each side of its difference is split in two:
 * a path whose first wait outlasts the run, and one whose does not, weighted by their chances. The rate then acts on
 * the weights, which every path feels. The split is exact wherever it is made, so a rough guess of the rate will do.
 */
import { state, time, type Instance } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import { upTo } from '../../util/numbers.js';
import { waitingTime } from '../features/jumps.js';

/** Each is one more copy of the path at every point. Two serve a model with jumps up and down. */
export const MAX_STRATIFIED_PROCESSES = 2;
/** A prime, so that the times do not fall in with a round period. */
const SAMPLED_TIMES = 7;

export interface Stratum {
  /** Of parameters. */
  readonly probability: Node;
  /** What stands in place of first waiting times. */
  readonly waitingTimes: readonly (readonly [drawn: Node, conditioned: Node])[];
}

/** Of parameters: about how often a process jumps in a run. It is no number if the rate depends on a random start. */
export function expectedJumps({ definition, times }: Instance, process: number): Node {
  const { states, jumps } = definition;
  const span = times[times.length - 1] - times[0];
  const starts = states.map(({ initial }, i) => [state(i), 'op' in initial ? initial : g.constant(NaN)] as const);
  const rates = upTo(SAMPLED_TIMES).map((i) => {
    const t = g.constant(times[0] + (span * (i + 0.5)) / SAMPLED_TIMES);
    return g.substitute([jumps[process].rate], [...starts, [time, t]])[0];
  });
  return g.max(g.mul(span / SAMPLED_TIMES, g.add(...rates)), 0);
}

/** One for each process that is the first of `processes` to jump early, and one in which none does. */
export function strataOf(instance: Instance, processes: readonly number[]): Stratum[] {
  const all: Stratum[] = [];
  let late: Stratum = { probability: g.ONE, waitingTimes: [] };
  for (const process of processes) {
    const [drawn, cut] = [waitingTime(process, g.ZERO, g.ONE), expectedJumps(instance, process)];
    const before = (wait: Node): Node => g.neg(g.apply('expm1', g.neg(wait)));
    const early = g.neg(g.apply('log1p', g.neg(g.mul(before(cut), before(drawn)))));
    all.push({
      probability: g.mul(late.probability, before(cut)),
      waitingTimes: [...late.waitingTimes, [drawn, early]],
    });
    late = {
      probability: g.mul(late.probability, g.exp(g.neg(cut))),
      waitingTimes: [...late.waitingTimes, [drawn, g.add(cut, drawn)]],
    };
  }
  return [...all, late];
}
