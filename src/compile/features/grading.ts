/** Steps that shrink towards each knot, so that fast variables arrive there with their own law, whatever it is. */
import { jacobianAt } from '../../methods/stiff.js';
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import { fastestRate } from '../../system/jacobian.js';
import type { Layout } from '../layout.js';
import type { Frame } from '../step.js';
import { closesRoot, halvings, plannedLength, stepLength } from '../variables.js';

/**
 * The last steps are this many relaxation times, times the root of the planned step's share of the span. Their error
 * is of second order, and so halves with the planned step, where the pilot and the bias estimate see it. No round rate
 * and step tie with this number.
 */
const FINENESS = 2.07;
/** f32 holds the share of a root that is left, and the tree has six more levels for finer runs. */
const MOST_HALVINGS = 24;

/** 2 to the minus `halvings`, without rounding. */
function shareOfRoot(): Node {
  let [share, left] = [g.ONE, halvings];
  for (const bits of [16, 8, 4, 2, 1]) {
    const has = g.le(bits, left);
    [share, left] = [g.mul(share, g.select(has, 2 ** -bits, 1)), g.sub(left, g.mul(bits, has))];
  }
  return share;
}

export class Grading {
  /** The share of the planned step that is still to go. */
  private readonly left: Node;
  private readonly closesKnot: Node;

  constructor(private readonly layout: Layout) {
    this.left = layout.addSlot(g.ONE);
    this.closesKnot = g.mul(layout.addSignal({ everyKnot: true }), closesRoot);
  }

  /** A half cannot tell whether its root ends at a knot, so any root that has been halved is graded to its end. */
  apply(frame: Frame, next: Node[]): void {
    const { layout, left } = this;
    const { times } = layout.system.instance;
    const after = g.sub(left, shareOfRoot());
    next[left.value] = g.select(g.or(g.le(after, 0), this.closesKnot), 1, after);
    const rate = fastestRate(jacobianAt(layout.system, frame.at(layout.confined(layout.slots()), 0)));
    const fineness = g.mul(FINENESS, g.sqrt(g.div(plannedLength, times[times.length - 1] - times[0])));
    // An error fades by the knot, so a step may grow with its distance from it.
    const longest = g.mul(fineness, g.add(1, g.mul(rate, g.mul(0.5, plannedLength), g.max(after, 0))));
    const isGraded = g.or(this.closesKnot, g.lt(0, halvings));
    frame.halve.push(g.and(isGraded, g.lt(halvings, MOST_HALVINGS), g.lt(longest, g.mul(rate, stepLength))));
  }
}
