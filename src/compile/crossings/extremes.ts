/** The extreme of an expression over one step, also where it jumps as the path crosses a level. */
import { FUNCTIONAL, isWatched } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import { fold, topologicalOrder, isCondition, type Node } from '../../symbolic/node.js';
import type { PointEvaluator, System } from '../../system/system.js';
import { isDefined, type Bridge, type Direction } from './step-bridge.js';
import { isStill, noisyStates, piecewise, type Piecewise } from './thresholds.js';

/** Within a step a record is that of its start, so highest(X) > a must also look at X itself. */
export function withLiveRecords(system: System, expression: Node): Node {
  const live = (side: Node, other: Node): Node => {
    const own = side.family === FUNCTIONAL ? system.instance.definition.functionals[side.value] : undefined;
    if ((own?.kind !== 'highest' && own?.kind !== 'lowest') || !isStill(system, other)) return side;
    return (own.kind === 'highest' ? g.max : g.min)(side, own.argument);
  };
  return fold<Node>([expression], (node, args) =>
    g.rebuild(node, node.op === 'lt' || node.op === 'le' ? args.map((side, i) => live(side, args[1 - i])) : args),
  )[0];
}

/** The highest of `a or b` is the higher of theirs, and likewise the lowest of `a and b`. */
function alternatives(system: System, argument: Node, direction: Direction): Piecewise[] {
  const isWhole = ({ op }: Node): boolean => op !== (direction > 0 ? 'or' : 'and');
  const { expression } = piecewise(system, withLiveRecords(system, argument));
  return topologicalOrder([expression], isWhole)
    .filter(isWhole)
    .map((part) => piecewise(system, part));
}

const canJump = ({ levels, unwatched }: Piecewise): boolean => levels.length + unwatched.length > 0;

/** Whether an expression can jump within a step, other than by a jump process. */
export const jumpsAtLevels = (system: System, argument: Node): boolean => canJump(piecewise(system, argument));

/** The values that a path takes within a step, among which the extreme is: each with the condition that it does. */
function candidates(bridge: Bridge, part: Piecewise, direction: Direction): [when: Node, value: Node][] {
  const { expression, levels, unwatched } = part;
  const at = (when: Node, point: PointEvaluator): [Node, Node] => [
    g.and(when, isDefined(point, expression)),
    point(expression),
  ];
  const crossings = levels.flatMap((level) => bridge.crossings(level));
  const found = crossings.flatMap(({ isKnown, passes, reaches, on }) => {
    const [below, exactly, above] = [on(-1), on(0), on(1)];
    const meets = g.and(isKnown, reaches(-1), reaches(1));
    const sides = [at(g.and(meets, passes(-1)), below), at(g.and(meets, passes(1)), above)];
    // The level itself counts as the side whose value it has.
    return [...sides.filter(([, value]) => value !== exactly(expression)), at(meets, exactly)];
  });
  const slopes = bridge.layout.system.calculus.diffusionOf(expression).size > 0;
  if (slopes) {
    const changes = [
      ...crossings.map(({ isKnown, passes }) => g.and(isKnown, passes(-1), passes(1))),
      ...[...levels.flatMap(({ tests }) => tests), ...unwatched].map((test) =>
        g.apply('ne', bridge.start(test), bridge.end(test)),
      ),
    ];
    const peak = bridge.extreme(expression, direction);
    found.push([g.and(g.not(g.or(...changes)), bridge.follows(expression, peak)), peak]);
  }
  // These give the peak of a piece that the step enters, and settle two levels that happen to be equal.
  for (const { quantity } of slopes || levels.length > 1 ? levels : []) {
    for (const way of [-1, 1] as const) found.push(at(...bridge.atExtreme(quantity, way)));
  }
  const useless = isCondition(expression) ? g.constant(Number(direction < 0)) : undefined;
  return found.filter(([, value]) => value !== useless);
}

/** For an expression that `jumpsAtLevels`. The caller adds its value at the end of the step. */
export function extremeAcrossLevels(bridge: Bridge, argument: Node, direction: Direction): Node {
  const first = bridge.start(argument);
  const found = alternatives(bridge.layout.system, argument, direction).flatMap((part) =>
    candidates(bridge, part, direction),
  );
  return (direction > 0 ? g.max : g.min)(first, ...new Set(found.map(([when, value]) => g.select(when, value, first))));
}

/**
 * Whether the bias of a `highest` or `lowest` falls more slowly than the step: where a test has no bridge, or two noisy
 * quantities matter at once, as at the corner of two conditions.
 */
export function hasSlowlyConvergingExtremes(system: System): boolean {
  const isSlow = ({ expression, levels, unwatched }: Piecewise): boolean => {
    const pieces = levels.length && system.calculus.diffusionOf(expression).size ? [expression] : [];
    const watched = [...levels.map(({ tests }) => tests[0]), ...pieces];
    const sources = watched.map((node) => noisyStates(system, node).map(({ value }) => value));
    const different = new Set(sources.filter((states) => states.length).map((states) => String(states.sort())));
    return unwatched.length > 0 || different.size > 1;
  };
  const { events, functionals } = system.instance.definition;
  // An event is watched as the highest of its condition would be.
  const conditions = events.filter(isWatched).map(({ when = g.ONE }) => ({ kind: 'highest', argument: when }));
  return [...functionals, ...conditions].some(
    ({ kind, argument }) =>
      (kind === 'highest' || kind === 'lowest') &&
      alternatives(system, argument, kind === 'highest' ? 1 : -1).some(isSlow),
  );
}
