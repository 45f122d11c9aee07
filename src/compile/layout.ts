/**
 * Assigns the slots of a program (the numbers that a path carries between steps), and translates the model's
 * expressions, which use states and functionals, into expressions of those slots.
 *
 * A functional is a function of the path's history, such as `highest(x)`, and its record is the slots that hold its
 * running value. A component is a state, or an integral along the path, that the method integrates. A signal is a
 * number that depends only on the position in the time grid, and is supplied to each step. A knot is a time that the
 * grid must contain, such as an output. A root interval is one step of the coarsest time grid.
 */
import type { FunctionalRecord } from '../functionals/kind.js';
import {
  FUNCTIONAL,
  functionalKind,
  isWatched,
  PARAMETER,
  time,
  TIME,
  type Coefficients,
  type Distribution,
} from '../model/definition.js';
import { Purpose, stream } from '../noise/counters.js';
import * as g from '../symbolic/build.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';
import { withRoundingTolerance } from '../symbolic/rounding-tolerance.js';
import { decideWithoutRounding } from '../system/rounding.js';
import { asCount, isCount } from '../system/state-bounds.js';
import { isDiscontinuous } from '../system/structure.js';
import { clampToBounds, type Component, type PointEvaluator, type System } from '../system/system.js';
import { testedQuotientsOf } from '../system/tested-quotients.js';
import type { Signal } from './program.js';
import { drawNormal, drawUniform, signal, slot, SLOT, stepLength } from './variables.js';

/** Values that replace some parts of the model's expressions when those are evaluated. */
export type KnownValues = readonly (readonly [part: Node, value: Node])[];

/** Returns a sample of a distribution, made from the number at `position` of a random stream, where `needed` holds. */
export function drawVariate(distribution: Distribution, streamId: number, position: Node, needed: Node): Node {
  const [a, b] = distribution.args;
  if (distribution.kind === 'uniform') return g.add(a, g.mul(g.sub(b, a), drawUniform(streamId, position, needed)));
  if (distribution.kind === 'exponential') return g.neg(g.mul(a, g.log(drawUniform(streamId, position, needed))));
  return fromStandardVariate(distribution, drawNormal(streamId, position, needed));
}

/**
 * Returns the sample of an exponential distribution for a unit exponential variate, or of any other for a normal one.
 */
export function fromStandardVariate({ kind, args: [a, b] }: Distribution, variate: Node): Node {
  if (kind === 'exponential') return g.mul(a, variate);
  const normal = g.add(a, g.mul(b, variate));
  return kind === 'normal' ? normal : g.exp(normal);
}

/** Returns a row of noise coefficients, evaluated at a point. */
export function coefficientsAt(point: PointEvaluator, coefficients: Coefficients): Coefficients {
  return new Map([...coefficients].map(([noise, coefficient]) => [noise, point(coefficient)]));
}

/**
 * Returns whether a node is a time switch: a comparison, `sign` or `floor` that depends on the time, and otherwise only
 * on parameters.
 */
export function isTimeSwitch(node: Node): boolean {
  return isDiscontinuous(node) && (node.families | PARAMETER) === (PARAMETER | TIME);
}

/** Returns whether an expression contains a time switch. */
export const hasTimeSwitch = (expression: Node): boolean => topologicalOrder([expression]).some(isTimeSwitch);

/**
 * The slots and signals of one program. The first slots are the components of the system, in the coordinates that the
 * method integrates. A slot is represented by its variable, whose `value` is the slot's index.
 */
export class Layout {
  /** The initial value of each slot. */
  readonly initial: Node[] = [];
  readonly signals: Signal[] = [];
  /**
   * For each component that is integrated as a logarithm, the factor X0 in X = X0 exp(coordinate). It is a slot if it
   * can differ between paths, and otherwise an expression of parameters.
   */
  readonly baseValues = new Map<Component, Node>();
  /** The slots of each functional other than an integral, by the index of the functional. */
  readonly records = new Map<number, FunctionalRecord>();
  /** For each event, the slot that counts its firings. */
  readonly firingCounts: readonly Node[];
  /** The slot with the rounding error of each component that uses compensated summation, by the component's index. */
  readonly remainders = new Map<number, Node>();
  private readonly slotVariables: Node[] = [];
  /** The index of the component that each of the model's variables stands for. */
  private readonly componentIndices: ReadonlyMap<Node, number>;
  /** The signal that holds each time switch between knots, and the one that holds it at a knot. */
  private readonly switchSignals = new Map<Node, Node>();
  private readonly switchSignalsAtKnots = new Map<Node, Node>();

  constructor(readonly system: System) {
    const { states, functionals, events } = system.instance.definition;
    this.componentIndices = new Map(system.components.map(({ variable }, i) => [variable, i]));
    // An initial value is either an expression, which has an `op`, or a distribution to draw from.
    const initialStates = states.map((equation, i) => {
      const { initial } = equation;
      if (!('op' in initial)) return drawVariate(initial, stream(Purpose.initial, i), g.ZERO, g.ONE);
      return isCount(equation) ? asCount(initial, system.sampler) : initial;
    });
    system.components.forEach(({ logarithmic }, i) => {
      this.addSlot(logarithmic ? g.ZERO : (initialStates[i] ?? g.ZERO));
    });
    this.addBaseValues(initialStates);
    this.firingCounts = events.map(() => this.addSlot(g.ZERO));
    functionals.forEach((call, index) => {
      const firingCount = call.event === undefined ? undefined : this.firingCounts[call.event];
      const record = functionalKind(call).createRecord?.(() => this.addSlot(g.ZERO), firingCount);
      if (record) this.records.set(index, record);
    });
  }

  private addBaseValues(initialStates: readonly Node[]): void {
    const { states, events } = this.system.instance.definition;
    // A state that an event watches is assigned too, since it is set exactly to its threshold when the event fires.
    const watched = new Set(topologicalOrder(events.filter(isWatched).map(({ when = g.ONE }) => when)));
    this.system.components.forEach((component, i) => {
      if (!component.logarithmic) return;
      const isAssigned = watched.has(component.variable) || events.some(({ set }) => set.has(i));
      const startsRandom = !('op' in states[i].initial);
      const needsSlot = isAssigned || states[i].jumps.size > 0 || startsRandom;
      this.baseValues.set(component, needsSlot ? this.addSlot(initialStates[i]) : initialStates[i]);
    });
  }

  /** Adds a slot, and returns its variable. */
  addSlot(initial: Node): Node {
    this.initial.push(initial);
    return slot(this.initial.length - 1);
  }

  /** Adds a signal, and returns its variable. */
  addSignal(spec: Signal): Node {
    this.signals.push(spec);
    return signal(this.signals.length - 1);
  }

  /** Returns a new array with the variable of each slot. In a step, these are the values before the step. */
  slots(): Node[] {
    const { slotVariables } = this;
    while (slotVariables.length < this.initial.length) slotVariables.push(slot(slotVariables.length));
    return [...slotVariables];
  }

  /**
   * Returns an evaluator for a time `t` within a step. A time switch such as `t > 1` is read from a signal, so all
   * stages of a root interval agree on it, even those at its ends.
   */
  during(slots: readonly Node[], t: Node, known: KnownValues = []): PointEvaluator {
    // A functional such as `previous` changes just after a date, so during a step it already has its upcoming value.
    const slotsDuringStep = [...slots];
    for (const { value, upcoming } of this.records.values()) {
      if (upcoming) slotsDuringStep[value.value] = slots[upcoming.value];
    }
    return this.evaluator(slotsDuringStep, t, (test) => this.signalFor(test, false), known);
  }

  /** Returns an evaluator for the end of a step that ends at a knot. A time switch has its value at the knot itself. */
  atKnot(slots: readonly Node[]): PointEvaluator {
    return this.evaluator(slots, g.add(time, stepLength), (test) => this.signalFor(test, true));
  }

  /** Returns an evaluator for an exact time, such as an output. A time switch is computed, allowing for rounding. */
  at(slots: readonly Node[], t: Node): PointEvaluator {
    return this.evaluator(slots, t, (test) => g.substitute([withRoundingTolerance(test, time)], [[time, t]])[0]);
  }

  private signalFor(expression: Node, atKnot: boolean): Node {
    const signals = atKnot ? this.switchSignalsAtKnots : this.switchSignals;
    if (!signals.has(expression)) signals.set(expression, this.addSignal({ expression, atKnot }));
    return signals.get(expression) as Node;
  }

  /**
   * Returns a function that rewrites one of the model's expressions in terms of `slotValues` and `t`. It translates a
   * variable only when an expression uses it, because a large system makes an evaluator for each of its events.
   * Tests of counts and clocks, such as `t - last >= 0.3`, allow for rounding, and a division that feeds any test is
   * correctly rounded.
   */
  private evaluator(
    slotValues: readonly Node[],
    t: Node,
    switchValue: (test: Node) => Node,
    known: KnownValues = [],
  ): PointEvaluator {
    const slots = [...slotValues];
    const translations = new Map<Node, Node>([[time, t], ...known]);
    const define = (part: Node, value: Node): void => {
      if (!translations.has(part)) translations.set(part, value);
    };
    const valueOf = (node: Node): Node => (node === slot(node.value) ? slots[node.value] : node);

    const defineFunctional = (variable: Node, { value, count }: FunctionalRecord): void => {
      const { argument } = this.system.instance.definition.functionals[variable.value];
      // A functional with a count of samples equals its argument for as long as that count is 0.
      define(variable, count ? g.select(valueOf(count), valueOf(value), evaluate(argument)) : valueOf(value));
    };
    const defineComponent = (variable: Node, i: number): void => {
      const base = this.baseValues.get(this.system.components[i]);
      if (!base) {
        define(variable, slots[i]);
        return;
      }
      const x0 = valueOf(base);
      define(variable, g.mul(x0, g.exp(slots[i])));
      // The logarithm and the sign of X need no exponential, so they stay right where that would underflow.
      define(g.log(variable), g.add(g.log(x0), slots[i]));
      for (const compare of [g.lt, g.le]) define(compare(variable, 0), compare(x0, 0));
    };
    const defineVariable = (variable: Node): void => {
      const record = variable.family === FUNCTIONAL ? this.records.get(variable.value) : undefined;
      if (record) defineFunctional(variable, record);
      const component = this.componentIndices.get(variable);
      if (component !== undefined) defineComponent(variable, component);
    };
    const defineIfTest = (node: Node): void => {
      const decision = decideWithoutRounding(this.system, node, evaluate);
      if (decision) define(node, decision);
    };
    const testedQuotients = testedQuotientsOf(this.system);
    const defineTestedQuotient = (node: Node): void =>
      define(node, g.correctlyRoundedDiv(evaluate(node.args[0]), evaluate(node.args[1])));
    const evaluate: PointEvaluator = (expression) => {
      for (const node of topologicalOrder([expression], (part) => translations.has(part) || isTimeSwitch(part))) {
        if (translations.has(node)) continue;
        if (isTimeSwitch(node)) translations.set(node, switchValue(node));
        else if (node.op === 'variable') defineVariable(node);
        else if (testedQuotients.has(node)) defineTestedQuotient(node);
        else defineIfTest(node);
      }
      return g.replace(expression, translations);
    };
    return evaluate;
  }

  /**
   * Returns the indices of the other slots that make up the value of component `i`: its base value and its remainder.
   */
  companionSlots(i: number): number[] {
    const companions = [this.baseValues.get(this.system.components[i]), this.remainders.get(i)];
    return companions.flatMap((node) => (node?.family === SLOT ? node.value : []));
  }

  /**
   * Changes `slots` so that component `i` is exactly `value` where `when` holds. A logarithmic component restarts with
   * `value` as its base value, so the value may have any sign.
   */
  assign(slots: Node[], i: number, value: Node, when: Node): void {
    const valueSlot = this.baseValues.get(this.system.components[i])?.value ?? i;
    for (const s of [i, ...this.companionSlots(i)]) slots[s] = g.select(when, s === valueSlot ? value : 0, slots[s]);
  }

  /** Returns a copy of `slots` with each component clamped to its bounds. */
  clamped(slots: readonly Node[]): Node[] {
    const { components } = this.system;
    return slots.map((value, i) => (i < components.length ? clampToBounds(components[i], value) : value));
  }
}
