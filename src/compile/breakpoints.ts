/** The times at which a program's signals change, where steps must land. */
import { PARAMETER, TIME, time } from '../model/definition.js';
import { sub } from '../symbolic/build.js';
import { numbersOf } from '../symbolic/data.js';
import { derivative } from '../symbolic/derivative.js';
import { evaluator } from '../symbolic/evaluate.js';
import { topologicalOrder, subgraphsWithin, type Node } from '../symbolic/node.js';
import { isDiscontinuous } from '../system/structure.js';
import { InputError } from '../util/errors.js';
import type { Signal } from './program.js';

/** Each is a segment of the grid, which the host keeps in memory and builds anew for every resolution. */
const MOST_BREAKPOINTS = 100_000;
/** The times searched for switches that are not linear in t, as in sin(t) > 0: what takes a few milliseconds. */
const SEARCHED = 16_384;

/** An expression of parameters and time, as a function of time. */
export function asFunctionOfTime(expression: Node, values: readonly number[]): (t: number) => number {
  const run = evaluator([expression]);
  return (t) => run(({ family, value }) => (family === TIME ? t : values[value]))[0];
}

function refuseTooMany(count: number): void {
  if (count > MOST_BREAKPOINTS) {
    throw new InputError(`The model switches at more than ${MOST_BREAKPOINTS} times. Shorten its time span.`);
  }
}

function linearSwitches(node: Node, values: readonly number[], start: number, end: number): number[] | undefined {
  const [knots, argument] = node.op === 'floor' && node.args[0].op === 'locate' ? node.args[0].args : [];
  const level = argument ?? (node.args.length === 2 ? sub(node.args[0], node.args[1]) : node.args[0]);
  const isLinear = (part: Node): boolean =>
    !(part.families & TIME) || /^(variable|add|sub|mul|div|quotient|neg)$/.test(part.op);
  const rate = derivative(level, time);
  if (rate.families & TIME || !topologicalOrder([level]).every(isLinear)) return undefined;
  const [offset, slope] = [asFunctionOfTime(level, values)(0), asFunctionOfTime(rate, values)(0)];
  if (knots) return Array.from(numbersOf(knots), (knot) => (knot - offset) / slope);
  if (node.op !== 'floor') return [-offset / slope];
  const [low, high] = [offset + slope * start, offset + slope * end].sort((a, b) => a - b).map(Math.floor);
  refuseTooMany(high - low);
  return Array.from({ length: high - low }, (_, i) => (low + i + 1 - offset) / slope);
}

function searchedSwitches(at: (t: number) => number, knots: readonly number[]): number[] {
  const found: number[] = [];
  const span = knots[knots.length - 1] - knots[0];
  knots.slice(1).forEach((end, i) => {
    const margin = 1e-9 * (end - knots[i]);
    const cells = Math.ceil((SEARCHED * (end - knots[i])) / span) + 3;
    for (let cell = 1, from = knots[i] + margin; cell <= cells; cell++) {
      const to = knots[i] + ((end - knots[i] - margin) * cell) / cells;
      for (let before = at(from); !Object.is(before + 0, at(to) + 0); before = at(from)) {
        let later = to;
        for (let middle = (from + to) / 2; middle > from && middle < later; middle = (from + later) / 2) {
          if (Object.is(at(middle) + 0, before + 0)) from = middle;
          else later = middle;
        }
        refuseTooMany(found.push((from = later)));
      }
      from = to;
    }
  });
  return found;
}

/** Increasing, and strictly between `start` and `end`. */
export function findBreakpoints(
  signals: readonly Signal[],
  values: readonly number[],
  start: number,
  end: number,
): number[] {
  let found: number[] = [];
  const include = (times: readonly number[]): void => {
    found = [...new Set([...found, ...times.filter((t) => t > start && t < end)])].sort((a, b) => a - b);
  };
  const knots = (): number[] => [...new Set([start, ...found, ...kinks, end])].sort((a, b) => a - b);
  const expressions = subgraphsWithin(
    signals.flatMap((spec) => ('expression' in spec ? spec.expression : [])),
    PARAMETER | TIME,
  );
  // A window such as abs(t - 1) < 1e-6 is narrower than the search, which therefore also looks beside each kink.
  const kinks = topologicalOrder(expressions)
    .filter(({ op, families }) => /^(abs|min|max)$/.test(op) && families & TIME)
    .flatMap((node) => linearSwitches(node, values, start, end) ?? [])
    .filter((t) => t > start && t < end);
  for (const node of topologicalOrder(expressions)) {
    if (!isDiscontinuous(node) || !(node.families & TIME) || /^(and|or|not)$/.test(node.op)) continue;
    include(linearSwitches(node, values, start, end) ?? searchedSwitches(asFunctionOfTime(node, values), knots()));
    refuseTooMany(found.length);
  }
  for (const spec of signals) if ('fixings' in spec) include(spec.fixings);
  return found;
}
