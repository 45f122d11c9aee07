/** The slots behind one `exercise`, and its decision at each date. */
import { time } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import type { PointEvaluator } from '../../system/system.js';
import { domainFaults, type Faults } from '../faults.js';
import type { Layout } from '../layout.js';
import type { ExerciseRight } from '../program.js';
import type { ExerciseRule } from './rule.js';

export class Exercise implements ExerciseRight {
  readonly payoffTaken: Node;
  readonly knot: Node;

  /** `isDue` is 1 in a root interval that ends at a date. */
  constructor(
    private readonly layout: Layout,
    readonly rule: ExerciseRule,
    private readonly isDue: Node,
  ) {
    this.payoffTaken = layout.records.get(rule.functional)?.value as Node;
    this.knot = layout.addSlot(g.ZERO);
  }

  /** What is taken at the start, where that is a date. */
  first(point: PointEvaluator): Node {
    return g.select(this.exercises(point, g.ZERO), point(this.rule.payoff), 0);
  }

  /** `closes` is 1 if the path gets to the end of its root interval in this step. */
  record(next: Node[], closes: Node, faults: Faults): void {
    const { layout, rule, payoffTaken: taken, knot } = this;
    const isDate = g.mul(this.isDue, closes);
    const isOpen = g.and(isDate, g.eq(taken, 0));
    const point = layout.atKnot(layout.confined(next));
    const payoff = point(rule.payoff);
    faults.addAt(point, domainFaults(layout.system.instance.definition, [rule.payoff]), isOpen);
    faults.add(g.and(isOpen, g.not(g.finite(payoff))), 'the payoff of exercise() overflowed, or divided by zero');
    next[knot.value] = g.add(knot, isDate);
    next[taken.value] = g.select(g.and(isOpen, this.exercises(point, next[knot.value])), payoff, taken);
  }

  ruleInputs(): Node[] {
    const { layout, rule } = this;
    return [rule.payoff, ...rule.variables].map(layout.at(layout.confined(layout.slots()), time));
  }

  private exercises(point: PointEvaluator, knot: Node): Node {
    const { rule } = this;
    return rule.evaluate(knot, point(rule.payoff), rule.variables.map(point)).exercises;
  }
}
