import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MAX_TREE_DEPTH } from '../../src/noise/counters.js';
import { mirrored } from '../../src/noise/mirrored.js';
import { PathNoise } from '../../src/noise/brownian-tree.js';
import { expectNear, mean, range, SIGMAS } from '../support/statistics.js';

const PATHS = 20_000;
const inHand = (noise) => range(noise.increments.length).map((k) => [noise.increments[k], noise.areas[k]]);

/** W and H of each noise over the four quarters of a root of length 1, in units of their standard deviations. */
function quarters(noise, root) {
  const found = [];
  noise.enterRoot(root, 1, true);
  noise.split(root, 1, 1);
  for (const half of [2, 3]) {
    if (half === 3) noise.resume(1);
    noise.split(root, half, Math.SQRT1_2);
    found.push(...inHand(noise));
    noise.resume(2);
    found.push(...inHand(noise));
  }
  return found.flatMap(([w, h]) => [2 * w, Math.sqrt(48) * h]);
}

/** The largest departure from independent standard normals, in standard errors, over moments and all pairs. */
function departure(noise, draw) {
  const rows = range(PATHS).map((path) => (noise.choosePath(path), draw(noise)));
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

test.each([1, 2, 3])('the quarters of a root are independent and normal, with %i noises', (noises) => {
  expect(departure(new PathNoise(noises, 1), (noise) => quarters(noise, 5))).toBeLessThan(SIGMAS);
});

test.each([1, 2, 5])('neighbouring roots are independent and normal, with %i noises', (noises) => {
  const roots = (noise) =>
    range(noises < 5 ? 6 : 2).flatMap((root) => {
      noise.enterRoot(root, 1, true);
      return inHand(noise).flatMap(([w, h]) => [w, Math.sqrt(12) * h]);
    });
  expect(departure(new PathNoise(noises, 2), roots)).toBeLessThan(SIGMAS);
});

test.each([
  ['forgets the area', (noise, spread) => (noise.areas.fill(0), spread)],
  ['adds a tenth too much noise', (_, spread) => 1.1 * spread],
  ['takes the spread of the root at every depth', () => 1],
])('a split that %s fails that test', (_, spoil) => {
  class Wrong extends PathNoise {
    split(root, node, spread) {
      super.split(root, node, spoil(this, spread));
    }
  }
  expect(departure(new Wrong(1, 1), (noise) => quarters(noise, 5))).toBeGreaterThan(SIGMAS);
});

const choices = fc.record({
  noises: fc.integer({ min: 1, max: 9 }),
  seed: fc.maxSafeNat(),
  path: fc.integer({ min: 0, max: 2 ** 39 - 1 }),
  root: fc.integer({ min: 0, max: 1e9 }),
  turns: fc.array(fc.boolean(), { minLength: MAX_TREE_DEPTH, maxLength: MAX_TREE_DEPTH }),
});

test("halves add up to their node by Chen's relation, at every depth", () => {
  const property = fc.property(choices, ({ noises, seed, path, root, turns }) => {
    const noise = new PathNoise(noises, seed);
    noise.choosePath(path);
    noise.enterRoot(root, 1, true);
    let node = 1;
    turns.forEach((right, depth) => {
      const [whole, spread] = [inHand(noise), 2 ** (-depth / 2)];
      noise.split(root, node, spread);
      const left = inHand(noise);
      noise.resume(depth + 1);
      inHand(noise).forEach(([w, h], k) => {
        expectNear(left[k][0] + w, whole[k][0], 1e-13 * spread);
        expectNear((left[k][1] + h) / 2 + (left[k][0] - w) / 4, whole[k][1], 1e-13 * spread);
      });
      if (!right) left.forEach(([w, h], k) => ([noise.increments[k], noise.areas[k]] = [w, h]));
      node = 2 * node + Number(right);
    });
  });
  fc.assert(property, { seed: 1, numRuns: 50 });
});

test('noise depends on its address alone, and an antithetic partner mirrors it', () => {
  const property = fc.property(choices, ({ noises, seed, path, root }) => {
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

test('the high words of the path and of the seed count', () => {
  const firsts = [0, 2 ** 32].flatMap((seed) =>
    [0, 2 ** 32, 2 ** 39].map((path) => {
      const noise = new PathNoise(1, seed);
      noise.choosePath(path);
      return quarters(noise, 0)[0];
    }),
  );
  expect(new Set(firsts).size).toBe(6);
});
