/** Graphs that differ only in their numbers and in which variables of a family they hold, as the lines of an index do. */
import { evenlySpacedIntegers } from '../util/numbers.js';
import { fold, type Node } from './node.js';

/** Of each set of like graphs, the first and up to `most` others, spread evenly to the last. */
export function sampleByStructure(graphs: readonly Node[], most: number): Node[] {
  const known = new Map<string, number>();
  const kinds = fold<number>(graphs, ({ op, family }, args) => {
    const key = `${op} ${family} ${args.join()}`;
    return known.get(key) ?? known.set(key, known.size).size - 1;
  });
  const sets: Node[][] = [];
  graphs.forEach((graph, i) => (sets[kinds[i]] ??= []).push(graph));
  return sets.flatMap((set) => [...new Set([0, ...evenlySpacedIntegers(set.length - 1, most)])].map((i) => set[i]));
}
