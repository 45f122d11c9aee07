/**
 * Groups clusters into loops and puts the loops in order, which is the second stage of rolling a graph (see `roll.ts`).
 * Clusters of one kind that are ready at the same time become the iterations of a loop. Where possible, that loop is
 * fused with the loop that computes its operands, so that the operands need not go through memory.
 *
 * A *cluster* is a piece of a graph that one iteration can compute, and clusters of one *kind* can share their code.
 * Each computes an output, a *head* (a node that other clusters or the caller use), or one term of a *reduction* (a
 * long sum, product or the like).
 */
import type { Node } from '../node.js';
import type { Cluster } from './clusters.js';

/** A loop over clusters. A loop with a single iteration is straight-line code. */
export interface Loop {
  /**
   * The statements of the loop's body, in order. Each part is a list of clusters of one kind, one for each iteration.
   */
  readonly parts: (readonly Cluster[])[];
  /** Whether an iteration may need a reduction that earlier iterations of the same loop complete. */
  readonly isRecurrent?: boolean;
}

/** With fewer clusters than this, each is written as straight-line code instead of a loop. */
const MIN_ITERATIONS = 4;

/** The largest number of clusters in one iteration of a recurrence. It bounds the search for repeating patterns. */
const MAX_RECURRENCE_PERIOD = 48;

/**
 * The largest number of parts that one set of ready clusters may add to an existing loop. A set that would need more is
 * like the rows of a matrix, and gets its own loop.
 */
const MAX_FUSED_PARTS = 3;

/** A factor larger than any number of iterations, so that loop * factor + iteration sorts first by loop. */
const LOOP_RANK_FACTOR = 2 ** 24;

/** Returns the node that a cluster computes or contributes to. An output has none. */
const producedNode = ({ head, reduction }: Cluster): Node | undefined => head ?? reduction;

/** Builds the list of loops, placing each set of clusters after everything that it depends on. */
class LoopBuilder {
  readonly loops: Loop[] = [];
  /** The point at which each value is complete. A reduction is complete only after its loop, at iteration Infinity. */
  private readonly completedAt = new Map<Node, { loop: number; iteration: number }>();

  /** Adds clusters of one kind, whose operands have all been added already. */
  add(clusters: readonly Cluster[]): void {
    let remaining = clusters;
    while (remaining.length >= MIN_ITERATIONS) {
      const unfused = this.fuseIntoExistingLoop(remaining);
      if (!unfused) break;
      remaining = unfused;
    }
    const parts =
      remaining.length < MIN_ITERATIONS ? remaining.map((cluster) => [cluster]) : [this.inMemoryOrder(remaining)];
    for (const part of parts) {
      this.loops.push({ parts: [] });
      this.appendPart(part, this.loops.length - 1);
    }
  }

  private appendPart(part: readonly Cluster[], loop: number): void {
    this.loops[loop].parts.push(part);
    part.forEach(({ head, reduction }, iteration) => {
      if (head) this.completedAt.set(head, { loop, iteration });
      if (reduction && loop >= (this.completedAt.get(reduction)?.loop ?? 0)) {
        this.completedAt.set(reduction, { loop, iteration: Infinity });
      }
    });
  }

  /**
   * Returns whether the value of `node` can be used in the given iteration of a loop. A node that no cluster computes,
   * such as a variable, is always available.
   */
  private isAvailable(node: Node, loop: number, iteration: number): boolean {
    const completed = this.completedAt.get(node);
    return !completed || completed.loop < loop || (completed.loop === loop && completed.iteration <= iteration);
  }

  /**
   * Looks for an existing loop in which every iteration computes an operand of one of `clusters`, and adds those
   * clusters to it as a new part. Returns the clusters that are left over, or undefined if there is no such loop.
   */
  private fuseIntoExistingLoop(clusters: readonly Cluster[]): Cluster[] | undefined {
    // The middle cluster is taken as typical, because those at the ends may be boundary cases.
    for (const [operandIndex, typicalOperand] of clusters[clusters.length >> 1].operands.entries()) {
      const loop = this.completedAt.get(typicalOperand)?.loop ?? -1;
      const iterations = this.loops[loop]?.parts[0].length ?? 0;
      if (iterations < MIN_ITERATIONS || iterations > clusters.length) continue;
      if (MAX_FUSED_PARTS * iterations < clusters.length) continue;

      const byIteration = new Map<number, Cluster>();
      const leftOver: Cluster[] = [];
      for (const cluster of clusters) {
        const { loop: operandLoop, iteration = Infinity } = this.completedAt.get(cluster.operands[operandIndex]) ?? {};
        const fits =
          operandLoop === loop &&
          iteration < iterations &&
          !byIteration.has(iteration) &&
          cluster.operands.every((node) => this.isAvailable(node, loop, iteration));
        if (fits) byIteration.set(iteration, cluster);
        else leftOver.push(cluster);
      }
      if (byIteration.size < iterations) continue;
      const part = Array.from({ length: iterations }, (_, iteration) => byIteration.get(iteration) as Cluster);
      this.appendPart(part, loop);
      return leftOver;
    }
    return undefined;
  }

  /**
   * Sorts clusters so that one of their operands is read in the order in which it is stored. That operand must be
   * different in every cluster. A variable is preferred, and among the points of a stencil the middle one is chosen.
   */
  private inMemoryOrder(clusters: readonly Cluster[]): readonly Cluster[] {
    if (clusters[0].head === undefined) return clusters;
    const memoryRank = (node: Node): number => {
      const completed = this.completedAt.get(node);
      if (node.op === 'variable' || !completed) return node.value;
      return completed.iteration < Infinity ? completed.loop * LOOP_RANK_FACTOR + completed.iteration : node.id;
    };
    const typical = clusters[clusters.length >> 1].operands;
    const distinctOperands = [...typical.keys()].filter(
      (i) =>
        (typical[i].op === 'variable' || this.completedAt.has(typical[i])) &&
        new Set(clusters.map(({ operands }) => operands[i])).size === clusters.length,
    );
    const variables = distinctOperands.filter((i) => typical[i].op === 'variable');
    const candidates = variables.length ? variables : distinctOperands;
    if (!candidates.length) return clusters;
    candidates.sort((a, b) => memoryRank(typical[a]) - memoryRank(typical[b]));
    const chosen = candidates[candidates.length >> 1];
    return [...clusters].sort((a, b) => memoryRank(a.operands[chosen]) - memoryRank(b.operands[chosen]));
  }
}

/** Finds the repeating pattern that covers the longest run of `kinds` from `start`. Without one, both results are 1. */
function longestRepetition(kinds: readonly number[], start: number): { period: number; repeats: number } {
  let best = { period: 1, repeats: 1 };
  for (let period = 1; period <= MAX_RECURRENCE_PERIOD; period++) {
    let end = start + period;
    while (end < kinds.length && kinds[end] === kinds[end - period]) end++;
    const repeats = Math.floor((end - start) / period);
    if (repeats >= MIN_ITERATIONS && repeats * period > best.period * best.repeats) best = { period, repeats };
  }
  return best;
}

/**
 * Turns repeating patterns of straight-line clusters into loops. They arise from recurrences such as a tridiagonal
 * solve, in which each cluster needs the previous one, so that no two are ever ready together.
 */
function rollRecurrences(loops: readonly Loop[]): Loop[] {
  // NaN equals nothing, so a loop with several iterations is never part of a pattern.
  const kinds = loops.map(({ parts: [part] }) => (part.length > 1 ? NaN : part[0].kind));
  const rolled: Loop[] = [];
  let start = 0;
  while (start < loops.length) {
    const { period, repeats } = longestRepetition(kinds, start);
    if (repeats > 1) {
      const parts = Array.from({ length: period }, (_, offset) =>
        Array.from({ length: repeats }, (_, iteration) => loops[start + offset + iteration * period].parts[0][0]),
      );
      rolled.push({ parts, isRecurrent: true });
    } else {
      rolled.push(loops[start]);
    }
    start += period * repeats;
  }
  return rolled;
}

/** Returns, for each cluster, the length of the longest chain of clusters that depend on it. */
function criticalPathLengths(clusters: readonly Cluster[], isProduced: (node: Node) => boolean): Int32Array {
  const lengths = new Int32Array(clusters.length);
  const lengthsByNode = new Map<Node | undefined, number>();
  for (let i = clusters.length - 1; i >= 0; i--) {
    lengths[i] = lengthsByNode.get(producedNode(clusters[i])) ?? 0;
    for (const node of clusters[i].operands) {
      if (isProduced(node)) lengthsByNode.set(node, Math.max(lengthsByNode.get(node) ?? 0, lengths[i] + 1));
    }
  }
  return lengths;
}

/**
 * Schedules clusters, which must be in topological order, by critical-path list scheduling. The cluster with the
 * longest chain of dependants goes first, together with all others of its kind that are ready. Less urgent clusters
 * therefore wait until more of their kind are ready, which makes the loops longer.
 */
export function scheduleLoops(clusters: readonly Cluster[]): Loop[] {
  // A head has one producer, and a reduction has one for each term.
  const unscheduledProducers = new Map<Node, number>();
  for (const node of clusters.map(producedNode)) {
    if (node) unscheduledProducers.set(node, (unscheduledProducers.get(node) ?? 0) + 1);
  }
  const users = new Map<Node, number[]>();
  for (const node of unscheduledProducers.keys()) users.set(node, []);
  const pendingOperands = clusters.map(({ operands }, i) => {
    const produced = operands.filter((node) => users.has(node));
    for (const node of produced) users.get(node)?.push(i);
    return produced.length;
  });

  const readyByKind: number[][] = [];
  const markIfReady = (i: number): void => {
    if (pendingOperands[i] > 0) return;
    const { kind } = clusters[i];
    readyByKind[kind] ??= [];
    readyByKind[kind].push(i);
  };
  const isScheduled = new Uint8Array(clusters.length);
  const markScheduled = (i: number): void => {
    isScheduled[i] = 1;
    const node = producedNode(clusters[i]);
    if (!node) return;
    const producersLeft = (unscheduledProducers.get(node) as number) - 1;
    unscheduledProducers.set(node, producersLeft);
    if (producersLeft > 0) return;
    for (const user of users.get(node) as number[]) {
      pendingOperands[user]--;
      markIfReady(user);
    }
  };

  for (const i of clusters.keys()) markIfReady(i);
  const urgency = criticalPathLengths(clusters, (node) => users.has(node));
  const byUrgency = [...clusters.keys()].sort((a, b) => urgency[b] - urgency[a] || clusters[a].kind - clusters[b].kind);
  const builder = new LoopBuilder();
  for (const next of byUrgency) {
    if (isScheduled[next]) continue;
    const ready = readyByKind[clusters[next].kind].splice(0).sort((a, b) => a - b);
    builder.add(ready.map((i) => clusters[i]));
    ready.forEach(markScheduled);
  }
  return rollRecurrences(builder.loops);
}
