/**
 * The step feature for jump processes. It uses a random change of time: each process has a clock that runs down at the
 * process's rate, and the process jumps for the k-th time when the integrated rate has used up k unit exponential
 * waiting times. Waiting times and marks (the random numbers that belong to a jump, such as its size) depend only on
 * the path, the process and k, so a finer step does not redraw them.
 *
 * A step applies at most one jump of each process, and is halved if it holds more. A jump is placed at its own time
 * within the step where `jump-placement.ts` allows that. Otherwise the step is halved to find that time. A
 * step is also halved if it holds both a jump and an event that assigns to states, so that each sees all of the other's
 * changes or none.
 *
 * A slot is a number that a path carries between steps, and is represented by a graph node whose `value` is the slot's
 * index. A component is a state, or an integral along the path, that the method integrates.
 */
import { mark, state, type JumpProcess } from '../../model/definition.js';
import { Purpose, stream } from '../../noise/counters.js';
import * as g from '../../symbolic/build.js';
import { contains, fold, type Node } from '../../symbolic/node.js';
import { divideOut, simplify } from '../../symbolic/simplify.js';
import { exprel } from '../../symbolic/special.js';
import { derivativeByCoordinate } from '../../system/calculus.js';
import { assignedValue, mayRoundBelowZero, needsRounding, roundCount, toleranceFor } from '../../system/rounding.js';
import { changesWithTime } from '../../system/structure.js';
import {
  clampToBounds,
  clampToReflectingBounds,
  integralComponent,
  type Component,
  type PointEvaluator,
  type System,
} from '../../system/system.js';
import { testedQuotientsOf } from '../../system/tested-quotients.js';
import { upTo } from '../../util/numbers.js';
import { isRepeatable } from '../events/triggers.js';
import { domainFaults, type Faults } from '../faults.js';
import { InteriorPoint } from '../interior-point.js';
import { jumpPlacementOf, type JumpPlacement } from '../jump-placement.js';
import { drawVariate, fromStandardVariate, type Layout } from '../layout.js';
import type { Clock } from '../program.js';
import { CAN_LOCATE } from '../step.js';
import { drawNormal, drawUniform, halvings, jumpControl, markControl, stepLength } from '../variables.js';
import type { FeatureSetup, StepDraft, StepFeature, StepHooks } from './feature.js';

/** A rate that switches to a huge value can meet no tolerance, so its error counts only for this many halvings. */
const MAX_RATE_ERROR_HALVINGS = 16;

/** Returns the unit exponential waiting time of a process that has jumped `count` times. It is drawn where `needed`. */
export const waitingTime = (process: number, count: Node, needed: Node): Node =>
  g.neg(g.log(drawUniform(stream(Purpose.waiting, process), count, needed)));

/** Fails a path on which the rate of a jump process is undefined or negative at a point, where `needed` holds. */
export function checkRate(
  faults: Faults,
  system: System,
  { name, rate }: JumpProcess,
  point: PointEvaluator,
  needed = g.ONE,
): void {
  faults.addAt(point, domainFaults(system.instance.definition, [rate]), needed);
  // A test that `point` evaluates allows for rounding, which costs time.
  const isNegative = mayRoundBelowZero(system, rate) ? point(g.lt(rate, 0)) : g.lt(point(rate), 0);
  faults.add(g.and(needed, isNegative), `the rate of ${name} is negative`);
}

/** Returns the value that a jump such as `dX = (a - X) dN` gives to state `i`, if that does not depend on the state. */
function replacementValue(system: System, i: number, size: Node): Node | undefined {
  if (!contains(size, state(i))) return undefined;
  // The state may be tested later. Labelling the quotients that reach such a test keeps them from being simplified.
  const tested = testedQuotientsOf(system);
  const label = (node: Node, args: Node[]): Node =>
    tested.has(node) ? g.correctlyRoundedDiv(args[0], args[1]) : g.rebuild(node, args);
  const value = simplify(g.add(state(i), fold([size], label)[0]));
  return contains(value, state(i)) ? undefined : value;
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
  /** If importance sampling changes the jumps, the slot with the latest variate of each mark. */
  readonly markVariates: readonly Node[];
  private readonly layout: Layout;
  /** Whether each step ends at the next jump. The reactions feature then runs the clocks. */
  private readonly stepsEndAtJumps: boolean;
  /** Whether a jump can change a rate. */
  private readonly jumpsChangeRates: boolean;
  private readonly placement?: JumpPlacement;

  constructor({ layout, method, measure }: FeatureSetup) {
    const { jumps: processes, states, marks } = layout.system.instance.definition;
    this.layout = layout;
    this.stepsEndAtJumps = method.endsAtJumps !== undefined;
    this.placement = method.placesJumps && processes.length ? jumpPlacementOf(layout.system) : undefined;
    this.clocks = processes.map((_, p) => ({
      remaining: layout.addSlot(waitingTime(p, g.ZERO, g.ONE)),
      count: layout.addSlot(g.ZERO),
      speed: measure?.changesJumps ? g.exp(jumpControl(p)) : g.ONE,
      latestWait: measure?.changesJumps ? layout.addSlot(g.ZERO) : undefined,
    }));
    this.markVariates = measure?.changesJumps ? marks.map(() => layout.addSlot(g.ZERO)) : [];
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
    const integratedRates = clocks.map(({ speed }, p) => g.mul(speed, this.integratedRate(draft, p, start, end)));
    const remainingAtEnd = clocks.map(({ remaining }, p) => g.sub(remaining, integratedRates[p]));
    const runsOut = remainingAtEnd.map((remaining) => g.lt(remaining, 0));
    const fractions = clocks.map(({ remaining }, p) => g.select(runsOut[p], g.div(remaining, integratedRates[p]), 1));
    const fraction = g.min(...fractions);

    // A step that cannot be halved any more may hold several jumps. If jumps change the rates, it takes only the first.
    // If it holds an event that assigns to states, it leaves its jumps to the next step.
    const isInterrupted = this.hasAssigningEvent(draft);
    const fired: Node[] = [];
    for (const p of clocks.keys()) {
      const isFirst = this.jumpsChangeRates ? g.and(g.le(fractions[p], fraction), g.not(g.or(...fired))) : g.ONE;
      fired.push(g.and(runsOut[p], isFirst, g.not(isInterrupted)));
    }
    const nextWaits = clocks.map(({ remaining, count, latestWait }, p) => {
      const wait = waitingTime(p, g.add(count, 1), fired[p]);
      if (latestWait) next[latestWait.value] = g.select(fired[p], wait, 0);
      next[count.value] = g.add(count, fired[p]);
      next[remaining.value] = g.select(fired[p], g.add(remainingAtEnd[p], wait), remainingAtEnd[p]);
      // A clock that is still negative has a jump that this step has not applied.
      halve.push(g.lt(next[remaining.value], 0));
      next[remaining.value] = g.select(isInterrupted, g.max(remainingAtEnd[p], 0), next[remaining.value]);
      return wait;
    });

    const stepJumps = { fired, integratedRates, nextWaits, fraction };
    const needsHalving = this.placeJumps(draft, end, stepJumps);
    halve.push(g.and(g.or(...runsOut), needsHalving, CAN_LOCATE), g.lt(1, g.add(...runsOut)));
    draft.extraErrors.push(this.rateError(draft));
  }

  /** Adds to `slots` the jumps of the processes that have `fired`. Their sizes and marks are evaluated at `point`. */
  addJumps(slots: Node[], fired: readonly Node[], point: PointEvaluator, draft: StepDraft): void {
    const { layout } = this;
    const { faults } = draft;
    const { definition } = layout.system.instance;
    const marks = definition.marks.map(({ process, distribution }, index): [Node, Node] => {
      faults.addAt(point, domainFaults(definition, distribution.args), fired[process]);
      const evaluated = { ...distribution, args: distribution.args.map(point) };
      const { count } = this.clocks[process];
      const draw = [stream(Purpose.mark, index), count, fired[process]] as const;
      const variateSlot = this.markVariates.at(index);
      if (!variateSlot || distribution.kind === 'uniform') return [mark(index), drawVariate(evaluated, ...draw)];
      const variate =
        distribution.kind === 'exponential'
          ? g.div(g.neg(g.log(drawUniform(...draw))), g.exp(markControl(index)))
          : g.add(drawNormal(...draw), markControl(index));
      draft.next[variateSlot.value] = g.select(fired[process], variate, 0);
      return [mark(index), fromStandardVariate(evaluated, variate)];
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
        slots[base.value] = g.mul(slots[base.value], g.apply('sign', factor));
      } else {
        const unbounded = this.valueAfterJumps(i, clampToBounds(component, slots[i]), total, fired, atJump);
        const after = clampToReflectingBounds(component, unbounded);
        faults.add(g.apply('ne', clampToBounds(component, after), after), `a jump took ${name} past its bound`);
        slots[i] = g.select(g.eq(total, 0), slots[i], after);
      }
    });
    layout.system.components.forEach(({ jumps: sizesByProcess = [] }, i) => {
      for (const [process, size] of sizesByProcess)
        slots[i] = g.add(slots[i], g.select(fired[process], atJump(size), 0));
    });
  }

  /** Returns `before + total` for state `i`, without the rounding errors that the sum would give a count or a timer. */
  private valueAfterJumps(i: number, before: Node, total: Node, fired: readonly Node[], atJump: PointEvaluator): Node {
    const { system } = this.layout;
    const sizes = [...system.instance.definition.states[i].jumps];
    const sum = g.add(before, total);
    const isInexact = sizes.some(([, size]) => needsRounding(system, i, g.add(state(i), size)));
    let after = isInexact ? roundCount(system, i, sum, toleranceFor(g.max(g.abs(before), g.abs(total)))) : sum;
    // An idle timer often holds a placeholder such as 1e9, which would swallow the digits of its new value.
    for (const [process, size] of sizes) {
      const replacement = replacementValue(system, i, size);
      if (!replacement) continue;
      const others = sizes.flatMap(([other]) => (other === process ? [] : fired[other]));
      const isAlone = g.and(fired[process], g.not(g.or(...others)));
      after = g.select(isAlone, assignedValue(system, i, replacement, atJump), after);
    }
    return after;
  }

  /** Returns whether an event has assigned to states within the step, and the path goes on. */
  private hasAssigningEvent({ next }: StepDraft): Node {
    const { firingCounts, system } = this.layout;
    const firings = system.instance.definition.events.map((event, e) =>
      isRepeatable(event) ? g.lt(firingCounts[e], next[firingCounts[e].value]) : g.ZERO,
    );
    return g.or(...firings);
  }

  /** Returns the integral of the rate of process `p` over the step, and checks the rate at both ends. */
  private integratedRate(draft: StepDraft, p: number, start: PointEvaluator, end: PointEvaluator): Node {
    const { system } = this.layout;
    const process = system.instance.definition.jumps[p];
    checkRate(draft.faults, system, process, start);
    checkRate(draft.faults, system, process, end, g.not(draft.continuous.stopped ?? 0));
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
    this.addJumps(draft.next, stepJumps.fired, end, draft);
    if (jumpsChangeRates) {
      const afterJump = this.pointAtEnd(draft);
      this.rerunClocks(draft, [afterJump], stepJumps);
      const slotsAfterJump = [...draft.next];
      this.correctDrifts(draft.next, end, afterJump, stepJumps);
      const components = upTo(this.layout.system.components.length);
      this.keepTriggers(draft, components, slotsAfterJump, afterJump, g.or(...stepJumps.fired));
    }
    return isTimeIrrelevant ? g.ZERO : g.ONE;
  }

  /** Like `placeJumps`, but applies the jump at its own time and integrates the affected components on from there. */
  private jumpWithinStep(draft: StepDraft, end: PointEvaluator, stepJumps: StepJumps, placement: JumpPlacement): Node {
    const { layout } = this;
    const { next } = draft;
    const { fired, fraction } = stepJumps;
    const interior = new InteriorPoint(layout, draft.method, next, fraction);
    const slotsAfterJump = [...interior.slots];
    const hasJumped = g.or(...fired);
    this.addJumps(slotsAfterJump, fired, interior.point(), draft);
    if (placement.commutes) this.addJumps(next, fired, end, draft);
    for (const [i, value] of interior.resume(slotsAfterJump, placement.commutes ? [] : placement.affected)) {
      next[i] = g.select(hasJumped, value, next[i]);
      for (const s of layout.companionSlots(i)) next[s] = g.select(hasJumped, slotsAfterJump[s], next[s]);
    }
    const afterJump = interior.point(slotsAfterJump);
    this.keepTriggers(draft, placement.affected, slotsAfterJump, afterJump, hasJumped);
    if (this.jumpsChangeRates) this.rerunClocks(draft, [afterJump, this.pointAtEnd(draft)], stepJumps);
    return g.or(placement.isTooFast(afterJump), draft.continuous.mayTriggerEvent?.(afterJump) ?? 0);
  }

  /**
   * Events that a jump triggers fire at the end of its step, which has been halved to be short. If the rest of that
   * step would undo a condition, the `components` keep their values from just after the jump.
   */
  private keepTriggers(
    draft: StepDraft,
    components: readonly number[],
    slotsAfterJump: readonly Node[],
    afterJump: PointEvaluator,
    hasJumped: Node,
  ): void {
    const { next, continuous } = draft;
    if (!continuous.triggeredEvents) return;
    const atEnd = continuous.triggeredEvents(this.pointAtEnd(draft));
    const lost = continuous.triggeredEvents(afterJump).map((isTriggered, e) => g.and(isTriggered, g.not(atEnd[e])));
    const isAnyLost = g.and(hasJumped, g.or(...lost));
    const clamped = this.layout.clamped(slotsAfterJump);
    for (const i of components) next[i] = g.select(isAnyLost, clamped[i], next[i]);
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
    this.clocks.forEach(({ remaining, speed }, p) => {
      const withoutOwnJump = g.max(g.sub(remaining, g.mul(fraction, integratedRates[p])), 0);
      const atJump = g.select(fired[p], nextWaits[p], withoutOwnJump);
      const meanRate = g.mul(1 / points.length, g.add(...points.map((point) => g.max(point(processes[p].rate), 0))));
      const atEnd = g.sub(atJump, g.mul(remainingTime, meanRate, speed));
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
