/** The jumps and kinks that a result has in a parameter, where no noise smooths them out. */
import { dependsOnAny, withDependants } from '../compile/sensitivities/bumped-program.js';
import { isTimeSwitch } from '../compile/layout.js';
import { FUNCTIONAL, functional, PARAMETER, parameter, STATE, state, TIME, time } from '../model/definition.js';
import { parameterValues } from '../model/instance.js';
import * as g from '../symbolic/build.js';
import { evaluator } from '../symbolic/evaluate.js';
import { fold, topologicalOrder, type Node } from '../symbolic/node.js';
import { withRoundingTolerance } from '../symbolic/rounding-tolerance.js';
import { branchSelectors } from '../symbolic/branches.js';
import type { System } from '../system/system.js';
import { InputError } from '../util/errors.js';
import { upTo } from '../util/numbers.js';

/** Edges closer together than this share of the searched distance can hide each other. */
const SCANNED = 16;
/** Finds an edge to a millionth of that distance, which is more than f32 can use. */
const BISECTIONS = 16;

/** The model's expressions as they are at the start, where every functional but a sum is its argument. */
function atStart({ instance }: System, graphs: readonly Node[]): Node[] {
  const { states, functionals } = instance.definition;
  const isEmpty = (kind: string, i: number): boolean =>
    kind === 'integral' || (kind === 'total' && instance.fixings[i][0] !== instance.times[0]);
  const known = new Map<Node, Node>();
  // A random start smooths every edge; NaN keeps each test of it the same.
  states.forEach(({ initial }, i) => known.set(state(i), 'op' in initial ? initial : g.constant(NaN)));
  functionals.forEach(({ kind, argument }, i) =>
    known.set(functional(i), isEmpty(kind, i) ? g.ZERO : g.replace(argument, known)),
  );
  return graphs.map((graph) => g.replace(graph, known));
}

/** The tests whose outcome at the start lasts: those of bounds, of extremes, of events, and of what does not diffuse away. */
function lastingTests(system: System): Node[] {
  const { definition, times, fixings } = system.instance;
  const { states, functionals, observables } = definition;
  const isExtreme = ({ kind }: { kind: string }): boolean => kind === 'highest' || kind === 'lowest';
  const lasts = (node: Node): boolean => {
    if (node.family === STATE) return !states[node.value].diffusion.size && states[node.value].drift === g.ZERO;
    return node.family !== FUNCTIONAL || isExtreme(functionals[node.value]) || fixings[node.value][0] === times[0];
  };
  const all = topologicalOrder([
    ...observables.map(({ expression }) => expression),
    ...functionals.map(({ argument }) => argument),
    ...states.flatMap(({ drift, diffusion }) => [drift, ...diffusion.values()]),
    ...states.flatMap(({ initial }) => ('op' in initial ? initial : initial.args)),
    ...definition.jumps.map(({ rate }) => rate),
  ]);
  const lasting = fold<boolean>(all, (node, args) => lasts(node) && !args.includes(false));
  return [
    ...all.filter((_, i) => lasting[i]).flatMap(branchSelectors),
    ...topologicalOrder(functionals.filter(isExtreme).map(({ argument }) => argument)).flatMap(branchSelectors),
    ...topologicalOrder(
      definition.events.flatMap(({ when, dates }) => (when && (!dates || when.families & TIME) ? when : [])),
    ).flatMap(branchSelectors),
    ...system.components.flatMap(({ bounds, variable }) =>
      bounds.map(({ location: level, inward }) => (inward > 0 ? g.lt(variable, level) : g.lt(level, variable))),
    ),
  ];
}

/** The outcomes of those tests for a value of the parameter; a switch in time counts at every output and fixing. */
function outcomes(system: System, index: number): (value: number) => string {
  const { definition, overrides, times, fixings, values } = system.instance;
  const tests = lastingTests(system);
  const { name } = definition.parameters[index];
  const valuesFor = (value: number): number[] => parameterValues(definition, { ...overrides.set, [name]: value });
  const moved = withDependants(
    [parameter(index)],
    definition.parameters.map(({ expression }, i) => [parameter(i), expression]),
  );
  const felt = (graphs: readonly Node[]): Node[] => {
    const feels = dependsOnAny(graphs, moved);
    return graphs.filter((_, i) => feels[i]).map((graph) => withRoundingTolerance(graph, time));
  };
  const switches = felt(tests.filter(isTimeSwitch));
  const instants = switches.length
    ? [...new Set([...times, ...fixings.flat(), ...system.instance.eventTimes.flat()])]
    : [];
  const [first, later] = [evaluator(felt(atStart(system, tests))), evaluator(switches)];
  return (value) => {
    const own = value === values[index] ? values : valuesFor(value);
    const at = (t: number) => (node: Node) =>
      node.family === TIME ? t : node.family === PARAMETER ? own[node.value] : NaN;
    return String([first(at(times[0])), instants.map((t) => later(at(t)))]);
  };
}

/** How far a parameter can move down and up, `most` at most, before it meets an edge. */
export function distanceToDiscontinuity(system: System, index: number, most: number): [down: number, up: number] {
  const value = system.instance.values[index];
  const outcomesAt = outcomes(system, index);
  const usual = outcomesAt(value);
  const room = (direction: number): number => {
    const isClear = (distance: number): boolean => {
      try {
        return outcomesAt(value + direction * distance) === usual;
      } catch (error) {
        // A value that the model refuses is the caller's concern.
        if (error instanceof InputError) return true;
        throw error;
      }
    };
    const cell = upTo(SCANNED).findIndex((i) => !isClear((most * (i + 1)) / SCANNED));
    if (cell < 0) return most;
    let clear = (most * cell) / SCANNED;
    for (let i = 1; i <= BISECTIONS; i++) {
      const further = clear + most / SCANNED / 2 ** i;
      if (isClear(further)) clear = further;
    }
    return clear;
  };
  return [room(-1), room(1)];
}
