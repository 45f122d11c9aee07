/**
 * Defines the functions of the model language that have no node of their own. Each is built from other operations as
 * soon as it is used, so that the analysis of a model sees its kinks and jumps.
 */
import { add, apply, exp, max, min, mul, neg, sub } from './build.js';
import type { Node } from './node.js';

const floor = (x: Node): Node => apply('floor', x);

/** The name of a function that is defined here. */
export type ComposedFunction = 'normpdf' | 'ceil' | 'round' | 'mod' | 'clamp';

/** The formula for each function. */
export const COMPOSED: Readonly<Record<ComposedFunction, (...args: Node[]) => Node>> = {
  normpdf: (x) => mul(1 / Math.sqrt(2 * Math.PI), exp(mul(-0.5, mul(x, x)))),
  ceil: (x) => neg(floor(neg(x))),
  /** Halves are rounded away from zero, as in C and in spreadsheets. */
  round: (x) => sub(max(floor(add(x, 0.5)), 0), max(floor(sub(0.5, x)), 0)),
  /**
   * The result has the sign of the divisor, as in mathematics and in Python. `quotient` is a division that is exact
   * when its result is an integer, so that rounding on a GPU cannot lower the floor by 1.
   */
  mod: (x, divisor) => sub(x, mul(divisor, floor(apply('quotient', x, divisor)))),
  clamp: (x, low, high) => min(max(x, low), high),
};

/** Returns whether `name` is one of the functions in `COMPOSED`. */
export const isComposed = (name: string): name is ComposedFunction => Object.hasOwn(COMPOSED, name);
