/**
 * Picks a few representatives from a long list of similar graphs, such as the equations of an indexed model, so that
 * an expensive analysis need not look at all of them.
 */
import { evenlySpacedIntegers } from '../util/numbers.js';
import { fold, type Node } from './node.js';

/**
 * Groups graphs by structure, and returns the first of each group and up to `maxOthers` more, evenly spaced and ending
 * with the last. Two graphs have the same structure if they differ only in their constants and their variables'
 * indices.
 */
export function sampleByStructure(graphs: readonly Node[], maxOthers: number): Node[] {
  const idsByKey = new Map<string, number>();
  const structureIds = fold<number>(graphs, ({ op, family }, argumentIds) => {
    const key = `${op} ${family} ${argumentIds.join()}`;
    if (!idsByKey.has(key)) idsByKey.set(key, idsByKey.size);
    return idsByKey.get(key) as number;
  });
  const groups: Node[][] = [];
  graphs.forEach((graph, i) => {
    groups[structureIds[i]] ??= [];
    groups[structureIds[i]].push(graph);
  });
  return groups.flatMap((group) => {
    const chosen = new Set([0, ...evenlySpacedIntegers(group.length - 1, maxOthers)]);
    return [...chosen].map((i) => group[i]);
  });
}
