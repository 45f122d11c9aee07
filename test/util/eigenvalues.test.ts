// The eigenvalues of small matrices.
import fc from 'fast-check';
import { test } from 'vitest';
import { complexProduct, complexSum, eigenvalues, modulus } from '../../src/util/eigenvalues.js';
import { expectNear, range } from '../support/statistics.js';

const multiply = (a, b) => a.map((row) => b.map((_, j) => row.reduce((sum, x, k) => sum + x * b[k][j], 0)));

/** The sums of the first n powers of the eigenvalues determine them, and equal the traces of the matrix's powers. */
function expectPowerSums(matrix) {
  const values = eigenvalues(matrix);
  const norm = Math.max(1, ...matrix.map((row) => row.reduce((sum, x) => sum + Math.abs(x), 0)));
  let [matrixPower, powers] = [matrix, values];
  for (const k of range(matrix.length)) {
    const trace = matrixPower.reduce((sum, row, i) => sum + row[i], 0);
    const sum = powers.reduce(complexSum);
    expectNear(modulus({ re: sum.re - trace, im: sum.im }), 0, 1e-7 * norm ** (k + 1));
    matrixPower = multiply(matrixPower, matrix);
    powers = powers.map((power, i) => complexProduct(power, values[i]));
  }
}

test('sparse matrices of small integers, which often have repeated eigenvalues, get the right ones', () => {
  const entry = fc.constantFrom(0, 0, 0, 1, 1, -1, -3);
  const square = (n) => fc.array(fc.array(entry, { minLength: n, maxLength: n }), { minLength: n, maxLength: n });
  fc.assert(fc.property(fc.integer({ min: 1, max: 7 }).chain(square), expectPowerSums), { seed: 1, numRuns: 500 });
});

test('a cycle, whose eigenvalues all have the same modulus, does not stall the iteration', () => {
  expectPowerSums(range(5).map((i) => range(5).map((j) => Number(j === (i + 1) % 5))));
});

test('a slow oscillation is found beside a fast decay, whatever the units', () => {
  const matrix = [
    [0, 1e-9, 0],
    [-4e9, 0, 7e12],
    [0, 0, -1e6],
  ];
  const frequencies = eigenvalues(matrix).map(({ im }) => Math.abs(im));
  expectNear(Math.max(...frequencies), 2, 1e-6);
});
