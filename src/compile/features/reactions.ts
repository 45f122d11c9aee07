/**
 * The step feature for methods whose steps end at the next jump, such as Gillespie's method for reaction networks.
 *
 * A path attempts the same interval of the grid again and again, each time from its latest jump, until no clock runs
 * out in the rest of the interval. Each jump process has a clock (see `jumps.ts`), which holds the integrated rate that
 * is still needed before its next jump. The other features build an ordinary step, and this one then substitutes the
 * start and the length of the attempt into it.
 *
 * A slot is a number that a path carries between steps, and is represented by a graph node whose `value` is the slot's
 * index. For sensitivities, a path also carries copies of itself with slightly changed parameters, whose jumps come at
 * other times.
 */
import { time } from '../../model/definition.js';
import { isLarge } from '../../model/size.js';
import { Purpose, stream } from '../../noise/counters.js';
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import { changesWithTime } from '../../system/structure.js';
import { formatCount } from '../../util/text.js';
import { Faults, RATE_OVERFLOW } from '../faults.js';
import type { Layout } from '../layout.js';
import type { Program, Transition } from '../program.js';
import { closesRoot, drawUniformFrom, PLACEHOLDER, stepLength } from '../variables.js';
import { events } from './events.js';
import type { StepDraft, StepFeature, StepHooks } from './feature.js';
import { checkRate, jumps, waitingTime, type Jumps } from './jumps.js';

/**
 * The most jumps of one path. It is below `MAX_HALVINGS`, the limit on a path's halvings, because a back end counts
 * each repeated attempt as a halving. f32 counts exactly to four times this number.
 */
const MAX_JUMPS = 4e6;
/**
 * The iterations of Newton's method that find the time of a jump. They start from the solution for a linear rate, whose
 * error is of second order, and leave an error far below that of the parabola which approximates the rate.
 */
const NEWTON_ITERATIONS = 2;
/** The remaining fraction of an interval that the path has finished. */
const FINISHED = -1;
/** The fraction at which a clock runs out if it does not do so in the interval. Any number above 1 would serve. */
const NEVER = 2;

/**
 * Stands for the index of the process that jumps at the end of the attempt, or the number of processes if none does.
 */
const jumpingProcess = g.variable(PLACEHOLDER);

/** The integral of a rate over the rest of the interval, as a function of the fraction of that rest. */
interface RateIntegral {
  upTo(fraction: Node): Node;
  /** Returns the fraction at which the integral reaches `amount`, which must be less than `upTo(1)`. */
  fractionFor(amount: Node): Node;
}

/** Returns the integral of a constant rate. `total` is the rate times the remaining time. */
const constantRate = (total: Node): RateIntegral => ({
  upTo: (fraction) => g.mul(total, fraction),
  fractionFor: (amount) => g.div(amount, total),
});

/** Returns the integral of the parabola through a rate at the start, middle and end, each times the remaining time. */
function parabolicRate([first, middle, last]: readonly Node[]): RateIntegral {
  // The rate at the fraction x is first + slope x + curvature x².
  const slope = g.sub(g.mul(4, middle), g.add(g.mul(3, first), last));
  const curvature = g.mul(2, g.sub(g.add(first, last), g.mul(2, middle)));
  const integral = (x: Node): Node =>
    g.mul(x, g.add(first, g.mul(x, g.add(g.mul(0.5, slope), g.mul(x, 1 / 3, curvature)))));
  return {
    upTo: (fraction) => g.max(integral(fraction), 0),
    fractionFor(amount) {
      // The first guess solves first x + rise x² = amount, for the linear rate that has the same total.
      const rise = g.sub(integral(g.ONE), first);
      const denominator = g.add(first, g.sqrt(g.max(g.add(g.mul(first, first), g.mul(4, rise, amount)), 0)));
      let x = g.select(g.lt(0, denominator), g.div(g.mul(2, amount), denominator), 0);
      for (let iteration = 0; iteration < NEWTON_ITERATIONS; iteration++) {
        const rate = g.add(first, g.mul(x, g.add(slope, g.mul(x, curvature))));
        const improved = g.select(g.lt(0, rate), g.sub(x, g.div(g.sub(integral(x), amount), rate)), x);
        x = g.min(g.max(improved, 0), 1);
      }
      return x;
    },
  };
}

/** The conditions of the events feature that decide whether time passes in an attempt. */
interface EventState {
  isPending(): Node;
  isStopped(): Node;
}

class Reactions implements StepHooks {
  /** The slot that is 1 while the interval must be attempted again. A path's copies for sensitivities share it. */
  private readonly repeatSlot: Node;
  /** The slot with the fraction of the interval that this copy of the path still has to cover. */
  private readonly remainingSlot: Node;

  constructor(
    private readonly layout: Layout,
    private readonly jumpFeature: Jumps,
    private readonly eventState: EventState,
  ) {
    this.repeatSlot = layout.addSlot(g.ZERO);
    this.remainingSlot = layout.addSlot(g.constant(FINISHED));
  }

  /** Applies the jump that ends the attempt. `finishTransition` decides which one that is. */
  applyJumps(draft: StepDraft): void {
    const { at, next } = draft;
    const fired = this.jumpFeature.clocks.map((_, p) => g.eq(jumpingProcess, p));
    this.jumpFeature.addJumps(next, fired, at(this.layout.clamped(next), 1), draft);
  }

  /** Shortens the step to the time until the next jump. If an event is pending, no time passes in this attempt. */
  finishTransition(ordinary: Transition): Transition {
    const { layout, repeatSlot, remainingSlot } = this;
    const { clocks } = this.jumpFeature;
    const isEventPending = this.eventState.isPending();
    const slots = layout.slots();
    const storedRemaining = g.select(repeatSlot, remainingSlot, 1);
    // A copy that has finished the interval waits for the other copies of its path.
    const isIdle = g.or(g.lt(storedRemaining, 0), this.eventState.isStopped());
    const remaining = g.select(isIdle, 0, storedRemaining);
    const remainingTime = g.mul(remaining, stepLength);
    const startTime = g.add(time, g.sub(stepLength, remainingTime));

    const faults = new Faults();
    const integrals = this.rateIntegrals(startTime, remainingTime, faults);
    const totals = integrals.map((integral) => integral.upTo(g.ONE));
    faults.add(g.not(g.finite(g.add(...totals))), RATE_OVERFLOW);
    const jumpFractions = clocks.map((clock, p) =>
      g.select(g.lt(clock.remaining, totals[p]), integrals[p].fractionFor(clock.remaining), NEVER),
    );
    const earliest = g.min(...jumpFractions);
    const endsAtJump = g.and(g.le(earliest, 1), g.not(isEventPending));
    const fraction = g.select(isEventPending, 0, g.min(earliest, 1));
    const earliestProcess = g.min(...jumpFractions.map((f, p) => g.select(g.le(f, earliest), p, clocks.length)));
    const process = g.select(endsAtJump, earliestProcess, clocks.length);
    const repeats = g.and(g.or(endsAtJump, isEventPending), g.not(isIdle));

    const substitutions = new Map([
      [jumpingProcess, process],
      [time, startTime],
      [stepLength, g.mul(fraction, remainingTime)],
      [closesRoot, g.select(repeats, 0, closesRoot)],
    ]);
    const next = ordinary.next.map((value, s) => g.select(isIdle, slots[s], g.replace(value, substitutions)));
    const nextWaits = this.nextWaitingTimes(process, endsAtJump);
    clocks.forEach((clock, p) => {
      const fires = g.eq(process, p);
      const runDown = g.max(g.sub(clock.remaining, integrals[p].upTo(fraction)), 0);
      next[clock.remaining.value] = g.select(fires, nextWaits[p], runDown);
      next[clock.count.value] = g.add(clock.count, fires);
      if (clock.latestWait) next[clock.latestWait.value] = g.select(fires, nextWaits[p], 0);
    });
    next[remainingSlot.value] = g.select(repeats, g.sub(remaining, g.mul(remaining, fraction)), FINISHED);
    next[repeatSlot.value] = repeats;

    const hasTooManyJumps = g.lt(MAX_JUMPS, g.add(...clocks.map(({ count }) => count)));
    faults.add(
      hasTooManyJumps,
      `it has made ${formatCount(MAX_JUMPS)} jumps, which is the limit; its rates may explode`,
    );
    const ordinaryFaults = ordinary.faults.map(({ when, reason }) => ({
      when: g.replace(when, substitutions),
      reason,
    }));
    const allFaults = [...faults.list(), ...ordinaryFaults];
    return {
      next,
      error: g.ZERO,
      halve: g.ZERO,
      faults: allFaults.map(({ when, reason }) => ({ when: g.and(when, g.not(isIdle)), reason })),
    };
  }

  finishProgram(program: Program): Program {
    const { components, instance } = this.layout.system;
    const rates = instance.definition.jumps.map(({ rate }) => rate);
    const drifts = components.map(({ itoDrift }) => itoDrift);
    // With constant rates and drifts between jumps, an attempt has no error however long it is.
    return { ...program, repeatSlot: this.repeatSlot.value, isExact: ![...rates, ...drifts].some(changesWithTime) };
  }

  /** Returns the integral of each rate over the rest of the interval, and checks each rate where it is evaluated. */
  private rateIntegrals(startTime: Node, remainingTime: Node, faults: Faults): RateIntegral[] {
    const { layout } = this;
    const { definition } = layout.system.instance;
    const slots = layout.clamped(layout.slots());
    const points = [0, 0.5, 1].map((part) => layout.during(slots, g.add(startTime, g.mul(part, remainingTime))));
    return definition.jumps.map((process, p) => {
      const isConstant = !changesWithTime(process.rate);
      const samplePoints = isConstant ? points.slice(0, 1) : points;
      const samples = samplePoints.map((point) =>
        g.mul(point(process.rate), remainingTime, this.jumpFeature.clocks[p].speed),
      );
      for (const point of samplePoints) checkRate(faults, layout.system, process, point);
      return isConstant ? constantRate(samples[0]) : parabolicRate(samples);
    });
  }

  /** Returns, for each process, its next waiting time if it is the one that jumps. */
  private nextWaitingTimes(process: Node, endsAtJump: Node): Node[] {
    const { clocks } = this.jumpFeature;
    // In a large program the draws become one loop, so each process has its own. Otherwise a single draw serves all.
    if (isLarge(this.layout.system.instance.definition)) {
      return clocks.map(({ count }, p) => waitingTime(p, g.add(count, 1), g.eq(process, p)));
    }
    const position = g.add(1, ...clocks.map(({ count }, p) => g.select(g.eq(process, p), count, 0)));
    // Each process draws from its own stream of random numbers, and their identifiers are this far apart.
    const streamSpacing = stream(0, 1);
    const uniform = drawUniformFrom(stream(Purpose.waiting, 0), g.mul(process, streamSpacing), position, endsAtJump);
    const wait = g.neg(g.log(uniform));
    return clocks.map(() => wait);
  }
}

export const reactions: StepFeature = (setup) =>
  setup.method.endsAtJumps && new Reactions(setup.layout, setup.hooksOf(jumps), setup.hooksOf(events));
