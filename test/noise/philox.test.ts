/** Tests the Philox generator, and the conversion of its words to uniform and normal variates. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { toNormals, toUniform } from '../../src/noise/normals.js';
import { philox } from '../../src/noise/philox.js';
import { KNOWN_ANSWERS, plainPhilox } from '../support/philox.js';
import { expectNear } from '../support/statistics.js';

/** Calls the product's Philox, and returns its four words as unsigned integers. */
function hostPhilox(counter, key) {
  const out = new Int32Array(4);
  philox(...counter, ...key, out);
  return [...new Uint32Array(out.buffer)];
}

const word = fc.integer({ min: 0, max: 2 ** 32 - 1 });

test.each(KNOWN_ANSWERS)('Philox gives the known answer number %#', (counter, key, output) => {
  expect(hostPhilox(counter, key)).toEqual(output);
  expect(plainPhilox(counter, key)).toEqual(output);
});

test('Philox with 16-bit partial products agrees with a plain implementation', () => {
  const agrees = (counter, key) => String(hostPhilox(counter, key)) === String(plainPhilox(counter, key));
  fc.assert(fc.property(fc.tuple(word, word, word, word), fc.tuple(word, word), agrees), { seed: 1, numRuns: 3000 });
});

test('uniforms are in (0, 1]', () => {
  expect([toUniform(0), toUniform(-1)]).toEqual([2 ** -32, 1]);
});

test('a pair of normals has the Box-Muller radius', () => {
  const pair = new Float64Array(2);
  const expectRadius = (radiusWord, angleWord) => {
    toNormals(radiusWord | 0, angleWord | 0, pair, 0);
    expectNear(Math.hypot(...pair), Math.sqrt(-2 * Math.log(toUniform(radiusWord))), 1e-13);
  };
  fc.assert(fc.property(word, word, expectRadius), { seed: 1, numRuns: 1000 });
});
