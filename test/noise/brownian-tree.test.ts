/** Tests the Brownian tree: the distribution of its increments W and space-time areas H, and their consistency. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MAX_TREE_DEPTH } from '../../src/noise/counters.js';
import { mirrored } from '../../src/noise/mirrored.js';
import { PathNoise } from '../../src/noise/brownian-tree.js';
import { expectNear, mean, range, SIGMAS } from '../support/statistics.js';

const PATHS = 20_000;
/** Returns [W, H] for each noise over the current node. */
const currentNode = (noise) => range(noise.increments.length).map((k) => [noise.increments[k], noise.areas[k]]);

/** Returns the standardised W and H of each noise over the four quarters of a root interval of length 1. */
function quarters(noise, root) {
  const values = [];
  noise.enterRoot(root, 1, true);
  noise.split(root, 1, 1);
  for (const half of [2, 3]) {
    if (half === 3) noise.resume(1);
    noise.split(root, half, Math.SQRT1_2);
    values.push(...currentNode(noise));
    noise.resume(2);
    values.push(...currentNode(noise));
  }
  return values.flatMap(([w, h]) => [2 * w, Math.sqrt(48) * h]);
}

/**
 * Tests whether the values from `draw` are independent standard normals. Returns the largest error, in standard errors,
 * among their first, second and fourth moments and all their covariances.
 */
function largestZScore(noise, draw) {
  const rows = range(PATHS).map((path) => {
    noise.choosePath(path);
    return draw(noise);
  });
  const score = (term, expected, variance) => Math.abs(mean(rows.map(term)) - expected) / Math.sqrt(variance / PATHS);
  return Math.max(
    ...rows[0].flatMap((_, i) => [
      score((row) => row[i], 0, 1),
      score((row) => row[i] ** 2, 1, 2),
      score((row) => row[i] ** 4, 3, 96),
      ...range(i).map((j) => score((row) => row[i] * row[j], 0, 1)),
    ]),
  );
}

test.each([1, 2, 3])('the quarters of a root interval are independent and normal, with %i noises', (noises) => {
  expect(largestZScore(new PathNoise(noises, 1), (noise) => quarters(noise, 5))).toBeLessThan(SIGMAS);
});

test.each([1, 2, 5])('neighbouring root intervals are independent and normal, with %i noises', (noises) => {
  const roots = (noise) =>
    range(noises < 5 ? 6 : 2).flatMap((root) => {
      noise.enterRoot(root, 1, true);
      return currentNode(noise).flatMap(([w, h]) => [w, Math.sqrt(12) * h]);
    });
  expect(largestZScore(new PathNoise(noises, 2), roots)).toBeLessThan(SIGMAS);
});

test.each([
  [
    'ignores the area',
    (noise, sqrtLength) => {
      noise.areas.fill(0);
      return sqrtLength;
    },
  ],
  ['adds 10% too much noise', (_, sqrtLength) => 1.1 * sqrtLength],
  ['uses the length of the root interval at every depth', () => 1],
])('the test of the quarters detects a split that %s', (_, corrupt) => {
  class FaultyNoise extends PathNoise {
    split(root, node, sqrtLength) {
      super.split(root, node, corrupt(this, sqrtLength));
    }
  }
  expect(largestZScore(new FaultyNoise(1, 1), (noise) => quarters(noise, 5))).toBeGreaterThan(SIGMAS);
});

const treePositions = fc.record({
  noises: fc.integer({ min: 1, max: 9 }),
  seed: fc.maxSafeNat(),
  path: fc.integer({ min: 0, max: 2 ** 39 - 1 }),
  root: fc.integer({ min: 0, max: 1e9 }),
  descent: fc.array(fc.boolean(), { minLength: MAX_TREE_DEPTH, maxLength: MAX_TREE_DEPTH }),
});

test("two halves combine to their parent node by Chen's relation, at every depth", () => {
  const property = fc.property(treePositions, ({ noises, seed, path, root, descent }) => {
    const noise = new PathNoise(noises, seed);
    noise.choosePath(path);
    noise.enterRoot(root, 1, true);
    let node = 1;
    descent.forEach((goesRight, depth) => {
      const [parent, sqrtLength] = [currentNode(noise), 2 ** (-depth / 2)];
      noise.split(root, node, sqrtLength);
      const left = currentNode(noise);
      noise.resume(depth + 1);
      currentNode(noise).forEach(([w, h], k) => {
        expectNear(left[k][0] + w, parent[k][0], 1e-13 * sqrtLength);
        expectNear((left[k][1] + h) / 2 + (left[k][0] - w) / 4, parent[k][1], 1e-13 * sqrtLength);
      });
      if (!goesRight) {
        left.forEach(([w, h], k) => {
          noise.increments[k] = w;
          noise.areas[k] = h;
        });
      }
      node = 2 * node + Number(goesRight);
    });
  });
  fc.assert(property, { seed: 1, numRuns: 50 });
});

test('the noise does not depend on earlier draws, and an antithetic partner has its negative', () => {
  const property = fc.property(treePositions, ({ noises, seed, path, root }) => {
    const [fresh, used] = [new PathNoise(noises, seed), mirrored.open(noises, seed)];
    used.choosePath(3);
    quarters(used, root);
    used.choosePath(2 * path + 1);
    quarters(used, root + 1);
    fresh.choosePath(path);
    expect(quarters(used, root)).toEqual(quarters(fresh, root).map((value) => -value));
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test('the high words of the path index and of the seed change the noise', () => {
  const firstIncrements = [0, 2 ** 32].flatMap((seed) =>
    [0, 2 ** 32, 2 ** 39].map((path) => {
      const noise = new PathNoise(1, seed);
      noise.choosePath(path);
      return quarters(noise, 0)[0];
    }),
  );
  expect(new Set(firstIncrements).size).toBe(6);
});
