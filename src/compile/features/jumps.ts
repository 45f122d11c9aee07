/**
 * Jumps, by a change of time: process p jumps for the k-th time when its integrated rate has used up k waiting
 * times. Waiting times and marks depend on the path, p and k alone, so refining a path does not redraw them.
 */
import type { Method, StepOutcome } from '../../methods/method.js';
import { mark, state } from '../../model/definition.js';
import { Purpose, stream } from '../../noise/counters.js';
import * as g from '../../symbolic/build.js';
import { contains, type Node } from '../../symbolic/node.js';
import { divideOut } from '../../symbolic/simplify.js';
import { exprel } from '../../symbolic/special.js';
import { derivativeByCoordinate } from '../../system/calculus.js';
import { changesWithTime } from '../../system/structure.js';
import {
  integralComponent,
  clampToBounds,
  clampToReflectingBounds,
  type Component,
  type PointEvaluator,
} from '../../system/system.js';
import { domainFaults } from '../faults.js';
import { variate, type Layout } from '../layout.js';
import { Moment } from '../interior-point.js';
import { placingOf, type Placing } from '../jump-placement.js';
import type { Frame } from '../step.js';
import { drawUniform, halvings, stepLength } from '../variables.js';

/** A step that holds a jump is halved this often, which places the jump to 1/128 of a step: well within its bias. */
export const LOCATING_HALVINGS = 7;
/** A rate that switches to a huge value meets no tolerance, so its error counts only for this many halvings. */
const TESTED_HALVINGS = 16;

export const waitingTime = (process: number, count: Node, needed: Node): Node =>
  g.neg(g.log(drawUniform(stream(Purpose.waiting, process), count, needed)));

/** Whether an event may fire in this step if a jump in it leads to a point. */
export type MayFire = (after: PointEvaluator) => Node;

export class Jumps {
  /** The rates that change between jumps, for an adaptive method to integrate from zero, after the components. */
  readonly integrals: readonly Component[];
  readonly clocks: readonly { remaining: Node; count: Node }[];
  /** Whether a jump can change a rate. */
  private readonly feedsBack: boolean;
  private readonly placing?: Placing;

  constructor(
    private readonly layout: Layout,
    { adaptive, placesJumps }: Method,
  ) {
    this.placing = placesJumps && layout.system.instance.definition.jumps.length ? placingOf(layout.system) : undefined;
    const { jumps, states } = layout.system.instance.definition;
    this.clocks = jumps.map((_, process) => ({
      remaining: layout.addSlot(waitingTime(process, g.ZERO, g.ONE)),
      count: layout.addSlot(g.ZERO),
    }));
    const changes = (rate: Node): boolean =>
      changesWithTime(rate) ||
      states.some(({ drift, diffusion }, i) => (drift !== g.ZERO || diffusion.size > 0) && contains(rate, state(i)));
    this.integrals = jumps.flatMap(({ name, rate }, process) =>
      adaptive && changes(rate) ? integralComponent(rate, this.clocks[process].remaining, `the rate of ${name}`) : [],
    );
    this.feedsBack = states.some((own, i) => own.jumps.size > 0 && jumps.some(({ rate }) => contains(rate, state(i))));
  }

  /** The error of the integrated rates, whose natural unit is the mean waiting time, 1. */
  error({ changes, errors = [] }: StepOutcome): Node {
    const first = this.layout.system.components.length;
    const relative = errors.slice(first).map((error, i) => g.div(g.abs(error), g.add(1, g.abs(changes[first + i]))));
    return g.select(g.lt(halvings, TESTED_HALVINGS), g.max(0, ...relative), 0);
  }

  /** Adds to `next`, the slots after a step without jumps, the jumps that fall in it. */
  apply(frame: Frame, { changes }: StepOutcome, next: Node[], mayFire?: MayFire): void {
    const { layout, clocks } = this;
    const { faults, halve } = frame;
    const { definition } = layout.system.instance;
    if (!definition.jumps.length) return;
    const [start, end] = [layout.slots(), next].map((slots, elapsed) => frame.at(layout.confined(slots), elapsed));
    const used = definition.jumps.map(({ name, rate }, process) => {
      for (const point of [start, end]) {
        faults.addAt(point, domainFaults(definition, [rate]));
        faults.add(g.lt(point(rate), 0), `the rate of ${name} is negative`);
      }
      const own = this.integrals.findIndex(({ variable }) => variable === clocks[process].remaining);
      if (own >= 0) return g.max(changes[layout.system.components.length + own], 0);
      // No fixed-step method integrates a state better than this.
      return g.mul(g.mul(0.5, stepLength), g.add(start(rate), end(rate)));
    });
    const left = clocks.map(({ remaining }, process) => g.sub(remaining, used[process]));
    const due = left.map((rest) => g.lt(rest, 0));
    // The share of the step after which each clock runs out. The deepest node may hold several, and takes the first.
    const shares = clocks.map(({ remaining }, p) => g.select(due[p], g.div(remaining, used[p]), 1));
    const share = g.min(...shares);
    const fired: Node[] = [];
    due.forEach((isDue, p) =>
      fired.push(this.feedsBack ? g.and(isDue, g.le(shares[p], share), g.not(g.or(...fired))) : isDue),
    );
    const waits = clocks.map(({ remaining, count }, p) => {
      const wait = waitingTime(p, g.add(count, 1), fired[p]);
      next[count.value] = g.add(count, fired[p]);
      next[remaining.value] = g.select(fired[p], g.add(left[p], wait), left[p]);
      halve.push(g.lt(next[remaining.value], 0));
      return wait;
    });
    const firing = { fired, used, waits, share };
    const mustHalve = this.place(frame, end, firing, next, mayFire);
    halve.push(g.and(g.or(...due), mustHalve, g.lt(halvings, LOCATING_HALVINGS)), g.lt(1, g.add(...due)));
  }

  /** Makes the jumps. Returns whether their time must be found by halving the step. */
  private place(frame: Frame, end: PointEvaluator, firing: Firing, next: Node[], mayFire?: MayFire): Node {
    const { layout, placing } = this;
    const { fired, share } = firing;
    const atEnd = (): PointEvaluator => layout.during(layout.confined(next), frame.timeAt(1));
    if (!placing || (placing.commutes && !mayFire && !this.feedsBack)) {
      this.jump(frame, end, fired, next);
      if (!this.feedsBack) return placing ? g.ZERO : g.ONE;
      const after = atEnd();
      this.rewind(frame, [after], firing, next);
      this.finish(end, after, firing, next);
      return g.ONE;
    }
    const moment = new Moment(layout, next, share);
    const [slots, jumped] = [[...moment.slots], g.or(...fired)];
    this.jump(frame, moment.point(), fired, slots);
    if (placing.commutes) this.jump(frame, end, fired, next);
    for (const [i, value] of moment.resume(slots, placing.commutes ? [] : placing.changed)) {
      next[i] = g.select(jumped, value, next[i]);
      for (const s of layout.companions(i)) next[s] = g.select(jumped, slots[s], next[s]);
    }
    const after = moment.point(slots);
    if (this.feedsBack) this.rewind(frame, [after, atEnd()], firing, next);
    return g.or(placing.isQuick(after), mayFire?.(after) ?? 0);
  }

  /** Adds to `next` the jumps of the processes that have `fired`, with their sizes at the point `end`. */
  jump({ faults }: Frame, end: PointEvaluator, fired: readonly Node[], next: Node[]): void {
    const { layout } = this;
    const { definition } = layout.system.instance;
    const marks = definition.marks.map(({ process, distribution }, index): [Node, Node] => {
      faults.addAt(end, domainFaults(definition, distribution.args), fired[process]);
      const [{ count }, law] = [this.clocks[process], { ...distribution, args: distribution.args.map(end) }];
      return [mark(index), variate(law, stream(Purpose.mark, index), count, fired[process])];
    });
    // Marks come in last: whether one is drawn depends on the time of the step, which `end` would move.
    const atJump = (expression: Node): Node => g.substitute([end(expression)], marks)[0];
    definition.states.forEach(({ jumps, name }, i) => {
      if (!jumps.size) return;
      const component = layout.system.components[i];
      const base = layout.bases.get(component);
      const sizes = [...jumps].map(([process, size]) => {
        faults.addAt(atJump, domainFaults(definition, [size]), fired[process]);
        return g.select(fired[process], atJump(base ? (divideOut(size, state(i)) as Node) : size), 0);
      });
      const total = g.add(...sizes);
      if (base) {
        const factor = g.add(1, total);
        next[i] = g.add(next[i], g.select(g.eq(factor, 0), 0, g.log(g.abs(factor))));
        next[base.value] = g.mul(base, g.apply('sign', factor));
      } else {
        const after = clampToReflectingBounds(component, g.add(clampToBounds(component, next[i]), total));
        faults.add(g.apply('ne', clampToBounds(component, after), after), `a jump took ${name} past its bound`);
        next[i] = g.select(g.eq(total, 0), next[i], after);
      }
    });
  }

  /** Runs the clocks over what is left of the step after a jump, at their mean rates at some points of it. */
  private rewind(
    frame: Frame,
    points: readonly PointEvaluator[],
    { fired, used, waits, share }: Firing,
    next: Node[],
  ): void {
    const { jumps } = this.layout.system.instance.definition;
    const [jumped, rest] = [g.or(...fired), g.mul(g.sub(1, share), stepLength)];
    this.clocks.forEach(({ remaining }, p) => {
      const atJump = g.select(fired[p], waits[p], g.max(g.sub(remaining, g.mul(share, used[p])), 0));
      const rate = g.mul(1 / points.length, g.add(...points.map((point) => g.max(point(jumps[p].rate), 0))));
      const atEnd = g.sub(atJump, g.mul(rest, rate));
      const runsOut = g.and(jumped, g.not(g.le(0, atEnd)));
      frame.halve.push(runsOut);
      // Where the step cannot be halved, the clock stops for the rest of it, and so never owes a jump.
      next[remaining.value] = g.select(jumped, g.select(runsOut, atJump, atEnd), next[remaining.value]);
    });
  }

  /** Gives what is left of the step after a jump the drifts that hold after it. */
  private finish(before: PointEvaluator, after: PointEvaluator, { fired, share }: Firing, next: Node[]): void {
    const [jumped, rest] = [g.or(...fired), g.mul(g.sub(1, share), stepLength)];
    this.layout.system.components.forEach((component, i) => {
      const { itoDrift } = component;
      // An exponential step, so that a stiff drift does not overshoot.
      const slope = after(derivativeByCoordinate(itoDrift, component));
      const change = g.mul(g.sub(after(itoDrift), before(itoDrift)), rest, exprel(g.min(g.mul(slope, rest), 0)));
      if (change === g.ZERO) return;
      next[i] = g.select(g.and(jumped, g.finite(change)), clampToBounds(component, g.add(next[i], change)), next[i]);
    });
  }
}

interface Firing {
  /** By process: whether it jumps, its rate's integral over the step, and its next waiting time. */
  readonly fired: readonly Node[];
  readonly used: readonly Node[];
  readonly waits: readonly Node[];
  /** The share of the step before the jump. */
  readonly share: Node;
}
