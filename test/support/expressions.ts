// Random expressions for property-based tests, with an evaluator that is independent of the expression graph.
import fc from 'fast-check';
import { state } from '../../src/model/definition.js';
import { apply, constant } from '../../src/symbolic/build.js';
import { OPERATIONS } from '../../src/symbolic/node.js';

const UNARY = 'neg sqrt exp log abs sign floor sin cos tan sinh cosh tanh atan not'.split(' ');
const ARITHMETIC = 'add sub mul div pow'.split(' ');
const BINARY = 'min max lt le eq ne and or'.split(' ');

/** Unsimplified trees of the form [operation, ...arguments], whose leaves are numbers and the names X, Y and Z. */
export const trees = fc.letrec((tie) => ({
  tree: fc.oneof(
    { maxDepth: 4, depthSize: 'large' },
    { weight: 2, arbitrary: fc.constantFrom('X', 'Y', 'Z', 'X', 'Y', 0, 1, -1, 2, 3, 0.5, -1.5, 0.3) },
    { weight: 3, arbitrary: fc.tuple(fc.constantFrom(...UNARY), tie('tree')) },
    { weight: 7, arbitrary: fc.tuple(fc.constantFrom(...ARITHMETIC), tie('tree'), tie('tree')) },
    { weight: 2, arbitrary: fc.tuple(fc.constantFrom(...BINARY), tie('tree'), tie('tree')) },
    { weight: 1, arbitrary: fc.tuple(fc.constant('select'), tie('tree'), tie('tree'), tie('tree')) },
  ),
})).tree;

/** Values of X, Y and Z that differ from each other and avoid the round numbers at which kinks and jumps lie. */
export const points = fc
  .array(fc.integer({ min: -20, max: 20 }), { minLength: 3, maxLength: 3 })
  .map((steps) => steps.map((step, i) => Math.fround(step / 8 + 0.0137 * (i + 1) ** 1.5)));

export function toGraph(tree) {
  if (Array.isArray(tree)) return apply(tree[0], ...tree.slice(1).map(toGraph));
  return typeof tree === 'number' ? constant(tree) : state('XYZ'.indexOf(tree));
}

/**
 * Evaluates a tree, or returns NaN if any part is undefined or huge. `disturb` alters each result to imitate rounding.
 */
export function plainValue(tree, point, disturb = (value) => value) {
  if (!Array.isArray(tree)) return typeof tree === 'number' ? tree : point['XYZ'.indexOf(tree)];
  const args = tree.slice(1).map((arg) => plainValue(arg, point, disturb));
  const value = args.some(Number.isNaN) ? NaN : disturb(OPERATIONS[tree[0]](...args));
  return Math.abs(value) < 1e4 ? value : NaN;
}

/**
 * Tells whether the value is defined and well conditioned: errors of `rounding` in its parts grow less than 100 times.
 */
export function isTame(tree, point, rounding) {
  const value = plainValue(tree, point);
  return [1, 2, 3, 4, 5, 6].every((pattern) => {
    let operation = 0;
    const other = plainValue(
      tree,
      point,
      (x) => x * (1 + rounding * Math.sin(pattern * (++operation) ** 2 + pattern ** 3)),
    );
    return Math.abs(other - value) < 100 * rounding * (1 + Math.abs(value));
  });
}
