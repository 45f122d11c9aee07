/** The observables as functions of a lane's slots at an output. */
import { PARAMETER, time, TIME } from '../model/definition.js';
import * as g from '../symbolic/build.js';
import { evaluator } from '../symbolic/evaluate.js';
import type { Node } from '../symbolic/node.js';
import { withRoundingTolerance } from '../symbolic/rounding-tolerance.js';
import { domainFaults, Faults, overflows } from './faults.js';
import type { Smoothing } from './features/smoothing.js';
import type { Layout } from './layout.js';
import type { Observation } from './program.js';
import { SLOT } from './variables.js';

/** In place of each random number of the start: neither a median nor any other special value. */
const ORDINARY = 0.382;

/** For each of `tests`, whether it holds at the start. */
function holdAtStart({ system: { instance }, initial }: Layout, tests: readonly Node[]): boolean[] {
  const given = ({ family, value }: Node): number =>
    family === PARAMETER ? instance.values[value] : family === TIME ? instance.times[0] : ORDINARY;
  const slots = evaluator(initial)(given);
  return evaluator(tests)((node) => (node.family === SLOT ? slots[node.value] : given(node))).map(Boolean);
}

export function observe(layout: Layout, confine: boolean, smoothing?: Smoothing): Observation {
  const { definition } = layout.system.instance;
  const point = layout.at(confine ? layout.confined(layout.slots()) : layout.slots(), time);
  const expressions = definition.observables.map(({ expression }) => expression);
  const domains = expressions.map((expression) => domainFaults(definition, [expression]));
  const startsUndefined = holdAtStart(
    layout,
    expressions.map((own, i) => g.or(overflows([point(own)]), ...domains[i].map(({ when }) => point(when)))),
  );
  const isPastStart = g.not(withRoundingTolerance(g.le(time, definition.time.start), time));
  const needed = startsUndefined.map((is) => (is ? isPastStart : g.ONE));
  const faults = new Faults();
  domains.forEach((own, i) => faults.addAt(point, own, needed[i]));
  const channels = expressions.map((own, i) => g.select(needed[i], point(own), 0));
  faults.add(overflows(channels), 'an observable overflowed, or divided by zero');
  const smoothed = smoothing?.observe(point, needed);
  return { channels, faults: faults.list(), startsUndefined, smoothed };
}
