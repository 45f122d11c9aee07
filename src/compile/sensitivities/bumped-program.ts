/**
 * Sensitivities by finite differences: a lane carries a copy of the path for each point of each stencil, on the same
 * noise and the same steps. Unlike a pathwise derivative, that is right at kinks, digitals and barriers too.
 */
import { PARAMETER, parameter, time, type Definition, type Instance } from '../../model/definition.js';
import { add, and, apply, div, le, mul, not, or, replace, select, sub, substitute } from '../../symbolic/build.js';
import { fold, topologicalOrder, type Node } from '../../symbolic/node.js';
import { withRoundingTolerance } from '../../symbolic/rounding-tolerance.js';
import { branchSelectors } from '../../symbolic/branches.js';
import { once } from '../../util/memo.js';
import { overflows } from '../faults.js';
import { strataOf, type Stratum } from './strata.js';
import type { Fault, Program, Transition } from '../program.js';
import { signal, slot } from '../variables.js';

type Copy = (node: Node) => Node;

/** What a program needs to know of a bump. The numbers are parameters, so other ones need no other program. */
export interface BumpShape {
  readonly order: number;
  /** For each point of its stencil, the parameters that it sets. */
  readonly points: readonly (readonly number[])[];
  readonly strata: readonly number[];
}

/** Of a bump, for the first output. The least bump is then 1e-7 of its parameter, which f64 still resolves. */
const NARROWING = 2 ** -10;
const UNDEFINED_OUTCOME = 'an observable has no value on one side of a barrier';

/** The parameters of a bumped program are the model's, then all of them at each point, then each point's weight. */
export function bumpedValues(
  values: readonly number[],
  points: readonly { values: readonly number[]; weight: number }[],
): number[] {
  return [...values, ...points.flatMap((point) => point.values), ...points.map(({ weight }) => weight)];
}

export function dependsOnAny(graphs: readonly Node[], changed: ReadonlySet<Node>): boolean[] {
  return fold<boolean>(graphs, (node, args) => changed.has(node) || args.includes(true));
}

/** `first`, and every variable whose formula leads back to one of them. */
export function withDependants(
  first: readonly Node[],
  formulas: readonly (readonly [variable: Node, formula: Node])[],
): Set<Node> {
  const changed = new Set(first);
  for (let size = 0; size < changed.size;) {
    size = changed.size;
    dependsOnAny(
      formulas.map(([, formula]) => formula),
      changed,
    ).forEach((does, i) => does && changed.add(formulas[i][0]));
  }
  return changed;
}

/** The parameters, signals and slots that these nodes can change. The rest are shared between the copies. */
function reach(program: Program, definition: Definition, first: readonly Node[]): Set<Node> {
  const sources: [Node, Node][] = [
    ...definition.parameters.map(({ expression }, i): [Node, Node] => [parameter(i), expression]),
    ...program.signals.flatMap((spec, i): [Node, Node][] =>
      'expression' in spec ? [[signal(i), spec.expression]] : [],
    ),
    ...[program.initial, program.step.next, program.nearBound?.step.next ?? []].flatMap((values) =>
      values.map((value, i): [Node, Node] => [slot(i), value]),
    ),
  ];
  const shared = program.repeatSlot === undefined ? undefined : slot(program.repeatSlot);
  return withDependants(
    first,
    sources.filter(([variable]) => variable !== shared),
  );
}

/** The weights add up to zero, so the last value can be taken off the others first, which keeps digits. */
function difference(weights: readonly Node[], values: readonly Node[]): Node {
  const last = values[values.length - 1];
  return add(...values.map((value, i) => mul(weights[i], sub(value, last))));
}

interface Stencil {
  readonly order: number;
  readonly weights: readonly Node[];
  /** For each point, a copy for each stratum, with its chance. */
  readonly points: readonly (readonly { readonly copy: Copy; readonly chance: Node }[])[];
}

/**
 * At the first output no noise has smoothed a payoff's edge yet. Where the bump straddles one there and a far narrower
 * bump does not, the slope is that one's. It depends on parameters alone, so the host computes it, in f64.
 */
function slopeAtAnyOutput(program: Program, definition: Definition, channel: Node, stencil: Stencil): Node {
  const { order, weights, points } = stencil;
  const { start } = definition.time;
  const values = points.map((strata) => add(...strata.map(({ copy, chance }) => mul(chance, copy(channel)))));
  const [first] = substitute(
    [channel],
    [[time, start], ...program.initial.map((value, i) => [slot(i), value] as const)],
  );
  if (first.families & ~PARAMETER) return difference(weights, values);
  const copies = points.map(([{ copy }]) => copy);
  const narrow = copies.map((copy): Copy => {
    const moves = definition.parameters
      .map((_, i) => parameter(i))
      .map((own) => [own, add(own, mul(NARROWING, sub(copy(own), own)))] as const);
    const known = new Map(moves);
    return (node) => replace(node, known);
  });
  const pieces = topologicalOrder([first]).flatMap(branchSelectors);
  const straddles = ([one, ...others]: Copy[]): Node => {
    const pairs = pieces.flatMap((piece) => others.map((other) => [one(piece), other(piece)]));
    return or(...pairs.filter(([a, b]) => a !== b).map(([a, b]) => apply('ne', a, b)));
  };
  const needsNarrow = and(straddles(copies), not(straddles(narrow)), withRoundingTolerance(le(time, start), time));
  const narrowed = difference(
    weights,
    narrow.map((copy) => copy(first)),
  );
  return select(needsNarrow, div(narrowed, NARROWING ** order), difference(weights, values));
}

export function withBumps(program: Program, instance: Instance, shapes: readonly BumpShape[]): Program {
  const { definition } = instance;
  const count = definition.parameters.length;
  const signals = [...program.signals];
  const added: { original: number; copy: Copy }[] = [];
  const remainderOf = new Map(program.remainderOf);

  const copyFor = (moved: readonly number[], set: number, { waitingTimes: waits }: Stratum): Copy => {
    const first = [...moved.map(parameter), ...waits.map(([drawn]) => drawn)];
    const changed = once(program, ['reach', first.map(({ id }) => id)], () => reach(program, definition, first));
    const known = new Map<Node, Node>();
    const copy: Copy = (node) => replace(node, known);
    definition.parameters.forEach(
      (_, i) => changed.has(parameter(i)) && known.set(parameter(i), parameter(set * count + i)),
    );
    const conditioned = substitute(
      waits.map(([, wait]) => wait),
      known,
    );
    waits.forEach(([drawn], i) => known.set(drawn, conditioned[i]));
    program.signals.forEach((spec, i) => {
      if (!('expression' in spec) || !changed.has(signal(i))) return;
      known.set(signal(i), signal(signals.push({ ...spec, expression: copy(spec.expression) }) - 1));
    });
    program.initial.forEach((_, original) => {
      if (changed.has(slot(original)))
        known.set(slot(original), slot(program.initial.length + added.push({ original, copy }) - 1));
    });
    for (const [remainder, whole] of program.remainderOf)
      remainderOf.set(copy(slot(remainder)).value, copy(slot(whole)).value);
    return copy;
  };
  const weightsAt = (1 + shapes.flatMap(({ points }) => points).length) * count;
  let sets = 0;
  const stencils = shapes.map(({ order, points, strata }): Stencil => ({
    order,
    weights: points.map((_, i) => parameter(weightsAt + sets + i)),
    points: points.map((moved) => {
      const set = ++sets;
      return strataOf(instance, strata).map((stratum) => {
        const copy = copyFor(moved, set, stratum);
        return { copy, chance: copy(stratum.probability) };
      });
    }),
  }));
  const copies = stencils.flatMap(({ points }) => points.flat().map(({ copy }) => copy));

  const inAny = (test: Node): Node => or(...new Set([test, ...copies.map((copy) => copy(test))]));
  const allFaults = (faults: readonly Fault[]): Fault[] =>
    faults.map(({ when, reason }) => ({ when: inAny(when), reason }));
  const allSlots = (values: readonly Node[]): Node[] => [
    ...values,
    ...added.map(({ original, copy }) => copy(values[original])),
  ];
  const allSteps = ({ next, error, halve, faults }: Transition): Transition => ({
    next: allSlots(next).map((value, s) => (s === program.repeatSlot ? inAny(value) : value)),
    error,
    halve: inAny(halve),
    faults: allFaults(faults),
  });
  const { channels, faults, smoothed } = program.observation;
  const slopes = stencils.flatMap((stencil) =>
    channels.map((channel, c) => slopeAtAnyOutput(program, definition, smoothed?.channels[c] ?? channel, stencil)),
  );
  // A stand-in also takes the outcomes that were not drawn.
  const standIns = smoothed?.channels.flatMap((channel) => channel ?? []) ?? [];
  const unsmoothable = standIns.length ? [{ when: overflows(standIns), reason: UNDEFINED_OUTCOME }] : [];
  const delicate = smoothed?.slots.flatMap((s) => [s, ...copies.map((copy) => copy(slot(s)).value)]);
  return {
    ...program,
    initial: allSlots(program.initial),
    startFaults: allFaults(program.startFaults),
    step: allSteps(program.step),
    nearBound: program.nearBound && { when: inAny(program.nearBound.when), step: allSteps(program.nearBound.step) },
    observation: {
      ...program.observation,
      channels: [...channels, ...slopes],
      faults: allFaults([...faults, ...unsmoothable]),
      smoothed: smoothed && { ...smoothed, slots: delicate ?? [] },
    },
    stopped: program.stopped && not(inAny(not(program.stopped))),
    signals,
    remainderOf,
  };
}
