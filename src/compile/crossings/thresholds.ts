/** The levels at which an expression of the path jumps. */
import { FUNCTIONAL, STATE, time } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import { fold, topologicalOrder, isCondition, type Node } from '../../symbolic/node.js';
import { solveInequality } from '../../symbolic/solve-inequality.js';
import { isDiscontinuous } from '../../system/structure.js';
import type { System } from '../../system/system.js';
import { isTimeSwitch } from '../layout.js';

/** Where `quantity`, which is continuous, equals `threshold`; without one, where it is a whole number. */
export interface Level {
  readonly quantity: Node;
  readonly threshold?: Node;
  /** The comparisons, `sign` or `floor` that change there. */
  readonly tests: Node[];
}

export interface Piecewise {
  /** The same function, with comparisons of smooth quantities wherever they could be had. */
  readonly expression: Node;
  readonly levels: readonly Level[];
  /** The tests that can change within a step and have no level, so that only its ends see them. */
  readonly unwatched: readonly Node[];
}

/** Each kink or test inside a comparison doubles its cases. */
const MOST_SPLITS = 3;
/** The expression is evaluated anew at each level, so a kernel grows with the square of their number. */
const MOST_LEVELS = 32;

const isComparison = ({ op }: Node): boolean => /^(lt|le|eq|ne|sign)$/.test(op);
const isKink = ({ op }: Node): boolean => /^(abs|min|max)$/.test(op);

export function noisyStates({ components }: System, node: Node): Node[] {
  return topologicalOrder([node]).filter(
    ({ family, value }) => family === STATE && components[value].diffusion.size > 0,
  );
}

/** The parts of `graphs` that can change within a step, jumps aside; inner ones first. */
export function movingParts({ components }: System, graphs: readonly Node[]): Node[] {
  const moving = new Set<Node>();
  for (const node of topologicalOrder(graphs, isTimeSwitch)) {
    const own = node.family === STATE ? components[node.value] : undefined;
    const moves = own
      ? own.diffusion.size > 0 || own.itoDrift !== g.ZERO
      : node === time || node.family === FUNCTIONAL || node.args.some((arg) => moving.has(arg));
    if (moves && !isTimeSwitch(node)) moving.add(node);
  }
  return [...moving];
}

export const isStill = (system: System, node: Node): boolean => !movingParts(system, [node]).length;

/** A condition, and what `node` is where that holds and where it does not. */
function casesOf(node: Node): [Node, Node, Node] {
  const [a, b] = node.args;
  if (node.op === 'abs') return [g.lt(a, 0), g.neg(a), a];
  if (node.op === 'sign') return [g.lt(0, a), g.ONE, g.neg(g.lt(a, 0))];
  if (isCondition(node)) return [node, g.ONE, g.ZERO];
  return node.op === 'min' ? [g.lt(a, b), a, b] : [g.lt(a, b), b, a];
}

/** abs(X) > a as X > a or -X > a, log(X) > a as X > exp(a), and so on: a bridge suits a straight quantity. */
function split(system: System, test: Node): Node {
  if (!isComparison(test) || isStill(system, test)) return test;
  const solved = solveInequality(test, (part) => !(part.families & FUNCTIONAL) && !noisyStates(system, part).length);
  if (solved !== test) return splitAll(system, solved);
  const inner = movingParts(system, test.args).filter((part) => isKink(part) || isDiscontinuous(part));
  const side = test.args.findIndex((arg) => isKink(arg) && inner.includes(arg));
  if (side >= 0 && (test.op === 'lt' || test.op === 'le') && inner.length < MOST_LEVELS) {
    const { op, args } = test.args[side];
    const each = [args[0], args[1] ?? g.neg(args[0])].map((part) => g.rebuild(test, test.args.with(side, part)));
    return ((op === 'min') === (side === 0) ? g.or : g.and)(...each.map((part) => split(system, part)));
  }
  if (!inner.length || inner.length > MOST_SPLITS || inner.some(({ op }) => op === 'floor')) return test;
  const [condition, ...cases] = casesOf(inner[0]);
  const [yes, no] = cases.map((value) => split(system, g.substitute([test], [[inner[0], value]])[0]));
  return isCondition(test) ? g.or(g.and(condition, yes), g.and(g.not(condition), no)) : g.select(condition, yes, no);
}

function splitAll(system: System, graph: Node): Node {
  return fold<Node>([graph], (node, args) => split(system, g.rebuild(node, args)))[0];
}

export function piecewise(system: System, original: Node): Piecewise {
  const expression = splitAll(system, original);
  const levels: Level[] = [];
  const unwatched: Node[] = [];
  const liveliness = (side: Node): number => (noisyStates(system, side).length ? 2 : isStill(system, side) ? 0 : 1);
  for (const test of movingParts(system, [expression])) {
    if (!isComparison(test) && test.op !== 'floor') continue;
    const [a, b = test.op === 'floor' ? undefined : g.ZERO] = test.args;
    const same = levels.find((own) => [a, b].includes(own.quantity) && [a, b].includes(own.threshold));
    if (same) same.tests.push(test);
    else if (levels.length === MOST_LEVELS || a.op === 'locate' || movingParts(system, test.args).some(isDiscontinuous))
      unwatched.push(test);
    else if (b && liveliness(b) > liveliness(a)) levels.push({ quantity: b, threshold: a, tests: [test] });
    else levels.push({ quantity: a, threshold: b, tests: [test] });
  }
  return { expression, levels, unwatched };
}

/** Whether a quantity is a product of prices and of factors without noise. */
function isGeometric(system: System, quantity: Node): boolean {
  const isProduct = ({ op }: Node): boolean => /^(mul|div|neg|sqrt)$/.test(op);
  return topologicalOrder([quantity], (node) => !isProduct(node)).every(
    (node) =>
      isProduct(node) ||
      (node.family === STATE && system.components[node.value].proportional) ||
      !noisyStates(system, node).length,
  );
}

/** A distance with the sign of `quantity - threshold`. For prices it is in logarithms, where a bridge is exact. */
export function distance(system: System, quantity: Node, threshold: Node): Node {
  const gap = g.sub(quantity, threshold);
  if (!noisyStates(system, quantity).length || ![quantity, threshold].every((side) => isGeometric(system, side)))
    return gap;
  // A price never gets to the other side of zero.
  const apart = g.apply('sign', gap);
  if (threshold === g.ZERO) return apart;
  const ratio = g.div(quantity, threshold);
  return g.select(g.and(g.lt(0, ratio), g.finite(ratio)), g.mul(g.apply('sign', quantity), g.log(ratio)), apart);
}
