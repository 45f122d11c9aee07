/** What a lane stores, and the model's expressions in terms of it. */
import { FUNCTIONAL, isWatched, PARAMETER, time, TIME, type Distribution } from '../model/definition.js';
import { Purpose, stream } from '../noise/counters.js';
import * as g from '../symbolic/build.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';
import { withRoundingTolerance } from '../symbolic/rounding-tolerance.js';
import { isDiscontinuous } from '../system/structure.js';
import { clampToBounds, type Component, type PointEvaluator, type System } from '../system/system.js';
import type { Signal } from './program.js';
import { drawNormal, drawUniform, signal, slot, SLOT, stepLength } from './variables.js';

export type Given = readonly (readonly [part: Node, value: Node])[];

export function variate({ kind, args: [a, b] }: Distribution, from: number, position: Node, needed: Node): Node {
  if (kind === 'uniform') return g.add(a, g.mul(g.sub(b, a), drawUniform(from, position, needed)));
  if (kind === 'exponential') return g.neg(g.mul(a, g.log(drawUniform(from, position, needed))));
  const normal = g.add(a, g.mul(b, drawNormal(from, position, needed)));
  return kind === 'normal' ? normal : g.exp(normal);
}

/** The slots of a functional. */
export interface PathRecord {
  /** Its value so far. */
  readonly value: Node;
  /** Of `at` and `average`: the number of fixings, or of firings. */
  readonly count?: Node;
  /** Of `previous`: the value from just after now on, which differs at a fixing. */
  readonly coming?: Node;
}

export class Layout {
  /** The initial value of each slot. */
  readonly initial: Node[] = [];
  readonly signals: Signal[] = [];
  /** For each logarithmic component, the X0 in X = X0 exp(coordinate): a slot if it differs between paths. */
  readonly bases = new Map<Component, Node>();
  /** For each functional other than an integral. */
  readonly records = new Map<number, PathRecord>();
  /** For each event, how often it has fired. */
  readonly firings: readonly Node[];
  /** For each component that carries its rounding error along, that error. */
  readonly remainders = new Map<number, Node>();
  private readonly variables: Node[] = [];
  /** The component that each variable is. */
  private readonly places: ReadonlyMap<Node, number>;
  private readonly switches = new Map<Node, Node>();
  private readonly switchesAtKnots = new Map<Node, Node>();

  constructor(readonly system: System) {
    const { states, functionals, events } = system.instance.definition;
    this.places = new Map(system.components.map(({ variable }, i) => [variable, i]));
    const starts = states.map(({ initial }, i) =>
      'op' in initial ? initial : variate(initial, stream(Purpose.initial, i), g.ZERO, g.ONE),
    );
    system.components.forEach(({ logarithmic }, i) => this.addSlot(logarithmic ? g.ZERO : (starts[i] ?? g.ZERO)));
    const tested = new Set(topologicalOrder(events.filter(isWatched).map(({ when = g.ONE }) => when)));
    system.components.forEach((component, i) => {
      if (!component.logarithmic) return;
      const isAssigned = tested.has(component.variable) || events.some(({ set }) => set.has(i));
      const varies = isAssigned || states[i].jumps.size > 0 || !('op' in states[i].initial);
      this.bases.set(component, varies ? this.addSlot(starts[i]) : starts[i]);
    });
    this.firings = events.map(() => this.addSlot(g.ZERO));
    functionals.forEach(({ kind, event }, index) => {
      if (kind === 'integral') return;
      if (event !== undefined) {
        const count = this.firings[event];
        return void this.records.set(
          index,
          kind === 'count' ? { value: count } : { value: this.addSlot(g.ZERO), count },
        );
      }
      const value = this.addSlot(g.ZERO);
      const count = kind === 'at' || kind === 'average' ? this.addSlot(g.ZERO) : undefined;
      this.records.set(index, { value, count, coming: kind === 'previous' ? this.addSlot(g.ZERO) : undefined });
    });
  }

  addSlot(initial: Node): Node {
    return slot(this.initial.push(initial) - 1);
  }

  addSignal(spec: Signal): Node {
    return signal(this.signals.push(spec) - 1);
  }

  slots(): Node[] {
    while (this.variables.length < this.initial.length) this.variables.push(slot(this.variables.length));
    return [...this.variables];
  }

  /**
   * Within a step: a test of time alone is decided once for the root interval, not at each stage. `given` holds values
   * for parts of the model's expressions.
   */
  during(slots: readonly Node[], t: Node, given: Given = []): PointEvaluator {
    const within = [...slots];
    for (const { value, coming } of this.records.values()) if (coming) within[value.value] = slots[coming.value];
    return this.pointFrom(within, t, (test) => this.signalFor(test, false), given);
  }

  /** At the end of a step that ends at a knot of the grid: a test of time alone is decided at the knot itself. */
  atKnot(slots: readonly Node[]): PointEvaluator {
    return this.pointFrom(slots, g.add(time, stepLength), (test) => this.signalFor(test, true));
  }

  /** At an exact time, such as that of an output. */
  at(slots: readonly Node[], t: Node): PointEvaluator {
    return this.pointFrom(slots, t, (test) => g.substitute([withRoundingTolerance(test, time)], [[time, t]])[0]);
  }

  private signalFor(expression: Node, atKnot: boolean): Node {
    const known = atKnot ? this.switchesAtKnots : this.switches;
    if (!known.has(expression)) known.set(expression, this.addSignal({ expression, atKnot }));
    return known.get(expression) as Node;
  }

  /** A variable is looked at only once an expression has it, since a large system has a point for each of its events. */
  private pointFrom(held: readonly Node[], t: Node, decide: (test: Node) => Node, given: Given = []): PointEvaluator {
    const slots = [...held];
    const known = new Map<Node, Node>([[time, t], ...given]);
    const current = (node: Node): Node => (node === slot(node.value) ? slots[node.value] : node);
    const learn = (part: Node, value: Node): unknown => known.has(part) || known.set(part, value);
    const bind = (variable: Node): void => {
      const record = variable.family === FUNCTIONAL ? this.records.get(variable.value) : undefined;
      if (record) {
        const { value, count } = record;
        const { argument } = this.system.instance.definition.functionals[variable.value];
        learn(variable, count ? g.select(current(count), current(value), point(argument)) : current(value));
      }
      const i = this.places.get(variable);
      if (i === undefined) return;
      const base = this.bases.get(this.system.components[i]);
      if (!base) return void learn(variable, slots[i]);
      const start = current(base);
      learn(variable, g.mul(start, g.exp(slots[i])));
      learn(g.log(variable), g.add(g.log(start), slots[i]));
      for (const test of [g.lt, g.le]) learn(test(variable, 0), test(start, 0));
    };
    const point: PointEvaluator = (expression) => {
      for (const node of topologicalOrder([expression], (part) => known.has(part) || isTimeSwitch(part))) {
        if (known.has(node)) continue;
        if (isTimeSwitch(node)) known.set(node, decide(node));
        else if (node.op === 'variable') bind(node);
      }
      return g.replace(expression, known);
    };
    return point;
  }

  /** The slots that hold a component's value together with its coordinate. */
  companions(i: number): number[] {
    const nodes = [this.bases.get(this.system.components[i]), this.remainders.get(i)];
    return nodes.flatMap((node) => (node?.family === SLOT ? node.value : []));
  }

  /** Gives a component exactly `value` where `when` holds. A logarithm starts anew, so the value may have any sign. */
  assign(slots: Node[], i: number, value: Node, when: Node): void {
    const holder = this.bases.get(this.system.components[i])?.value ?? i;
    for (const s of [i, ...this.companions(i)]) slots[s] = g.select(when, s === holder ? value : 0, slots[s]);
  }

  /** `slots` with each component moved inside its bounds. */
  confined(slots: readonly Node[]): Node[] {
    const { components } = this.system;
    return slots.map((value, i) => (i < components.length ? clampToBounds(components[i], value) : value));
  }
}

/** Whether a node is a test, `sign` or `floor` of time alone. */
export function isTimeSwitch(node: Node): boolean {
  return isDiscontinuous(node) && (node.families | PARAMETER) === (PARAMETER | TIME);
}
