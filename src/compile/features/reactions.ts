/**
 * Steps that end at the next jump. A path tries the same node again and again, each time from where it got to, until
 * no clock runs out in what is left of it. The clocks and their waiting times are those of `jumps.ts`.
 */
import { time } from '../../model/definition.js';
import { formatCount } from '../../model/limits.js';
import { isLarge } from '../../model/size.js';
import { Purpose, stream } from '../../noise/counters.js';
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import { changesWithTime } from '../../system/structure.js';
import type { System } from '../../system/system.js';
import { domainFaults, Faults } from '../faults.js';
import type { Jumps } from './jumps.js';
import type { Layout } from '../layout.js';
import type { Transition } from '../program.js';
import type { Frame } from '../step.js';
import { closesRoot, drawUniform, drawUniformFrom, stepLength, PLACEHOLDER } from '../variables.js';

/** Fewer than a lane may halve steps, as that counts these too. f32 counts exactly to four times as many. */
const MOST_JUMPS = 4e6;
/** From the root of the straight line, whose error is of second order, these leave it far below the parabola's own. */
const NEWTON_STEPS = 2;
/** What is left of a node that the path has crossed. */
const CROSSED = -1;

/** The process that jumps at the end of the try; none, if it is past the last. */
const winner = g.variable(PLACEHOLDER);

/** A rate over what is left of a node. Its argument is a share of that, and its unit the mean waiting time. */
interface Clockwork {
  used(share: Node): Node;
  /** The inverse, for less than the whole. */
  shareFor(amount: Node): Node;
}

const steady = (whole: Node): Clockwork => ({
  used: (share) => g.mul(whole, share),
  shareFor: (amount) => g.div(amount, whole),
});

/** The parabola through the rate at the start, in the middle and at the end. */
function changing([first, middle, last]: readonly Node[]): Clockwork {
  const slope = g.sub(g.mul(4, middle), g.add(g.mul(3, first), last));
  const bend = g.mul(2, g.sub(g.add(first, last), g.mul(2, middle)));
  const used = (x: Node): Node => g.mul(x, g.add(first, g.mul(x, g.add(g.mul(0.5, slope), g.mul(x, 1 / 3, bend)))));
  return {
    used: (share) => g.max(used(share), 0),
    shareFor(amount) {
      const rise = g.sub(used(g.ONE), first);
      const root = g.add(first, g.sqrt(g.max(g.add(g.mul(first, first), g.mul(4, rise, amount)), 0)));
      let x = g.select(g.lt(0, root), g.div(g.mul(2, amount), root), 0);
      for (let turn = 0; turn < NEWTON_STEPS; turn++) {
        const rate = g.add(first, g.mul(x, g.add(slope, g.mul(x, bend))));
        x = g.min(g.max(g.select(g.lt(0, rate), g.sub(x, g.div(g.sub(used(x), amount), rate)), x), 0), 1);
      }
      return x;
    },
  };
}

/** Whether such steps have no error at all, however long the node. */
export const isExactBetweenJumps = ({ components, instance }: System): boolean =>
  ![...instance.definition.jumps.map(({ rate }) => rate), ...components.map(({ itoDrift }) => itoDrift)].some(
    changesWithTime,
  );

export class Reactions {
  /** The slot that is 1 while the node is to be tried again. The copies of a path for its sensitivities share it. */
  readonly repeats: Node;
  /** The slot with the share of the node that this copy still has to cross. */
  private readonly left: Node;

  constructor(
    private readonly layout: Layout,
    private readonly jumps: Jumps,
  ) {
    this.repeats = layout.addSlot(g.ZERO);
    this.left = layout.addSlot(g.constant(CROSSED));
  }

  /** Adds to `next` the jump that ends the step. */
  apply(frame: Frame, next: Node[]): void {
    const fired = this.jumps.clocks.map((_, p) => g.eq(winner, p));
    this.jumps.jump(frame, frame.at(this.layout.confined(next), 1), fired, next);
  }

  /**
   * Cuts a transition down to the time until the next jump. Where `pauses` holds, no time passes in this try, and
   * where `stopped` does, no clock runs.
   */
  cut(whole: Transition, pauses: Node, stopped: Node): Transition {
    const { layout, repeats } = this;
    const { definition } = layout.system.instance;
    const { clocks } = this.jumps;
    const slots = layout.slots();
    const stored = g.select(repeats, this.left, 1);
    const isIdle = g.or(g.lt(stored, 0), stopped);
    const left = g.select(isIdle, 0, stored);
    const span = g.mul(left, stepLength);
    const from = g.add(time, g.sub(stepLength, span));
    const points = [0, 0.5, 1].map((part) => layout.during(layout.confined(slots), g.add(from, g.mul(part, span))));

    const faults = new Faults();
    const works = definition.jumps.map(({ name, rate }) => {
      const seen = changesWithTime(rate) ? points : points.slice(0, 1);
      const amounts = seen.map((point) => g.mul(point(rate), span));
      for (const point of seen) {
        faults.addAt(point, domainFaults(definition, [rate]));
        faults.add(g.lt(point(rate), 0), `the rate of ${name} is negative`);
      }
      return seen.length > 1 ? changing(amounts) : steady(amounts[0]);
    });
    const wholes = works.map((work) => work.used(g.ONE));
    faults.add(g.not(g.finite(g.add(...wholes))), 'a jump rate overflowed, or divided by zero');
    const shares = clocks.map(({ remaining }, p) =>
      g.select(g.lt(remaining, wholes[p]), works[p].shareFor(remaining), 2),
    );
    const earliest = g.min(...shares);
    const jumped = g.and(g.le(earliest, 1), g.not(pauses));
    const share = g.select(pauses, 0, g.min(earliest, 1));
    const first = g.min(...shares.map((own, p) => g.select(g.le(own, earliest), p, clocks.length)));
    const which = g.select(jumped, first, clocks.length);
    const goesOn = g.and(g.or(jumped, pauses), g.not(isIdle));

    const known = new Map([
      [winner, which],
      [time, from],
      [stepLength, g.mul(share, span)],
      [closesRoot, g.select(goesOn, 0, closesRoot)],
    ]);
    const next = whole.next.map((value, s) => g.select(isIdle, slots[s], g.replace(value, known)));
    const waits = this.waits(which, jumped);
    clocks.forEach(({ remaining, count: done }, p) => {
      const fires = g.eq(which, p);
      next[remaining.value] = g.select(fires, waits[p], g.max(g.sub(remaining, works[p].used(share)), 0));
      next[done.value] = g.add(done, fires);
    });
    next[this.left.value] = g.select(goesOn, g.sub(left, g.mul(left, share)), CROSSED);
    next[repeats.value] = goesOn;
    const tooMany = g.lt(MOST_JUMPS, g.add(...clocks.map(({ count: done }) => done)));
    faults.add(tooMany, `it has made ${formatCount(MOST_JUMPS)} jumps, which is the limit; its rates may explode`);
    const all = [...faults.list(), ...whole.faults.map((own) => ({ ...own, when: g.replace(own.when, known) }))];
    return {
      next,
      error: g.ZERO,
      halve: g.ZERO,
      faults: all.map(({ when, reason }) => ({ when: g.and(when, g.not(isIdle)), reason })),
    };
  }

  /** For each process, its next waiting time if it is the one that jumps. One draw serves all, outside of loops. */
  private waits(which: Node, jumped: Node): Node[] {
    const { clocks } = this.jumps;
    const waiting = (p: number): number => stream(Purpose.waiting, p);
    if (isLarge(this.layout.system.instance.definition))
      return clocks.map(({ count: done }, p) => g.neg(g.log(drawUniform(waiting(p), g.add(done, 1), g.eq(which, p)))));
    const position = g.add(1, ...clocks.map(({ count: done }, p) => g.select(g.eq(which, p), done, 0)));
    const wait = g.neg(g.log(drawUniformFrom(waiting(0), g.mul(which, stream(0, 1)), position, jumped)));
    return clocks.map(() => wait);
  }
}
