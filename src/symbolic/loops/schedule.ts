/** Puts clusters into loops, and the loops into an order. */
import type { Node } from '../node.js';
import type { Cluster } from './clusters.js';

export interface Loop {
  /** Each has one cluster for each turn, all of one kind. A turn computes the parts in order. */
  readonly parts: (readonly Cluster[])[];
  /** Whether a turn may need a reduction that earlier turns complete. */
  readonly isRecurrent?: boolean;
}

/** Fewer copies are written out. */
const FEWEST_TURNS = 4;
/** The most clusters in one link of a recurrence. */
const LONGEST_PERIOD = 48;
/** The most parts of one kind and batch that join a loop. More are the rows of a matrix, and keep a loop of their own. */
const MOST_JOINED = 3;

const madeBy = ({ head, reduction }: Cluster): Node | undefined => head ?? reduction;

/** Places each batch of clusters after all that it needs. */
class Placer {
  readonly loops: Loop[] = [];
  /** Where each value is complete. A reduction is so only after the last turn. */
  private readonly places = new Map<Node, { loop: number; turn: number }>();

  add(batch: readonly Cluster[]): void {
    let rest = batch;
    for (let left; rest.length >= FEWEST_TURNS && (left = this.join(rest));) rest = left;
    const loops = rest.length < FEWEST_TURNS ? rest.map((cluster) => [cluster]) : [this.sorted(rest)];
    for (const part of loops) this.put(part, this.loops.push({ parts: [] }) - 1);
  }

  private put(part: readonly Cluster[], loop: number): void {
    this.loops[loop].parts.push(part);
    part.forEach(({ head, reduction }, turn) => {
      if (head) this.places.set(head, { loop, turn });
      if (reduction && loop >= (this.places.get(reduction)?.loop ?? 0))
        this.places.set(reduction, { loop, turn: Infinity });
    });
  }

  /** Adds a part to a loop that computes an operand for each of its clusters. Gives the clusters that are left. */
  private join(batch: readonly Cluster[]): Cluster[] | undefined {
    for (const [column, typical] of batch[batch.length >> 1].operands.entries()) {
      const loop = this.places.get(typical)?.loop ?? -1;
      const turns = this.loops[loop]?.parts[0].length ?? 0;
      if (turns < FEWEST_TURNS || turns > batch.length || MOST_JOINED * turns < batch.length) continue;
      const part = new Map<number, Cluster>();
      const rest = batch.filter((cluster) => {
        const { loop: own, turn = Infinity } = this.places.get(cluster.operands[column]) ?? {};
        const isDone = (node: Node): boolean => {
          const place = this.places.get(node);
          return !place || place.loop < loop || (place.loop === loop && place.turn <= turn);
        };
        const fits = own === loop && turn < turns && !part.has(turn) && cluster.operands.every(isDone);
        if (fits) part.set(turn, cluster);
        return !fits;
      });
      if (part.size < turns) continue;
      this.put(
        Array.from({ length: turns }, (_, turn) => part.get(turn) as Cluster),
        loop,
      );
      return rest;
    }
    return undefined;
  }

  /** In the order in which an operand lies in memory: a variable if one will do, and of a stencil its middle. */
  private sorted(batch: readonly Cluster[]): readonly Cluster[] {
    if (batch[0].head === undefined) return batch;
    const rank = (node: Node): number => {
      const place = this.places.get(node);
      if (node.op === 'variable' || !place) return node.value;
      return place.turn < Infinity ? place.loop * 2 ** 24 + place.turn : node.id;
    };
    const typical = batch[batch.length >> 1].operands;
    const distinct = [...typical.keys()].filter(
      (column) =>
        (typical[column].op === 'variable' || this.places.has(typical[column])) &&
        new Set(batch.map(({ operands }) => operands[column])).size === batch.length,
    );
    const variables = distinct.filter((column) => typical[column].op === 'variable');
    const columns = (variables.length ? variables : distinct).sort((a, b) => rank(typical[a]) - rank(typical[b]));
    if (!columns.length) return batch;
    const column = columns[columns.length >> 1];
    return [...batch].sort((a, b) => rank(a.operands[column]) - rank(b.operands[column]));
  }
}

/** Where single clusters repeat in a pattern, as in a recurrence, each repeat becomes a turn. */
function rollRecurrences(loops: readonly Loop[]): Loop[] {
  const kinds = loops.map(({ parts: [part] }) => (part.length > 1 ? NaN : part[0].kind));
  const rolled: Loop[] = [];
  for (let at = 0; at < loops.length;) {
    let [period, turns] = [1, 1];
    for (let length = 1; length <= LONGEST_PERIOD; length++) {
      let end = at + length;
      while (end < kinds.length && kinds[end] === kinds[end - length]) end++;
      const repeats = Math.floor((end - at) / length);
      if (repeats >= FEWEST_TURNS && repeats * length > period * turns) [period, turns] = [length, repeats];
    }
    const part = (first: number): Cluster[] =>
      Array.from({ length: turns }, (_, turn) => loops[first + turn * period].parts[0][0]);
    rolled.push(
      turns > 1 ? { parts: Array.from({ length: period }, (_, i) => part(at + i)), isRecurrent: true } : loops[at],
    );
    at += period * turns;
  }
  return rolled;
}

/**
 * The cluster with the longest way to go comes first, together with all others of its kind that are ready. What is not
 * urgent thus waits until its like are ready too.
 */
export function scheduleLoops(clusters: readonly Cluster[]): Loop[] {
  const missing = new Map<Node, number>();
  const users = new Map<Node, number[]>();
  for (const node of clusters.map(madeBy)) if (node) missing.set(node, (missing.get(node) ?? 0) + 1);
  for (const node of missing.keys()) users.set(node, []);
  const waiting = clusters.map(({ operands }, i) => operands.filter((node) => users.get(node)?.push(i)).length);

  const heights = new Int32Array(clusters.length);
  const needed = new Map<Node | undefined, number>();
  for (let i = clusters.length; i--;) {
    heights[i] = needed.get(madeBy(clusters[i])) ?? 0;
    for (const node of clusters[i].operands)
      if (users.has(node)) needed.set(node, Math.max(needed.get(node) ?? 0, heights[i] + 1));
  }

  const ready: number[][] = [];
  const release = (i: number): unknown => (ready[clusters[i].kind] ??= []).push(i);
  waiting.forEach((count, i) => count || release(i));
  const placer = new Placer();
  const isPlaced = new Uint8Array(clusters.length);
  for (const urgent of [...clusters.keys()].sort(
    (a, b) => heights[b] - heights[a] || clusters[a].kind - clusters[b].kind,
  )) {
    if (isPlaced[urgent]) continue;
    const batch = ready[clusters[urgent].kind].splice(0).sort((a, b) => a - b);
    placer.add(batch.map((i) => clusters[i]));
    for (const i of batch) {
      isPlaced[i] = 1;
      const node = madeBy(clusters[i]);
      if (!node) continue;
      missing.set(node, (missing.get(node) as number) - 1);
      if (!missing.get(node)) for (const user of users.get(node) as number[]) if (!--waiting[user]) release(user);
    }
  }
  return rollRecurrences(placer.loops);
}
