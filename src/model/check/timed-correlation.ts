/**
 * Correlations that change with time. Their noises become independent ones, and a Cholesky factor goes into the
 * coefficients. So every method, bridge and source of noise treats them as it does any coefficient of time.
 */
import * as g from '../../symbolic/build.js';
import { numbersOf } from '../../symbolic/data.js';
import { evaluator } from '../../symbolic/evaluate.js';
import { contains, topologicalOrder, type Node } from '../../symbolic/node.js';
import { clamp, upTo } from '../../util/numbers.js';
import { state, TIME, time, type Correlation, type Definition, type Instance, type State } from '../definition.js';

/** The square of the least pivot. It keeps the slope of a root finite, and leaves an error of one spacing of f32. */
const LEAST_SQUARE = 1e-14;
/** The matrix is checked at so many even times, and at fewer where that would take over some 10^7 operations. */
const MOST_CHECKS = 1024;

/** The noises that a chain of correlations ties to one that changes with time. */
function tiedNoises(correlations: readonly Correlation[]): Set<number> {
  const tied = new Set(correlations.flatMap(({ noises, value }) => (value.families & TIME ? noises : [])));
  for (const k of tied)
    for (const { noises } of correlations) if (noises.includes(k)) tied.add(noises[0]).add(noises[1]);
  return tied;
}

/** By noise, its weights on independent ones. Each row has length 1 whatever the rounding. */
function factorOf(order: readonly number[], correlations: readonly Correlation[]): Map<number, Map<number, Node>> {
  const given = new Map(correlations.map(({ noises, value }) => [String(noises), value]));
  const rows = new Map<number, Map<number, Node>>();
  for (const k of order) {
    const row = new Map<number, Node>();
    let square = g.ONE;
    const room = (): Node => g.sqrt(g.max(square, LEAST_SQUARE));
    for (const [l, earlier] of rows) {
      const shared = g.add(...[...row].map(([j, x]) => g.mul(x, earlier.get(j) ?? 0)));
      const rest = g.sub(given.get(`${k},${l}`) ?? given.get(`${l},${k}`) ?? 0, shared);
      if (rest === g.ZERO) continue;
      const pivot = earlier.get(l) as Node;
      const weight = pivot === g.ONE ? rest : g.max(g.min(g.div(rest, pivot), room()), g.neg(room()));
      row.set(l, weight);
      square = g.sub(square, g.mul(weight, weight));
    }
    rows.set(k, row.set(k, room()));
  }
  return rows;
}

export function withIndependentNoises(
  states: readonly State[],
  all: readonly Correlation[],
): Pick<Definition, 'states' | 'correlations' | 'timedCorrelations'> {
  const tied = tiedNoises(all);
  const timedCorrelations = all.filter(({ noises }) => tied.has(noises[0]));
  // The first noise stays as it is, and the QE step is best where a square-root factor has just one.
  const hasRoot = (coefficient: Node, i: number): boolean =>
    topologicalOrder([coefficient]).some(
      (node) => (node.op === 'sqrt' || node.op === 'pow') && contains(node, state(i)),
    );
  const drivesFactor = (k: number): boolean =>
    states.some(({ diffusion }, i) => hasRoot(diffusion.get(k) ?? g.ZERO, i));
  const order = [...new Set([...[...tied].filter(drivesFactor), ...tied])];
  const rows = factorOf(order, timedCorrelations);
  const mixed = (own: State): State => {
    const diffusion = new Map<number, Node>();
    for (const [k, coefficient] of own.diffusion)
      for (const [l, weight] of rows.get(k) ?? [[k, g.ONE] as const])
        diffusion.set(l, g.add(diffusion.get(l) ?? 0, g.mul(coefficient, weight)));
    return { ...own, diffusion };
  };
  const correlations = all.filter(({ noises }) => !tied.has(noises[0]));
  return { states: tied.size ? states.map(mixed) : states, correlations, timedCorrelations };
}

/** Calls `check` with the values of those correlations at many times, the knots of their tables among them. */
export function forEachCheckTime(
  { definition, values, times }: Instance,
  check: (valueOf: (node: Node) => number, t: number) => void,
): void {
  const graphs = definition.timedCorrelations.flatMap(({ value, mirrored }) => [value, mirrored ?? value]);
  if (!graphs.length) return;
  const [start, end] = [times[0], times[times.length - 1]];
  const cells = clamp(Math.floor(1e7 / definition.noises.length ** 3), 8, MOST_CHECKS);
  const knots = topologicalOrder(graphs).flatMap(({ op, args }) =>
    op === 'locate' && args[1] === time ? [...numbersOf(args[0])] : [],
  );
  const run = evaluator(graphs);
  const even = upTo(cells + 1).map((i) => start + ((end - start) * i) / cells);
  for (const t of [...knots.filter((knot) => knot >= start && knot <= end), ...even]) {
    const results = run(({ family, value }) => (family === TIME ? t : values[value]));
    const known = new Map(graphs.map((graph, i) => [graph, results[i]]));
    check((node) => known.get(node) as number, t);
  }
}
