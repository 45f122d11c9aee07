/** Functions that are written with others from the start, so that their kinks and jumps show in the graph. */
import { add, apply, exp, max, min, mul, neg, sub } from './build.js';
import type { Node } from './node.js';

const floor = (x: Node): Node => apply('floor', x);

export type ComposedFunction = 'normpdf' | 'ceil' | 'round' | 'mod' | 'clamp';

export const COMPOSED: Readonly<Record<ComposedFunction, (...args: Node[]) => Node>> = {
  normpdf: (x) => mul(1 / Math.sqrt(2 * Math.PI), exp(mul(-0.5, mul(x, x)))),
  ceil: (x) => neg(floor(neg(x))),
  /** Halves go away from zero, as in C and in spreadsheets. */
  round: (x) => sub(max(floor(add(x, 0.5)), 0), max(floor(sub(0.5, x)), 0)),
  /** With the sign of the divisor, as in mathematics and in Python. */
  mod: (x, divisor) => sub(x, mul(divisor, floor(apply('quotient', x, divisor)))),
  clamp: (x, low, high) => min(max(x, low), high),
};

export const isComposed = (name: string): name is ComposedFunction => Object.hasOwn(COMPOSED, name);
