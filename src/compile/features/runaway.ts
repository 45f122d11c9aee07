/**
 * The step feature for a drift that explodes towards an event's threshold. An exponential integrate-and-fire neuron
 * covers the last 20 mV before its peak in a millionth of its time constant, and its drift may overflow on the way. No
 * step can follow that, and none needs to: the time that is left is negligible long before.
 *
 * Steps are halved so that they resolve the growth of the drift. Once they are tiny, a step discards the method's
 * result and puts the state on the threshold, where the events fire at the end of the step, as they do after a jump.
 * A quadratic neuron that is reset to minus its peak comes back just as quickly, so there a tiny step follows the
 * linearised drift. The other states stand still in both kinds of step.
 *
 * The planned step is the length that a step had before it was halved. A refined run, which estimates the bias, has
 * planned steps that are `refinement` times shorter. `events/runaway.ts` defines the drift f and its growth rate r.
 */
import { isWatched, time } from '../../model/definition.js';
import { MAX_TREE_DEPTH } from '../../noise/counters.js';
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import type { PointEvaluator, System } from '../../system/system.js';
import { F32_SPACING } from '../../util/numbers.js';
import { MAX_DECAY, TINY } from '../crossings/crossing.js';
import { NEGLIGIBLE_PROBABILITY } from '../events/event-crossing.js';
import { isRunningAway, runawaysOf, type Runaway } from '../events/runaway.js';
import type { Layout } from '../layout.js';
import { halvings, plannedLength, refinement, stepLength } from '../variables.js';
import type { StepFeature } from './feature.js';

/**
 * The largest |r| h of a step. Below it, all stages stop short of a singularity of the drift such as 1/sqrt(1 - y), and
 * the drift grows by a bounded factor within the step.
 */
const MAX_GROWTH = 0.25;
/**
 * The powers of a drift that count as a return from far away. A stiff state beside its equilibrium is not among them:
 * its exponent is 1 if the equilibrium is at zero, and otherwise large.
 */
const RETURN_EXPONENTS = { min: 1.4, max: 4.5 };
/**
 * The halvings after which a state may be put on its threshold. The step is then about as short as the rounding of time
 * in f32, and two halvings remain before an event is taken to fire without end. A run that is refined very often gets
 * fewer, so that it stays within the Brownian tree.
 */
const FINAL_HALVINGS = g.min(22, g.sub(MAX_TREE_DEPTH - 1.5, g.div(g.log(refinement), Math.LN2)));
/** The longest time that may be skipped, as a fraction of the planned step. Other events are located as precisely. */
const MAX_SKIPPED_FRACTION = 1 / 128;

/**
 * Returns whether the drift changes too much within the step. With the square root, a refined run both resolves that
 * change better and follows it further, so the bias estimate sees the error of the steps and that of the skipped time.
 */
function isUnresolved({ rate }: Runaway, start: PointEvaluator): Node {
  const growth = g.abs(g.mul(start(rate), g.mul(stepLength, g.sqrt(refinement))));
  return g.or(g.lt(MAX_GROWTH, growth), g.not(g.finite(growth)));
}

/** Returns whether a state that is running away is certain to reach its target within a negligible time. */
function arrivesAtOnce({ components }: System, runaway: Runaway, start: PointEvaluator): Node {
  const { itoDrift, variance } = components[runaway.component];
  const rate = start(runaway.rate);
  // The drift doubles over the distance f/r.
  const doublingDistance = g.div(g.abs(start(itoDrift)), rate);
  // A drift that grows at least linearly covers the gap within the time log(1 + gap r/f)/r.
  const growth = g.sub(g.log(g.add(doublingDistance, g.abs(start(runaway.gap)))), g.log(doublingDistance));
  const isQuick = g.le(growth, g.mul(MAX_SKIPPED_FRACTION, plannedLength, rate));
  // Noise of variance v turns such a path back with a probability below exp(-f²/(r v)).
  const noiseRange = g.sqrt(g.mul(-Math.log(NEGLIGIBLE_PROBABILITY), g.div(start(variance), rate)));
  const overflows = g.not(g.and(g.finite(start(itoDrift)), g.finite(rate)));
  return g.or(overflows, g.and(isQuick, g.le(noiseRange, doublingDistance)));
}

/** Returns the target, or a value just beyond it for a condition that does not hold exactly on the threshold. */
function landingValue({ component, threshold, target, gap }: Runaway, start: PointEvaluator): Node {
  const value = start(target);
  const holdsOnTarget =
    threshold.component === component ? g.and(...threshold.listeners.map(({ sides }) => start(sides[1]))) : g.ZERO;
  const excess = g.mul(g.apply('sign', start(gap)), g.max(g.mul(4 * F32_SPACING, g.abs(value)), TINY));
  return g.select(holdsOnTarget, value, g.add(value, excess));
}

/**
 * Returns whether a state comes back from far away towards its target, with a drift that falls like a power of its
 * coordinate y. The exponent of that power is r y/f. A drift that overflows counts as one of these.
 */
function isReturning(layout: Layout, { component, rate, gap }: Runaway, start: PointEvaluator): Node {
  const drift = start(layout.system.components[component].itoDrift);
  const exponent = g.mul(g.div(start(rate), drift), layout.slots()[component]);
  const isPower = g.and(g.lt(RETURN_EXPONENTS.min, exponent), g.lt(exponent, RETURN_EXPONENTS.max));
  const approaches = g.lt(0, g.mul(g.apply('sign', start(gap)), drift));
  return g.and(approaches, g.lt(start(rate), 0), g.or(isPower, g.not(g.finite(drift))));
}

/** Returns the change of such a state under its linearised drift. If that drift overflows, its coordinate is halved. */
function linearisedChange(layout: Layout, { component, rate }: Runaway, start: PointEvaluator): Node {
  const toRest = g.div(start(layout.system.components[component].itoDrift), g.neg(start(rate)));
  const change = g.mul(toRest, g.sub(1, g.exp(g.max(g.mul(start(rate), stepLength), -MAX_DECAY))));
  return g.select(g.finite(toRest), change, g.mul(-0.5, layout.slots()[component]));
}

export const runaway: StepFeature = ({ layout, method }) => {
  const { system } = layout;
  const runaways = system.instance.definition.events.some(isWatched) && !method.endsAtJumps ? runawaysOf(system) : [];
  if (!runaways.length) return undefined;

  const startOfStep = (): PointEvaluator => layout.during(layout.clamped(layout.slots()), time);
  const isFinal = g.le(FINAL_HALVINGS, halvings);
  /** For each runaway, whether this step puts the state on the threshold. */
  let arrivals: Node[] = [];
  /** Whether the method's own step is discarded. */
  let isReplaced = g.ZERO;
  /** The reasons for which that step can fail. */
  let discardedFaults = new Set<string>();
  return {
    adjustOutcome({ changes, errors, exactValues }) {
      const start = startOfStep();
      arrivals = runaways.map((r) => g.and(isFinal, isRunningAway(system, r, start), arrivesAtOnce(system, r, start)));
      const returns = runaways.map((r) => g.and(isFinal, isReturning(layout, r, start), isUnresolved(r, start)));
      isReplaced = g.or(...arrivals, ...returns);
      const replacements = changes.map(() => g.ZERO);
      runaways.forEach((r, k) => {
        replacements[r.component] = g.select(returns[k], linearisedChange(layout, r, start), replacements[r.component]);
      });
      const slots = layout.slots();
      return {
        changes: changes.map((change, i) => g.select(isReplaced, replacements[i], change)),
        errors: errors?.map((error) => g.select(isReplaced, 0, error)),
        exactValues:
          exactValues &&
          new Map(
            [...exactValues].map(([i, value]) => [i, g.select(isReplaced, g.add(slots[i], replacements[i]), value)]),
          ),
      };
    },
    afterIntegration({ halve, faults }) {
      const start = startOfStep();
      discardedFaults = new Set(faults.list().map(({ reason }) => reason));
      for (const r of runaways) {
        const isFast = g.or(isRunningAway(system, r, start), isReturning(layout, r, start));
        halve.push(g.and(isFast, isUnresolved(r, start), g.not(isFinal)));
      }
    },
    applyJumps({ next, diffused }) {
      const start = startOfStep();
      const isUndisturbed = runaways.map(({ component: i }) =>
        g.and(...[i, ...layout.companionSlots(i)].map((s) => g.eq(next[s], diffused[s]))),
      );
      // A state with several thresholds ahead of it stops at the nearest.
      const nearestGaps = new Map<number, Node>();
      runaways.forEach((r, k) => {
        const gap = g.abs(start(r.gap));
        const nearest = nearestGaps.get(r.component);
        const isNearest = nearest ? g.or(g.eq(nearest, 0), g.lt(gap, nearest)) : g.ONE;
        const moves = g.and(arrivals[k], isUndisturbed[k], isNearest);
        layout.assign(next, r.component, landingValue(r, start), moves);
        nearestGaps.set(r.component, g.select(moves, gap, nearest ?? 0));
      });
    },
    finishTransition(transition) {
      const isKept = g.not(isReplaced);
      const faults = transition.faults.map(({ when, reason }) => ({
        when: discardedFaults.has(reason) ? g.and(isKept, when) : when,
        reason,
      }));
      return { ...transition, faults };
    },
  };
};
