/**
 * The step feature that smooths observables for sensitivities. A finite difference of a discontinuous payoff is very
 * noisy, because the few paths that cross the discontinuity decide it. So each such observable gets a version with the
 * same mean and no discontinuity: see `sensitivities/barriers.ts` and `sensitivities/digitals.ts`. Only sensitivities
 * use that version. The observable's own statistics do not change.
 *
 * A barrier is a test of whether the path has ever met a condition, such as `lowest(S) > H`. It is averaged out with
 * the survival probability: the probability of never having met the condition, given the ends of the steps. A digital
 * is a test of the current state, such as `S > K`, and gets a correction with mean zero. A slot is a number that a path
 * carries between steps, and is represented by a graph node whose `value` is the slot's index.
 */
import { FUNCTIONAL, functional, time } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import type { PointEvaluator } from '../../system/system.js';
import { isDefined } from '../crossings/step-bridge.js';
import { piecewise } from '../crossings/thresholds.js';
import { hasTimeSwitch, type Layout } from '../layout.js';
import type { Observation } from '../program.js';
import { averageOverBarriers, findBarriers, stepSurvivalProbability, type Barrier } from '../sensitivities/barriers.js';
import { digitalCorrection, findDigitals, type Digital } from '../sensitivities/digitals.js';
import { closesRoot, stepLength } from '../variables.js';
import type { StepDraft, StepFeature, StepHooks } from './feature.js';

/** One observable, and the discontinuities in it that can be smoothed. */
interface SmoothedObservable {
  readonly expression: Node;
  readonly barriers: readonly Barrier[];
  readonly digitals: readonly Digital[];
  /** The slot that holds the sum of the digitals' corrections for the latest step. */
  readonly correction?: Node;
}

class Smoothing implements StepHooks {
  private readonly observables: readonly SmoothedObservable[];
  /** For the condition of each barrier, the slot with the probability that the path has never met that condition. */
  private readonly survivalSlots = new Map<Node, Node>();
  /**
   * An input of the step that is 1 in a root interval (a step of the coarsest grid) that ends at a knot (a time that
   * the grid must contain). It is added when it is first needed.
   */
  private knotSignal?: Node;

  constructor(private readonly layout: Layout) {
    const { system } = layout;
    this.observables = system.instance.definition.observables.map((observable) => {
      const parts = piecewise(system, observable.expression);
      const barriers = findBarriers(system, parts.expression);
      const digitals = findDigitals(system, parts);
      for (const { condition } of barriers) {
        if (!this.survivalSlots.has(condition)) this.survivalSlots.set(condition, layout.addSlot(g.ONE));
      }
      const correction = digitals.length ? layout.addSlot(g.ZERO) : undefined;
      return { expression: parts.expression, barriers, digitals, correction };
    });
  }

  /** A path has met a barrier if the model's initial state does. */
  start(): void {
    this.applyInitialState();
  }

  /** It has also met a barrier if the events at the start have moved it there. */
  finishStart(): void {
    this.applyInitialState();
  }

  record({ diffused, next }: StepDraft): void {
    const ends = this.layout.clamped(next);
    for (const [condition, slot] of this.survivalSlots) {
      next[slot.value] = g.select(this.isMetAtEnd(condition, ends), 0, this.survivalAfterStep(condition, diffused));
    }
    for (const { barriers, digitals, correction } of this.observables) {
      if (!correction) continue;
      const terms = digitals.map((digital) =>
        digitalCorrection(this.layout, digital, diffused, (slots) => this.jumpAtEnd(digital, barriers, slots)),
      );
      next[correction.value] = g.add(...terms);
    }
  }

  finishObservation(observation: Observation, point: PointEvaluator, hasValue: readonly Node[]): Observation {
    const survivalOf = (condition: Node): Node => this.survivalSlots.get(condition) as Node;
    const channels = this.observables.map(({ expression, barriers, correction }, i) => {
      if (!barriers.length && !correction) return undefined;
      const { mean, evaluate } = this.averaged(expression, barriers, point, survivalOf);
      return g.select(hasValue[i], g.add(evaluate(mean), correction ?? 0), 0);
    });
    const slots = [...this.survivalSlots.values(), ...this.observables.flatMap(({ correction }) => correction ?? [])];
    return { ...observation, smoothed: { channels, slots: slots.map(({ value }) => value) } };
  }

  /** Sets the survival probability to 0 for each barrier whose condition holds in the current initial state. */
  private applyInitialState(): void {
    const { initial, system } = this.layout;
    const point = this.layout.at(initial, g.constant(system.instance.times[0]));
    for (const [condition, slot] of this.survivalSlots) {
      initial[slot.value] = g.select(point(condition), 0, initial[slot.value]);
    }
  }

  /** Returns whether a condition holds at the end of the step in a way that the bridge does not see. */
  private isMetAtEnd(condition: Node, ends: readonly Node[]): Node {
    const { layout } = this;
    const { jumps, events } = layout.system.instance.definition;
    const afterJumps = jumps.length || events.length ? layout.during(ends, g.add(time, stepLength))(condition) : g.ZERO;
    if (!hasTimeSwitch(condition)) return afterJumps;
    // At a knot, a test such as t >= 1 may differ from its value during the step.
    this.knotSignal ??= layout.addSignal({ everyKnot: true });
    return g.or(afterJumps, g.and(this.knotSignal, closesRoot, layout.atKnot(ends)(condition)));
  }

  /** Returns the probability that a path has never met a condition, after a continuous step to `ends`. */
  private survivalAfterStep(condition: Node, ends: readonly Node[]): Node {
    return g.mul(this.survivalSlots.get(condition) as Node, stepSurvivalProbability(this.layout, condition, ends));
  }

  /**
   * Returns the size of a digital's jump after a step to `ends`, averaged over the barriers, or 0 if it is undefined.
   */
  private jumpAtEnd({ jump }: Digital, barriers: readonly Barrier[], ends: readonly Node[]): Node {
    const { layout } = this;
    const point = layout.at(layout.clamped(ends), g.add(time, stepLength));
    const { mean, evaluate } = this.averaged(jump, barriers, point, (condition) =>
      this.survivalAfterStep(condition, ends),
    );
    return g.select(isDefined(evaluate, mean), evaluate(mean), 0);
  }

  /**
   * Returns the mean of an expression over the outcomes of its barriers, and an evaluator for it. The mean is still in
   * the model's variables, so each survival probability appears in it as a further functional. `evaluate` is `point`,
   * extended to replace those by `survivalOf`.
   */
  private averaged(
    expression: Node,
    barriers: readonly Barrier[],
    point: PointEvaluator,
    survivalOf: (condition: Node) => Node,
  ): { mean: Node; evaluate: PointEvaluator } {
    const firstFreeIndex = this.layout.system.instance.definition.functionals.length;
    const conditions = [...new Set(barriers.map(({ condition }) => condition))];
    const placeholderOf = (condition: Node): Node => functional(firstFreeIndex + conditions.indexOf(condition));
    const survivals = new Map(conditions.map((condition) => [placeholderOf(condition), survivalOf(condition)]));
    return {
      mean: averageOverBarriers(expression, barriers, placeholderOf),
      evaluate: (node) => (node.families & FUNCTIONAL ? g.replace(point(node), survivals) : point(node)),
    };
  }
}

export const smoothing: StepFeature = ({ layout, smoothsObservables }) =>
  smoothsObservables ? new Smoothing(layout) : undefined;
