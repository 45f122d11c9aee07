/** Stand-ins for the observables, with the same means and without their jumps. Only sensitivities use them. */
import { FUNCTIONAL, functional, time } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import { topologicalOrder, type Node } from '../../symbolic/node.js';
import type { PointEvaluator } from '../../system/system.js';
import { isDefined } from '../crossings/step-bridge.js';
import { isTimeSwitch, type Layout } from '../layout.js';
import { piecewise } from '../crossings/thresholds.js';
import type { SmoothedObservables } from '../program.js';
import { closesRoot, stepLength } from '../variables.js';
import { averaged, barriersIn, chanceOfStep, type Barrier } from '../sensitivities/barriers.js';
import { digitalsIn, smoothingTerm, type Digital } from '../sensitivities/digitals.js';

interface StandIn {
  readonly expression: Node;
  readonly barriers: readonly Barrier[];
  readonly digitals: readonly Digital[];
  /** The slot of its digitals' terms. */
  readonly term?: Node;
}

export class Smoothing {
  private readonly standIns: readonly StandIn[];
  /** By the condition of a touch: the slot of the chance that there has been none. */
  private readonly chances = new Map<Node, Node>();
  private knots?: Node;

  constructor(private readonly layout: Layout) {
    const { system } = layout;
    this.standIns = system.instance.definition.observables.map((observable) => {
      const parts = piecewise(system, observable.expression);
      const [barriers, digitals] = [barriersIn(system, parts.expression), digitalsIn(system, parts)];
      for (const { touch } of barriers) this.chances.set(touch, this.chances.get(touch) ?? layout.addSlot(g.ONE));
      const term = digitals.length ? layout.addSlot(g.ZERO) : undefined;
      return { expression: parts.expression, barriers, digitals, term };
    });
  }

  /** Once before the events of the start, and once after them. */
  start(): void {
    const { layout } = this;
    const point = layout.at([...layout.initial], g.constant(layout.system.instance.times[0]));
    for (const [touch, { value }] of this.chances)
      layout.initial[value] = g.select(point(touch), 0, layout.initial[value]);
  }

  /** Updates `next`. `diffused` holds the slots at the end of the step, before any jump or event. */
  record(diffused: readonly Node[], next: Node[]): void {
    const { layout } = this;
    const { jumps, events } = layout.system.instance.definition;
    const [ends, later] = [layout.confined(next), g.add(time, stepLength)];
    const chanceAt = (slots: readonly Node[]) => (touch: Node) =>
      g.mul(this.chances.get(touch) as Node, chanceOfStep(layout, touch, slots));
    for (const [touch, { value }] of this.chances) {
      const lands = jumps.length || events.length ? layout.during(ends, later)(touch) : g.ZERO;
      const atKnot = topologicalOrder([touch]).some(isTimeSwitch)
        ? g.and((this.knots ??= layout.addSignal({ everyKnot: true })), closesRoot, layout.atKnot(ends)(touch))
        : g.ZERO;
      next[value] = g.select(g.or(lands, atKnot), 0, chanceAt(diffused)(touch));
    }
    for (const { barriers, digitals, term } of this.standIns) {
      const terms = digitals.map((digital) =>
        smoothingTerm(layout, digital, diffused, (slots) => {
          const [point, jump] = this.weighted(
            digital.jump,
            barriers,
            layout.at(layout.confined(slots), later),
            chanceAt(slots),
          );
          return g.select(isDefined(point, jump), point(jump), 0);
        }),
      );
      if (term) next[term.value] = g.add(...terms);
    }
  }

  /** At an output's `point`; each is 0 where it is not `needed`. */
  observe(point: PointEvaluator, needed: readonly Node[]): SmoothedObservables {
    const channels = this.standIns.map(({ expression, barriers, term }, i) => {
      if (!barriers.length && !term) return undefined;
      const [at, mean] = this.weighted(expression, barriers, point, (touch) => this.chances.get(touch) as Node);
      return g.select(needed[i], g.add(at(mean), term ?? 0), 0);
    });
    const slots = [...this.chances.values(), ...this.standIns.flatMap(({ term }) => term ?? [])];
    return { channels, slots: slots.map(({ value }) => value) };
  }

  /** The mean of an expression over its barriers, with further functionals for their chances; and a point that has those. */
  private weighted(
    expression: Node,
    barriers: readonly Barrier[],
    point: PointEvaluator,
    chanceOf: (touch: Node) => Node,
  ): [PointEvaluator, Node] {
    const first = this.layout.system.instance.definition.functionals.length;
    const touches = [...new Set(barriers.map(({ touch }) => touch))];
    const known = new Map(touches.map((touch, i) => [functional(first + i), chanceOf(touch)]));
    const mean = averaged(expression, barriers, (touch) => functional(first + touches.indexOf(touch)));
    return [(node) => (node.families & FUNCTIONAL ? g.replace(point(node), known) : point(node)), mean];
  }
}
