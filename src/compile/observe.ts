/**
 * Builds the part of a program that evaluates the model's observables at an output time, from a path's slots (the
 * numbers that it carries between steps). Each observable gives one channel, which is a value that the path reports.
 */
import { PARAMETER, time, TIME } from '../model/definition.js';
import * as g from '../symbolic/build.js';
import { evaluator } from '../symbolic/evaluate.js';
import type { Node } from '../symbolic/node.js';
import { withRoundingTolerance } from '../symbolic/rounding-tolerance.js';
import { domainFaults, Faults, OBSERVABLE_OVERFLOW, overflows } from './faults.js';
import type { StepHooks } from './features/feature.js';
import type { Layout } from './layout.js';
import type { Observation } from './program.js';
import { SLOT } from './variables.js';

/**
 * The value that stands in for each random variate of the initial state. It avoids special values such as the median.
 */
const TYPICAL_VARIATE = 0.382;

/** Returns, for each condition on the slots, whether it holds for a typical path at the start. */
function evaluateAtStart({ system: { instance }, initial }: Layout, conditions: readonly Node[]): boolean[] {
  const inputValue = ({ family, value }: Node): number => {
    if (family === PARAMETER) return instance.values[value];
    return family === TIME ? instance.times[0] : TYPICAL_VARIATE;
  };
  const slots = evaluator(initial)(inputValue);
  return evaluator(conditions)((node) => (node.family === SLOT ? slots[node.value] : inputValue(node))).map(Boolean);
}

/**
 * Returns the observation of a program. An observable that is undefined at the start, such as `integral(S)/t`, is
 * reported as 0 there and does not fail the path.
 *
 * @param clampsToBounds Whether the components are clamped first, because the method may leave one beyond its bound.
 */
export function buildObservation(layout: Layout, clampsToBounds: boolean, features: readonly StepHooks[]): Observation {
  const { definition } = layout.system.instance;
  const point = layout.at(clampsToBounds ? layout.clamped(layout.slots()) : layout.slots(), time);
  const expressions = definition.observables.map(({ expression }) => expression);
  const faultsByObservable = expressions.map((expression) => domainFaults(definition, [expression]));
  const isUndefined = expressions.map((expression, i) =>
    g.or(overflows([point(expression)]), ...faultsByObservable[i].map(({ when }) => point(when))),
  );
  const startsUndefined = evaluateAtStart(layout, isUndefined);
  const isAfterStart = g.not(withRoundingTolerance(g.le(time, definition.time.start), time));
  const hasValue = startsUndefined.map((isUndefinedAtStart) => (isUndefinedAtStart ? isAfterStart : g.ONE));

  const faults = new Faults();
  faultsByObservable.forEach((observableFaults, i) => faults.addAt(point, observableFaults, hasValue[i]));
  const channels = expressions.map((expression, i) => g.select(hasValue[i], point(expression), 0));
  faults.add(overflows(channels), OBSERVABLE_OVERFLOW);

  let observation: Observation = { channels, faults: faults.list(), startsUndefined };
  for (const feature of features)
    observation = feature.finishObservation?.(observation, point, hasValue) ?? observation;
  return observation;
}
