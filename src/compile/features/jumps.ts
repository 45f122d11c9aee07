/**
 * The step feature for jump processes. It uses a random change of time: each process has a clock that runs down at the
 * process's rate, and the process jumps for the k-th time when the integrated rate has used up k unit exponential
 * waiting times. Waiting times and marks (the random numbers that belong to a jump, such as its size) depend only on
 * the path, the process and k, so a finer step does not redraw them.
 *
 * A step applies at most one jump of each process, and is halved if it holds more. A jump is placed at its own time
 * within the step where `jump-placement.ts` allows that. Otherwise the step is halved to find that time.
 *
 * A slot is a number that a path carries between steps, and is represented by a graph node whose `value` is the slot's
 * index. A component is a state, or an integral along the path, that the method integrates.
 */
import { mark, state, type Definition, type JumpProcess } from '../../model/definition.js';
import { Purpose, stream } from '../../noise/counters.js';
import * as g from '../../symbolic/build.js';
import { contains, type Node } from '../../symbolic/node.js';
import { divideOut } from '../../symbolic/simplify.js';
import { exprel } from '../../symbolic/special.js';
import { derivativeByCoordinate } from '../../system/calculus.js';
import { changesWithTime } from '../../system/structure.js';
import {
  clampToBounds,
  clampToReflectingBounds,
  integralComponent,
  type Component,
  type PointEvaluator,
} from '../../system/system.js';
import { domainFaults, type Faults } from '../faults.js';
import { InteriorPoint } from '../interior-point.js';
import { jumpPlacementOf, type JumpPlacement } from '../jump-placement.js';
import { drawVariate, type Layout } from '../layout.js';
import { CAN_LOCATE } from '../step.js';
import { drawUniform, halvings, stepLength } from '../variables.js';
import type { FeatureSetup, StepDraft, StepFeature, StepHooks } from './feature.js';

/** A rate that switches to a huge value can meet no tolerance, so its error counts only for this many halvings. */
const MAX_RATE_ERROR_HALVINGS = 16;

/** Returns the unit exponential waiting time of a process that has jumped `count` times. It is drawn where `needed`. */
export const waitingTime = (process: number, count: Node, needed: Node): Node =>
  g.neg(g.log(drawUniform(stream(Purpose.waiting, process), count, needed)));

/** Fails a path on which the rate of a jump process is undefined or negative at a point. */
export function checkRate(faults: Faults, definition: Definition, process: JumpProcess, point: PointEvaluator): void {
  faults.addAt(point, domainFaults(definition, [process.rate]));
  faults.add(g.lt(point(process.rate), 0), `the rate of ${process.name} is negative`);
}

/** The slots of one jump process. */
interface Clock {
  /** The integrated rate that is still needed before the next jump. */
  readonly remaining: Node;
  /** The number of jumps so far. */
  readonly count: Node;
}

/** The jumps in one step. Each array has an entry for each process. */
interface StepJumps {
  /** Whether the process jumps. */
  readonly fired: readonly Node[];
  /** The integral of the rate over the whole step, without the effect of the jump on it. */
  readonly integratedRates: readonly Node[];
  /** The waiting time that follows a jump. */
  readonly nextWaits: readonly Node[];
  /** The fraction of the step before the first jump. */
  readonly fraction: Node;
}

/** The hooks of the feature. The reactions feature also uses its `clocks` and `addJumps`. */
export class Jumps implements StepHooks {
  /** The integrals of the rates that change between jumps, for an adaptive method to compute within its tolerance. */
  readonly extraComponents: readonly Component[];
  readonly clocks: readonly Clock[];
  private readonly layout: Layout;
  /** Whether each step ends at the next jump. The reactions feature then runs the clocks. */
  private readonly stepsEndAtJumps: boolean;
  /** Whether a jump can change a rate. */
  private readonly jumpsChangeRates: boolean;
  private readonly placement?: JumpPlacement;

  constructor({ layout, method }: FeatureSetup) {
    const { jumps: processes, states } = layout.system.instance.definition;
    this.layout = layout;
    this.stepsEndAtJumps = method.endsAtJumps !== undefined;
    this.placement = method.placesJumps && processes.length ? jumpPlacementOf(layout.system) : undefined;
    this.clocks = processes.map((_, p) => ({
      remaining: layout.addSlot(waitingTime(p, g.ZERO, g.ONE)),
      count: layout.addSlot(g.ZERO),
    }));
    const changesBetweenJumps = (rate: Node): boolean =>
      changesWithTime(rate) ||
      states.some(({ drift, diffusion }, i) => (drift !== g.ZERO || diffusion.size > 0) && contains(rate, state(i)));
    // The clock's slot serves as the integral's variable, and so identifies its process.
    this.extraComponents = processes.flatMap(({ name, rate }, p) =>
      method.adaptive && changesBetweenJumps(rate)
        ? integralComponent(rate, this.clocks[p].remaining, `the rate of ${name}`)
        : [],
    );
    this.jumpsChangeRates = states.some(
      (declared, i) => declared.jumps.size > 0 && processes.some(({ rate }) => contains(rate, state(i))),
    );
  }

  applyJumps(draft: StepDraft): void {
    const { layout, clocks } = this;
    if (!clocks.length || this.stepsEndAtJumps) return;
    const { next, halve } = draft;
    const start = draft.at(layout.clamped(layout.slots()), 0);
    const end = draft.at(layout.clamped(next), 1);
    const integratedRates = clocks.map((_, p) => this.integratedRate(draft, p, start, end));
    const remainingAtEnd = clocks.map(({ remaining }, p) => g.sub(remaining, integratedRates[p]));
    const runsOut = remainingAtEnd.map((remaining) => g.lt(remaining, 0));
    const fractions = clocks.map(({ remaining }, p) => g.select(runsOut[p], g.div(remaining, integratedRates[p]), 1));
    const fraction = g.min(...fractions);

    // A step that cannot be halved any more may hold several jumps. If jumps change the rates, it takes only the first.
    const fired: Node[] = [];
    for (const p of clocks.keys()) {
      if (this.jumpsChangeRates) fired.push(g.and(runsOut[p], g.le(fractions[p], fraction), g.not(g.or(...fired))));
      else fired.push(runsOut[p]);
    }
    const nextWaits = clocks.map(({ remaining, count }, p) => {
      const wait = waitingTime(p, g.add(count, 1), fired[p]);
      next[count.value] = g.add(count, fired[p]);
      next[remaining.value] = g.select(fired[p], g.add(remainingAtEnd[p], wait), remainingAtEnd[p]);
      // A clock that is still negative has another jump in this step.
      halve.push(g.lt(next[remaining.value], 0));
      return wait;
    });

    const stepJumps = { fired, integratedRates, nextWaits, fraction };
    const needsHalving = this.placeJumps(draft, end, stepJumps);
    halve.push(g.and(g.or(...runsOut), needsHalving, CAN_LOCATE), g.lt(1, g.add(...runsOut)));
    draft.extraErrors.push(this.rateError(draft));
  }

  /** Adds to `slots` the jumps of the processes that have `fired`. Their sizes and marks are evaluated at `point`. */
  addJumps(slots: Node[], fired: readonly Node[], point: PointEvaluator, faults: Faults): void {
    const { layout } = this;
    const { definition } = layout.system.instance;
    const marks = definition.marks.map(({ process, distribution }, index): [Node, Node] => {
      faults.addAt(point, domainFaults(definition, distribution.args), fired[process]);
      const evaluated = { ...distribution, args: distribution.args.map(point) };
      const { count } = this.clocks[process];
      return [mark(index), drawVariate(evaluated, stream(Purpose.mark, index), count, fired[process])];
    });
    // The marks are substituted last. Whether one is drawn depends on the step's start time, which `point` would
    // replace.
    const atJump = (expression: Node): Node => g.substitute([point(expression)], marks)[0];

    definition.states.forEach(({ jumps: sizesByProcess, name }, i) => {
      if (!sizesByProcess.size) return;
      const component = layout.system.components[i];
      const base = layout.baseValues.get(component);
      const sizes = [...sizesByProcess].map(([process, size]) => {
        faults.addAt(atJump, domainFaults(definition, [size]), fired[process]);
        // A logarithmic component needs the size relative to the state.
        return g.select(fired[process], atJump(base ? (divideOut(size, state(i)) as Node) : size), 0);
      });
      const total = g.add(...sizes);
      if (base) {
        // The state is X0 exp(y), with the base value X0. The jump multiplies it by a factor, so y takes the logarithm
        // of the factor's magnitude, and X0 takes its sign, which may be 0.
        const factor = g.add(1, total);
        slots[i] = g.add(slots[i], g.select(g.eq(factor, 0), 0, g.log(g.abs(factor))));
        slots[base.value] = g.mul(base, g.apply('sign', factor));
      } else {
        const after = clampToReflectingBounds(component, g.add(clampToBounds(component, slots[i]), total));
        faults.add(g.apply('ne', clampToBounds(component, after), after), `a jump took ${name} past its bound`);
        slots[i] = g.select(g.eq(total, 0), slots[i], after);
      }
    });
  }

  /** Returns the integral of the rate of process `p` over the step, and checks the rate at both ends. */
  private integratedRate(draft: StepDraft, p: number, start: PointEvaluator, end: PointEvaluator): Node {
    const { definition } = this.layout.system.instance;
    const process = definition.jumps[p];
    for (const point of [start, end]) checkRate(draft.faults, definition, process, point);
    const integral = this.extraComponents.find(({ variable }) => variable === this.clocks[p].remaining);
    if (integral) return g.max(draft.outcome.changes[draft.step.system.components.indexOf(integral)], 0);
    // The trapezoidal rule is enough, since no fixed-step method integrates a state more accurately.
    return g.mul(g.mul(0.5, stepLength), g.add(start(process.rate), end(process.rate)));
  }

  /** Returns the largest relative error of the integrated rates. Their natural scale is the mean waiting time, 1. */
  private rateError({ step, outcome: { changes, errors } }: StepDraft): Node {
    if (!errors) return g.ZERO;
    const relativeErrors = this.extraComponents.map((integral) => {
      const i = step.system.components.indexOf(integral);
      return g.div(g.abs(errors[i]), g.add(1, g.abs(changes[i])));
    });
    return g.select(g.lt(halvings, MAX_RATE_ERROR_HALVINGS), g.max(0, ...relativeErrors), 0);
  }

  /**
   * Applies the jumps to the draft. Returns the condition on which a step with a jump must be halved to find its time.
   */
  private placeJumps(draft: StepDraft, end: PointEvaluator, stepJumps: StepJumps): Node {
    const { placement, jumpsChangeRates } = this;
    const isTimeIrrelevant = placement?.commutes && !draft.continuous.mayTriggerEvent && !jumpsChangeRates;
    if (placement && !isTimeIrrelevant) return this.jumpWithinStep(draft, end, stepJumps, placement);
    this.addJumps(draft.next, stepJumps.fired, end, draft.faults);
    if (jumpsChangeRates) {
      const afterJump = this.pointAtEnd(draft);
      this.rerunClocks(draft, [afterJump], stepJumps);
      this.correctDrifts(draft.next, end, afterJump, stepJumps);
    }
    return isTimeIrrelevant ? g.ZERO : g.ONE;
  }

  /** Like `placeJumps`, but applies the jump at its own time and integrates the affected components on from there. */
  private jumpWithinStep(draft: StepDraft, end: PointEvaluator, stepJumps: StepJumps, placement: JumpPlacement): Node {
    const { layout } = this;
    const { next, faults } = draft;
    const { fired, fraction } = stepJumps;
    const interior = new InteriorPoint(layout, next, fraction);
    const slotsAfterJump = [...interior.slots];
    const hasJumped = g.or(...fired);
    this.addJumps(slotsAfterJump, fired, interior.point(), faults);
    if (placement.commutes) this.addJumps(next, fired, end, faults);
    for (const [i, value] of interior.resume(slotsAfterJump, placement.commutes ? [] : placement.affected)) {
      next[i] = g.select(hasJumped, value, next[i]);
      for (const s of layout.companionSlots(i)) next[s] = g.select(hasJumped, slotsAfterJump[s], next[s]);
    }
    const afterJump = interior.point(slotsAfterJump);
    if (this.jumpsChangeRates) this.rerunClocks(draft, [afterJump, this.pointAtEnd(draft)], stepJumps);
    return g.or(placement.isTooFast(afterJump), draft.continuous.mayTriggerEvent?.(afterJump) ?? 0);
  }

  private pointAtEnd({ next, timeAt }: StepDraft): PointEvaluator {
    return this.layout.during(this.layout.clamped(next), timeAt(1));
  }

  /** Runs the clocks again over the part of the step after the jump, at the mean of their new rates at `points`. */
  private rerunClocks({ next, halve }: StepDraft, points: readonly PointEvaluator[], stepJumps: StepJumps): void {
    const processes = this.layout.system.instance.definition.jumps;
    const { fired, integratedRates, nextWaits, fraction } = stepJumps;
    const hasJumped = g.or(...fired);
    const remainingTime = g.mul(g.sub(1, fraction), stepLength);
    this.clocks.forEach(({ remaining }, p) => {
      const withoutOwnJump = g.max(g.sub(remaining, g.mul(fraction, integratedRates[p])), 0);
      const atJump = g.select(fired[p], nextWaits[p], withoutOwnJump);
      const meanRate = g.mul(1 / points.length, g.add(...points.map((point) => g.max(point(processes[p].rate), 0))));
      const atEnd = g.sub(atJump, g.mul(remainingTime, meanRate));
      // The negated comparison also holds for NaN.
      const runsOut = g.and(hasJumped, g.not(g.le(0, atEnd)));
      halve.push(runsOut);
      // If the step cannot be halved, the clock stops for the rest of it, so that no jump is left overdue.
      next[remaining.value] = g.select(hasJumped, g.select(runsOut, atJump, atEnd), next[remaining.value]);
    });
  }

  /** For a jump that was applied at the end of the step, corrects for the drifts that held after its true time. */
  private correctDrifts(next: Node[], before: PointEvaluator, after: PointEvaluator, stepJumps: StepJumps): void {
    const hasJumped = g.or(...stepJumps.fired);
    const remainingTime = g.mul(g.sub(1, stepJumps.fraction), stepLength);
    this.layout.system.components.forEach((component, i) => {
      const { itoDrift } = component;
      // This is an exponential step, so that a stiff drift does not overshoot.
      const slope = after(derivativeByCoordinate(itoDrift, component));
      const driftChange = g.sub(after(itoDrift), before(itoDrift));
      const change = g.mul(driftChange, remainingTime, exprel(g.min(g.mul(slope, remainingTime), 0)));
      if (change === g.ZERO) return;
      const corrected = clampToBounds(component, g.add(next[i], change));
      next[i] = g.select(g.and(hasJumped, g.finite(change)), corrected, next[i]);
    });
  }
}

export const jumps: StepFeature<Jumps> = (setup) => new Jumps(setup);
