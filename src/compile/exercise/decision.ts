/**
 * The part of a step that decides whether to exercise a Bermudan option. At each date of an `exercise(x, dates)`, a
 * path that has not exercised yet asks the rule (see `rule.ts`), and stores the payoff x if the rule says to take it.
 *
 * A slot is a number that a path carries between steps, and is represented by a graph node whose `value` is the slot's
 * index, not its contents. The rule's knots are the start and the exercise dates.
 */
import { time } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import type { PointEvaluator } from '../../system/system.js';
import { domainFaults, type Faults } from '../faults.js';
import type { Layout } from '../layout.js';
import type { ExerciseRight } from '../program.js';
import type { ExerciseRule } from './rule.js';

/** The slots of one `exercise`, and their updates. `features/functionals.ts` calls it. */
export class ExerciseDecision implements ExerciseRight {
  /** The slot that holds the payoff that was taken, which is positive, or 0 before exercise. */
  readonly payoffTaken: Node;
  /** The slot that holds the index of the latest of the rule's knots that the path has reached. */
  readonly knot: Node;

  constructor(
    private readonly layout: Layout,
    readonly rule: ExerciseRule,
  ) {
    this.payoffTaken = layout.records.get(rule.functional)?.value as Node;
    this.knot = layout.addSlot(g.ZERO);
  }

  /** Sets the initial payoff, for a right whose first date is the start. */
  decideAtStart(start: PointEvaluator, faults: Faults): void {
    const { layout, rule } = this;
    faults.addAt(start, domainFaults(layout.system.instance.definition, [rule.payoff]));
    layout.initial[this.payoffTaken.value] = g.select(this.shouldExercise(start, g.ZERO), start(rule.payoff), 0);
  }

  /** Updates `next`, the slots after a step. `endsAtDate` is 1 if the path reaches an exercise date in this step. */
  decide(next: Node[], endsAtDate: Node, faults: Faults): void {
    const { layout, rule, payoffTaken, knot } = this;
    const canExercise = g.and(endsAtDate, g.eq(payoffTaken, 0));
    const end = layout.atKnot(layout.clamped(next));
    const payoff = end(rule.payoff);
    faults.addAt(end, domainFaults(layout.system.instance.definition, [rule.payoff]), canExercise);
    faults.add(g.and(canExercise, g.not(g.finite(payoff))), 'the payoff of exercise() overflowed, or divided by zero');
    next[knot.value] = g.add(knot, endsAtDate);
    const exercises = g.and(canExercise, this.shouldExercise(end, next[knot.value]));
    next[payoffTaken.value] = g.select(exercises, payoff, payoffTaken);
  }

  /** Returns the payoff followed by the rule's variables, as functions of the slots and the time. */
  ruleInputs(): Node[] {
    const { layout, rule } = this;
    const point = layout.at(layout.clamped(layout.slots()), time);
    return [rule.payoff, ...rule.variables].map(point);
  }

  private shouldExercise(point: PointEvaluator, knot: Node): Node {
    const { rule } = this;
    return rule.evaluate(knot, point(rule.payoff), rule.variables.map(point)).exercises;
  }
}
