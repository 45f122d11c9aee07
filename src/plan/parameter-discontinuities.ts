/**
 * Finds how far a parameter can move before a result has a jump or a kink in it. A finite difference for a sensitivity
 * must not straddle such a point.
 *
 * Noise smooths most discontinuities of a model. Those that remain come from tests whose outcome is already decided at
 * the start, such as whether the initial price is beyond a barrier, and from tests of time at the output times. This
 * file collects those tests, and searches for the nearest value of the parameter at which one of their outcomes
 * changes.
 */
import { isTimeSwitch } from '../compile/layout.js';
import { dependsOnAny, withDependants } from '../compile/sensitivities/bumped-program.js';
import {
  FUNCTIONAL,
  functional,
  functionalKind,
  isExtreme,
  isIntegral,
  PARAMETER,
  parameter,
  STATE,
  state,
  TIME,
  time,
} from '../model/definition.js';
import { parameterValues } from '../model/instance.js';
import { branchSelectors } from '../symbolic/branches.js';
import * as g from '../symbolic/build.js';
import { evaluator, type Valuation } from '../symbolic/evaluate.js';
import { fold, topologicalOrder, type Node } from '../symbolic/node.js';
import { withRoundingTolerance } from '../symbolic/rounding-tolerance.js';
import type { System } from '../system/system.js';
import { InputError } from '../util/errors.js';
import { upTo } from '../util/numbers.js';
import { thresholdsOfCounts } from './whole-parameters.js';

/** The search first scans this many equal intervals. Two discontinuities within one interval can hide each other. */
const SCAN_INTERVALS = 16;
/** It then locates a discontinuity to 2^-20 of the searched distance, which is more precision than f32 can use. */
const BISECTIONS = 16;

/**
 * Returns the expressions with every state and path functional (such as an average or a maximum) replaced by its value
 * at the start.
 */
function substituteInitialValues({ instance }: System, graphs: readonly Node[]): Node[] {
  const { states, functionals } = instance.definition;
  const initialValues = new Map<Node, Node>();
  // A random initial value smooths every discontinuity. NaN stands for it, since a test of NaN never changes its
  // outcome.
  states.forEach(({ initial }, i) => initialValues.set(state(i), 'op' in initial ? initial : g.constant(NaN)));
  // An integral starts at zero, and so does a sum whose first fixing is later. Any other functional starts at its
  // argument.
  functionals.forEach((call, i) => {
    const startsAtZero =
      isIntegral(call) || (functionalKind(call).isSum && instance.fixings[i][0] !== instance.times[0]);
    initialValues.set(functional(i), startsAtZero ? g.ZERO : g.replace(call.argument, initialValues));
  });
  return graphs.map((graph) => g.replace(graph, initialValues));
}

/**
 * Returns the tests in the model's expressions whose operands keep a memory of their initial values. Such values are
 * states with neither drift nor diffusion, running extremes, and functionals whose first fixing date is the start.
 */
function testsOfPersistentValues({ instance: { definition, times, fixings } }: System): Node[] {
  const { states, functionals, observables, jumps } = definition;
  const isPersistent = ({ family, value: index }: Node): boolean => {
    if (family === STATE) return !states[index].diffusion.size && states[index].drift === g.ZERO;
    if (family === FUNCTIONAL) return isExtreme(functionals[index]) || fixings[index][0] === times[0];
    return true;
  };
  const nodes = topologicalOrder([
    ...observables.map(({ expression }) => expression),
    ...functionals.map(({ argument }) => argument),
    ...states.flatMap(({ drift, diffusion }) => [drift, ...diffusion.values()]),
    ...states.flatMap(({ initial }) => ('op' in initial ? initial : initial.args)),
    ...jumps.map(({ rate }) => rate),
  ]);
  const persists = fold<boolean>(nodes, (node, args) => isPersistent(node) && !args.includes(false));
  return nodes.filter((_, i) => persists[i]).flatMap(branchSelectors);
}

/** Returns every test whose outcome at the start has a lasting effect. That includes extremes, events and bounds. */
function lastingTests(system: System): Node[] {
  const { functionals, events } = system.instance.definition;
  const extremeArguments = functionals.filter(isExtreme).map(({ argument }) => argument);
  const eventConditions = events.flatMap(({ when, dates }) => (when && (!dates || when.families & TIME) ? when : []));
  return [
    ...testsOfPersistentValues(system),
    // A count takes each whole value with a positive probability, so noise does not smooth a test of it.
    ...thresholdsOfCounts(system).map((threshold) => g.apply('floor', threshold)),
    ...topologicalOrder(extremeArguments).flatMap(branchSelectors),
    ...topologicalOrder(eventConditions).flatMap(branchSelectors),
    ...system.components.flatMap(({ bounds, variable }) =>
      bounds.map(({ location, inward }) => (inward > 0 ? g.lt(variable, location) : g.lt(location, variable))),
    ),
  ];
}

/**
 * Returns a function from a value of the parameter to the outcomes of all lasting tests, as a string that can be
 * compared. A test of time alone is evaluated at every output, fixing and event date.
 */
function outcomeSignature(system: System, parameterIndex: number): (value: number) => string {
  const { definition, overrides, times, fixings, eventTimes, values } = system.instance;
  const { name } = definition.parameters[parameterIndex];
  const tests = lastingTests(system);
  const movedParameters = withDependants(
    [parameter(parameterIndex)],
    definition.parameters.map(({ expression }, i) => [parameter(i), expression]),
  );
  const affectedAmong = (graphs: readonly Node[]): Node[] => {
    const isAffected = dependsOnAny(graphs, movedParameters);
    return graphs.filter((_, i) => isAffected[i]).map((graph) => withRoundingTolerance(graph, time));
  };
  const timeSwitches = affectedAmong(tests.filter(isTimeSwitch));
  const dates = timeSwitches.length ? [...new Set([...times, ...fixings.flat(), ...eventTimes.flat()])] : [];
  const evaluateAtStart = evaluator(affectedAmong(substituteInitialValues(system, tests)));
  const evaluateSwitches = evaluator(timeSwitches);
  return (value) => {
    const parameters =
      value === values[parameterIndex] ? values : parameterValues(definition, { ...overrides.set, [name]: value });
    const valuationAt =
      (t: number): Valuation =>
      (variable) => {
        if (variable.family === TIME) return t;
        return variable.family === PARAMETER ? parameters[variable.value] : NaN;
      };
    return String([evaluateAtStart(valuationAt(times[0])), dates.map((t) => evaluateSwitches(valuationAt(t)))]);
  };
}

/** Returns how far a parameter can move down and up before it meets a discontinuity, but at most `maxDistance`. */
export function distanceToDiscontinuity(
  system: System,
  parameterIndex: number,
  maxDistance: number,
): [down: number, up: number] {
  const value = system.instance.values[parameterIndex];
  const outcomesAt = outcomeSignature(system, parameterIndex);
  const unmoved = outcomesAt(value);
  const search = (direction: number): number => {
    const isUnchangedAt = (distance: number): boolean => {
      try {
        return outcomesAt(value + direction * distance) === unmoved;
      } catch (error) {
        // The caller deals with values that the model does not allow.
        if (error instanceof InputError) return true;
        throw error;
      }
    };
    const interval = upTo(SCAN_INTERVALS).findIndex((i) => !isUnchangedAt((maxDistance * (i + 1)) / SCAN_INTERVALS));
    if (interval < 0) return maxDistance;
    let safeDistance = (maxDistance * interval) / SCAN_INTERVALS;
    for (let i = 1; i <= BISECTIONS; i++) {
      const further = safeDistance + maxDistance / SCAN_INTERVALS / 2 ** i;
      if (isUnchangedAt(further)) safeDistance = further;
    }
    return safeDistance;
  };
  return [search(-1), search(1)];
}
