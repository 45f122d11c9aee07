import { expect, test } from 'vitest';
import { ERROR_WEIGHTS, STAGE_WEIGHTS, STEP_WEIGHTS } from '../../src/methods/verner.js';

const ROWS = [[], ...STAGE_WEIGHTS];
const dot = (weights, values) => weights.reduce((sum, weight, i) => sum + weight * values[i], 0);

/** Each rooted tree with its density and its elementary weight at each stage. */
function rootedTrees(mostNodes) {
  const trees = [{ nodes: 1, density: 1, stages: ROWS.map(() => 1), lastChild: 0 }];
  for (let nodes = 2; nodes <= mostNodes; nodes++) {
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
const defect = (weights, order) =>
  Math.max(
    ...TREES.filter(({ nodes }) => nodes <= order).map((tree) =>
      Math.abs(dot(weights, tree.stages) - 1 / tree.density),
    ),
  );

test('there are as many rooted trees as Cayley counted', () => {
  const counts = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10].map((n) => TREES.filter(({ nodes }) => nodes === n).length);
  expect(counts).toEqual([1, 1, 2, 4, 9, 20, 48, 115, 286, 719]);
});

test.each([
  [9, STEP_WEIGHTS],
  [8, STEP_WEIGHTS.map((weight, i) => weight + ERROR_WEIGHTS[i])],
])('the pair has a step of order %i, and no more', (order, weights) => {
  expect(defect(weights, order)).toBeLessThan(1e-13);
  expect(defect(weights, order + 1)).toBeGreaterThan(1e-9);
});
