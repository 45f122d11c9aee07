/**
 * Extends a program so that it also computes sensitivities, by finite differences with common random numbers.
 *
 * A bump is a small change of parameters that gives one sensitivity, and its stencil lists the settings of the
 * parameters in its finite difference, with their weights. Each path carries a bumped copy of itself for every point of
 * every stencil. The copies use the same noise and take the same steps as the original. Unlike a pathwise derivative,
 * this is also correct for kinks, digitals and barriers.
 *
 * A slot is a number that a path carries between steps, and a copy gets new slots only for those that its bump can
 * change. A channel is one value that a path reports at each output. The sensitivities are appended as further
 * channels.
 */
import { PARAMETER, parameter, time, type Definition, type Instance } from '../../model/definition.js';
import { branchSelectors } from '../../symbolic/branches.js';
import { add, and, apply, div, le, mul, not, or, replace, select, sub, substitute } from '../../symbolic/build.js';
import { fold, topologicalOrder, type Node } from '../../symbolic/node.js';
import { withRoundingTolerance } from '../../symbolic/rounding-tolerance.js';
import { once } from '../../util/memo.js';
import { movedRuleBlock, needsMovedRule } from '../exercise/moved-rule.js';
import { overflows } from '../faults.js';
import type { Fault, Observation, Program, Signal, Transition } from '../program.js';
import { signal, slot } from '../variables.js';
import { strataOf, type Stratum } from './strata.js';

/** Rewrites an expression of the original path as the same expression of one bumped copy. */
type Copy = (node: Node) => Node;

/**
 * The structure of a bump, without its values. Those are parameters of the program, so changing them needs no new
 * program.
 */
export interface BumpShape {
  /** The order of the derivative. */
  readonly order: number;
  /** The indices of the parameters that each point of the stencil sets. */
  readonly points: readonly (readonly number[])[];
  /**
   * The indices of the jump processes that are stratified. Each point then has several copies, one for each stratum,
   * which are conditioned on whether the first jumps come early or late (see `strata.ts`).
   */
  readonly strata: readonly number[];
}

/** A stencil whose weights and points are expressions of the bumped program. */
interface Stencil {
  readonly order: number;
  readonly weights: readonly Node[];
  /** Each point has one copy for each stratum. Without stratification that is a single copy, with probability 1. */
  readonly points: readonly (readonly { readonly copy: Copy; readonly probability: Node }[])[];
}

/**
 * The factor by which a bump may be narrowed at the first output. The smallest bump is then 1e-7 of its parameter,
 * which f64 resolves.
 */
const NARROWING = 2 ** -10;

const UNDEFINED_SMOOTHED_VALUE = 'an observable has no value on one side of a barrier';

/**
 * Lays out the parameter values of a bumped program. The model's own values come first, then a full set of values for
 * each point of each stencil, and then the weight of each point.
 */
export function bumpedValues(
  values: readonly number[],
  points: readonly { values: readonly number[]; weight: number }[],
): number[] {
  return [...values, ...points.flatMap((point) => point.values), ...points.map(({ weight }) => weight)];
}

/** Returns, for each graph, whether it contains any of `nodes`. */
export function dependsOnAny(graphs: readonly Node[], nodes: ReadonlySet<Node>): boolean[] {
  return fold<boolean>(graphs, (node, args) => nodes.has(node) || args.includes(true));
}

/**
 * Returns `sources` together with every variable whose formula depends on one of them, directly or through other
 * variables.
 */
export function withDependants(
  sources: readonly Node[],
  formulas: readonly (readonly [variable: Node, formula: Node])[],
): Set<Node> {
  const dependants = new Set(sources);
  const graphs = formulas.map(([, formula]) => formula);
  let previousSize = 0;
  while (dependants.size > previousSize) {
    previousSize = dependants.size;
    dependsOnAny(graphs, dependants).forEach((depends, i) => {
      if (depends) dependants.add(formulas[i][0]);
    });
  }
  return dependants;
}

/**
 * Returns the parameters, signals (inputs that depend only on the place in the time grid) and slots that a change in
 * `sources` can affect. A copy shares all others with the original.
 */
function affectedVariables(program: Program, definition: Definition, sources: readonly Node[]): Set<Node> {
  const formulas: [Node, Node][] = [
    ...definition.parameters.map(({ expression }, i): [Node, Node] => [parameter(i), expression]),
    ...program.signals.flatMap((spec, i): [Node, Node][] =>
      'expression' in spec ? [[signal(i), spec.expression]] : [],
    ),
    ...[program.initial, program.step.next, program.nearBound?.step.next ?? []].flatMap((values) =>
      values.map((value, i): [Node, Node] => [slot(i), value]),
    ),
  ];
  // All copies repeat a step together, so they share the slot that asks for a repeat. No copy has reduced values.
  const sharedSlots = [program.repeatSlot ?? [], program.observation.reduced?.slots ?? []].flat().map(slot);
  return withDependants(
    sources,
    formulas.filter(([variable]) => !sharedSlots.includes(variable)),
  );
}

/** Creates the bumped copies of a path, and collects the signals and slots that they add to the program. */
class PathCopies {
  readonly copies: Copy[] = [];
  /** The program's signals and its slots for rounding errors, including those of the copies. */
  readonly signals: Signal[];
  readonly remainderOf: Map<number, number>;
  /** The new slots in order, each with the index of the slot that it copies. */
  private readonly addedSlots: { original: number; copy: Copy }[] = [];

  constructor(
    private readonly program: Program,
    private readonly definition: Definition,
  ) {
    this.signals = [...program.signals];
    this.remainderOf = new Map(program.remainderOf);
  }

  /**
   * Adds a copy in one stratum that takes the `bumped` parameters, and those derived from them, from set number
   * `parameterSet`. For a derivative of the second `order`, it may also read that set's exercise rules.
   */
  add(bumped: readonly number[], parameterSet: number, { waitingTimes }: Stratum, order: number): Copy {
    const { program, definition } = this;
    const sources = [...bumped.map(parameter), ...waitingTimes.map(([drawn]) => drawn)];
    const affected = once(program, ['affected variables', sources.map(({ id }) => id)], () =>
      affectedVariables(program, definition, sources),
    );
    const replacements = new Map<Node, Node>();
    const copy: Copy = (node) => replace(node, replacements);

    for (const { rule } of program.exerciseRights) {
      const isMoved = order === 2 && needsMovedRule(definition, bumped);
      if (isMoved) replacements.set(rule.block, movedRuleBlock(rule, parameterSet));
    }
    const parameterCount = definition.parameters.length;
    for (let i = 0; i < parameterCount; i++) {
      if (affected.has(parameter(i))) replacements.set(parameter(i), parameter(parameterSet * parameterCount + i));
    }
    const conditioned = substitute(
      waitingTimes.map(([, wait]) => wait),
      replacements,
    );
    waitingTimes.forEach(([drawn], i) => replacements.set(drawn, conditioned[i]));

    program.signals.forEach((spec, i) => {
      if (!('expression' in spec) || !affected.has(signal(i))) return;
      this.signals.push({ ...spec, expression: copy(spec.expression) });
      replacements.set(signal(i), signal(this.signals.length - 1));
    });
    for (const original of program.initial.keys()) {
      if (!affected.has(slot(original))) continue;
      replacements.set(slot(original), slot(program.initial.length + this.addedSlots.length));
      this.addedSlots.push({ original, copy });
    }
    for (const [remainder, compensated] of program.remainderOf) {
      this.remainderOf.set(copy(slot(remainder)).value, copy(slot(compensated)).value);
    }
    this.copies.push(copy);
    return copy;
  }

  /** Builds the condition that `condition` holds for the original path or for any copy. */
  inAnyCopy(condition: Node): Node {
    return or(...new Set([condition, ...this.copies.map((copy) => copy(condition))]));
  }

  /** Extends a list with one value for each original slot by the values for the new slots. */
  extendSlots(values: readonly Node[]): Node[] {
    return [...values, ...this.addedSlots.map(({ original, copy }) => copy(values[original]))];
  }

  /** Makes each fault occur if it occurs in any copy. */
  extendFaults(faults: readonly Fault[]): Fault[] {
    return faults.map(({ when, reason }) => ({ when: this.inAnyCopy(when), reason }));
  }

  /**
   * Extends a step to all copies. Any copy can force a halving or a repeat, but only the original's error is
   * controlled.
   */
  extendStep({ next, error, halve, faults }: Transition): Transition {
    return {
      next: this.extendSlots(next).map((value, i) => (i === this.program.repeatSlot ? this.inAnyCopy(value) : value)),
      error,
      halve: this.inAnyCopy(halve),
      faults: this.extendFaults(faults),
    };
  }
}

/** Adds the copies for every point of every bump. The parameters are numbered as in `bumpedValues`. */
function buildStencils(copies: PathCopies, instance: Instance, shapes: readonly BumpShape[]): Stencil[] {
  const pointCount = shapes.flatMap(({ points }) => points).length;
  const firstWeight = (1 + pointCount) * instance.definition.parameters.length;
  let pointsSoFar = 0;
  return shapes.map(({ order, points, strata }) => {
    const firstPoint = pointsSoFar;
    pointsSoFar += points.length;
    return {
      order,
      weights: points.map((_, i) => parameter(firstWeight + firstPoint + i)),
      points: points.map((bumped, i) =>
        strataOf(instance, strata).map((stratum) => {
          // Parameter set 0 is the unbumped model.
          const copy = copies.add(bumped, 1 + firstPoint + i, stratum, order);
          return { copy, probability: copy(stratum.probability) };
        }),
      ),
    };
  });
}

/**
 * Builds a weighted sum whose weights add up to zero. Subtracting the last value from each value first avoids
 * cancellation.
 */
function finiteDifference(weights: readonly Node[], values: readonly Node[]): Node {
  const last = values[values.length - 1];
  return add(...values.map((value, i) => mul(weights[i], sub(value, last))));
}

/**
 * Returns a copy for expressions of the parameters alone, in which each parameter moves `NARROWING` times as far as in
 * `copy`.
 */
function narrowCopy(copy: Copy, definition: Definition): Copy {
  const parameters = definition.parameters.map((_, i) => parameter(i));
  const replacements = new Map(parameters.map((p) => [p, add(p, mul(NARROWING, sub(copy(p), p)))]));
  return (node) => replace(node, replacements);
}

/**
 * Builds the condition that any of the branch `selectors` differs between the copies, so that they straddle a kink or a
 * jump.
 */
function straddlesBranch(selectors: readonly Node[], [first, ...others]: readonly Copy[]): Node {
  const pairs = selectors.flatMap((selector) => others.map((other) => [first(selector), other(selector)]));
  return or(...pairs.filter(([a, b]) => a !== b).map(([a, b]) => apply('ne', a, b)));
}

/**
 * Builds the sensitivity of one channel.
 *
 * The first output is a special case, because no noise has yet smoothed the kinks and jumps of a payoff. If the bump
 * straddles one of them there and a much narrower bump does not, the narrower bump is used. That difference depends
 * only on parameters, so it is computed in f64 on the CPU.
 */
function buildSensitivity(program: Program, definition: Definition, channel: Node, stencil: Stencil): Node {
  const { order, weights, points } = stencil;
  const { start } = definition.time;
  const values = points.map((strata) => add(...strata.map(({ copy, probability }) => mul(probability, copy(channel)))));
  const [initialValue] = substitute(
    [channel],
    [[time, start], ...program.initial.map((value, i) => [slot(i), value] as const)],
  );
  // The special case applies only if the channel's initial value depends on nothing but parameters.
  if (initialValue.families & ~PARAMETER) return finiteDifference(weights, values);

  const copies = points.map(([{ copy }]) => copy);
  const narrowCopies = copies.map((copy) => narrowCopy(copy, definition));
  const selectors = topologicalOrder([initialValue]).flatMap(branchSelectors);
  const useNarrowBump = and(
    straddlesBranch(selectors, copies),
    not(straddlesBranch(selectors, narrowCopies)),
    withRoundingTolerance(le(time, start), time),
  );
  const narrowValues = narrowCopies.map((copy) => copy(initialValue));
  const narrowDifference = div(finiteDifference(weights, narrowValues), NARROWING ** order);
  return select(useNarrowBump, narrowDifference, finiteDifference(weights, values));
}

/**
 * Returns `program` with bumped copies of the path, and with a further channel for each pair of a bump and an
 * observable. Any reduced values become the last channels.
 */
export function withBumps(program: Program, instance: Instance, shapes: readonly BumpShape[]): Program {
  const { definition } = instance;
  const { nearBound, stopped } = program;
  const { channels, faults, smoothed, reduced } = program.observation;
  const copies = new PathCopies(program, definition);
  const sensitivities = buildStencils(copies, instance, shapes).flatMap((stencil) =>
    channels.map((channel, i) => buildSensitivity(program, definition, smoothed?.channels[i] ?? channel, stencil)),
  );

  // A smoothed observable also evaluates the outcomes that the path did not have, so it can be undefined when the
  // observable is not.
  const smoothedChannels = smoothed?.channels.flatMap((channel) => channel ?? []) ?? [];
  const smoothingFaults = smoothedChannels.length
    ? [{ when: overflows(smoothedChannels), reason: UNDEFINED_SMOOTHED_VALUE }]
    : [];
  const smoothedWithCopies: Observation['smoothed'] = smoothed && {
    ...smoothed,
    slots: smoothed.slots.flatMap((i) => [i, ...copies.copies.map((copy) => copy(slot(i)).value)]),
  };
  return {
    ...program,
    initial: copies.extendSlots(program.initial),
    startFaults: copies.extendFaults(program.startFaults),
    step: copies.extendStep(program.step),
    nearBound: nearBound && { when: copies.inAnyCopy(nearBound.when), step: copies.extendStep(nearBound.step) },
    observation: {
      ...program.observation,
      channels: [...channels, ...sensitivities, ...(reduced?.channels ?? [])],
      faults: copies.extendFaults([...faults, ...smoothingFaults]),
      smoothed: smoothedWithCopies,
    },
    // A path has stopped only when all of its copies have.
    stopped: stopped && not(copies.inAnyCopy(not(stopped))),
    signals: copies.signals,
    remainderOf: copies.remainderOf,
  };
}
