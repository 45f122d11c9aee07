/**
 * Finds the eigenvalues of a small real matrix, by the QR algorithm with Wilkinson shifts in complex arithmetic.
 *
 * The iterations are limited. ml-matrix sets no limit, and never returns for some sparse matrices of zeros and ones,
 * which is the kind of matrix that the drift of a model can have.
 */
import { total, upTo } from './numbers.js';

/** A complex number. */
export interface Complex {
  readonly re: number;
  readonly im: number;
}

/** An eigenvalue usually takes three iterations. A repeated one converges slowly, and is accepted after this many. */
const MAX_ITERATIONS = 60;
/** A symmetric arrangement of the eigenvalues can stall the iteration, so every so often the shift is displaced. */
const ITERATIONS_PER_DISPLACED_SHIFT = 10;
/** Balancing needs to be only approximate, and a few sweeps achieve that. */
const BALANCING_SWEEPS = 4;

const ZERO: Complex = { re: 0, im: 0 };

export const complexSum = (a: Complex, b: Complex): Complex => ({ re: a.re + b.re, im: a.im + b.im });
export const complexProduct = (a: Complex, b: Complex): Complex => ({
  re: a.re * b.re - a.im * b.im,
  im: a.re * b.im + a.im * b.re,
});
export const complexScaled = ({ re, im }: Complex, factor: number): Complex => ({ re: factor * re, im: factor * im });
export const modulus = ({ re, im }: Complex): number => Math.hypot(re, im);
const conjugate = ({ re, im }: Complex): Complex => ({ re, im: -im });
const difference = (a: Complex, b: Complex): Complex => ({ re: a.re - b.re, im: a.im - b.im });

function squareRoot(z: Complex): Complex {
  const angle = Math.atan2(z.im, z.re) / 2;
  return complexScaled({ re: Math.cos(angle), im: Math.sin(angle) }, Math.sqrt(modulus(z)));
}

/** Rescales the variables so that each row is about as large as its column. That removes the effect of their units. */
function balanced(matrix: readonly (readonly number[])[]): number[][] {
  const result = matrix.map((row) => [...row]);
  const indices = upTo(result.length);
  for (let sweep = 0; sweep < BALANCING_SWEEPS; sweep++) {
    for (const i of indices) {
      const others = indices.filter((j) => j !== i);
      const rowSize = total(others.map((j) => Math.abs(result[i][j])));
      const columnSize = total(others.map((j) => Math.abs(result[j][i])));
      // If either is empty, the diagonal entry is an eigenvalue and the other has no effect on any eigenvalue.
      const isCoupled = rowSize > 0 && columnSize > 0;
      const factor = Math.sqrt(rowSize / columnSize);
      for (const j of others) {
        result[i][j] = isCoupled ? result[i][j] / factor : 0;
        result[j][i] = isCoupled ? result[j][i] * factor : 0;
      }
    }
  }
  return result;
}

/** Returns the eigenvalue of the last 2 × 2 block of the leading `size` rows that is nearer to its last entry. */
function wilkinsonShift(matrix: readonly Complex[][], size: number): Complex {
  const [[a, b], [c, d]] = matrix.slice(size - 2, size).map((row) => row.slice(size - 2, size));
  const halfGap = complexScaled(difference(a, d), 0.5);
  const root = squareRoot(complexSum(complexProduct(halfGap, halfGap), complexProduct(b, c)));
  const [plus, minus] = [complexSum(halfGap, root), difference(halfGap, root)];
  return complexSum(d, modulus(plus) < modulus(minus) ? plus : minus);
}

/** Returns the pair (c x + s y, c* y − s* x), which is a Givens rotation of (x, y). */
const rotate = (x: Complex, y: Complex, c: Complex, s: Complex): [Complex, Complex] => [
  complexSum(complexProduct(c, x), complexProduct(s, y)),
  difference(complexProduct(conjugate(c), y), complexProduct(conjugate(s), x)),
];

/** Replaces the leading block A by RQ + shift, where QR = A − shift. The eigenvalues stay the same. */
function qrIteration(matrix: Complex[][], size: number, shift: Complex): void {
  const indices = upTo(size);
  for (const i of indices) matrix[i][i] = difference(matrix[i][i], shift);
  const rotations: { i: number; j: number; c: Complex; s: Complex }[] = [];
  for (const i of indices) {
    for (let j = i + 1; j < size; j++) {
      if (!modulus(matrix[j][i])) continue;
      const length = Math.hypot(modulus(matrix[i][i]), modulus(matrix[j][i]));
      const [c, s] = [matrix[i][i], matrix[j][i]].map((entry) => complexScaled(entry, 1 / length));
      for (let k = i; k < size; k++)
        [matrix[i][k], matrix[j][k]] = rotate(matrix[i][k], matrix[j][k], conjugate(c), conjugate(s));
      matrix[j][i] = ZERO;
      rotations.push({ i, j, c, s });
    }
  }
  for (const { i, j, c, s } of rotations)
    for (const k of indices) [matrix[k][i], matrix[k][j]] = rotate(matrix[k][i], matrix[k][j], c, s);
  for (const i of indices) matrix[i][i] = complexSum(matrix[i][i], shift);
}

/** Returns the eigenvalues of a square matrix of finite numbers. The work grows as the fourth power of its size. */
export function eigenvalues(realMatrix: readonly (readonly number[])[]): Complex[] {
  const matrix = balanced(realMatrix).map((row) => row.map((re) => ({ re, im: 0 })));
  const norm = total(matrix.flat().map(modulus));
  for (let size = matrix.length; size > 1; size--) {
    for (let iteration = 1; iteration <= MAX_ITERATIONS; iteration++) {
      // Once the last row is zero to the left of the diagonal, its diagonal entry is an eigenvalue.
      const offDiagonal = total(matrix[size - 1].slice(0, size - 1).map(modulus));
      if (offDiagonal <= Number.EPSILON * norm) break;
      const isDisplaced = iteration % ITERATIONS_PER_DISPLACED_SHIFT === 0;
      const displacement = isDisplaced ? { re: offDiagonal, im: offDiagonal / 2 } : ZERO;
      qrIteration(matrix, size, complexSum(wilkinsonShift(matrix, size), displacement));
    }
  }
  return matrix.map((row, i) => row[i]);
}
