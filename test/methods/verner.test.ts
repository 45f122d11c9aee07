/**
 * Checks the coefficients of Verner's Runge-Kutta pair against the order conditions, of which each rooted tree gives
 * one.
 */
import { expect, test } from 'vitest';
import { ERROR_WEIGHTS, STAGE_WEIGHTS, STEP_WEIGHTS } from '../../src/methods/verner.js';

const ROWS = [[], ...STAGE_WEIGHTS];
const dot = (weights, values) => weights.reduce((sum, weight, i) => sum + weight * values[i], 0);

/**
 * Lists the rooted trees with up to `maxNodes` nodes, each with its density and its elementary weight at every stage. A
 * tree is built by attaching a child to a smaller stem. Children are attached in the order of the list, so each tree
 * appears once.
 */
function rootedTrees(maxNodes) {
  const trees = [{ nodes: 1, density: 1, stages: ROWS.map(() => 1), lastChild: 0 }];
  for (let nodes = 2; nodes <= maxNodes; nodes++) {
    const smaller = [...trees];
    for (const stem of smaller) {
      smaller.forEach((child, index) => {
        if (index < stem.lastChild || stem.nodes + child.nodes !== nodes) return;
        trees.push({
          nodes,
          density: (stem.density / stem.nodes) * child.density * nodes,
          stages: stem.stages.map((weight, i) => weight * dot(ROWS[i], child.stages)),
          lastChild: index,
        });
      });
    }
  }
  return trees;
}

const TREES = rootedTrees(10);
/** Returns the largest violation of the order conditions up to `order`. */
const largestDefect = (weights, order) =>
  Math.max(
    ...TREES.filter(({ nodes }) => nodes <= order).map((tree) =>
      Math.abs(dot(weights, tree.stages) - 1 / tree.density),
    ),
  );

test('the enumeration finds the known number of rooted trees of each size', () => {
  const counts = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10].map((n) => TREES.filter(({ nodes }) => nodes === n).length);
  expect(counts).toEqual([1, 1, 2, 4, 9, 20, 48, 115, 286, 719]);
});

test.each([
  [9, STEP_WEIGHTS],
  [8, STEP_WEIGHTS.map((weight, i) => weight + ERROR_WEIGHTS[i])],
])('one step of the pair has exactly order %i', (order, weights) => {
  expect(largestDefect(weights, order)).toBeLessThan(1e-13);
  expect(largestDefect(weights, order + 1)).toBeGreaterThan(1e-9);
});
