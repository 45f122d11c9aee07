/** The records behind `lowest`, `highest`, `at` and those with dates. An `integral` is a component of the system instead. */
import { time } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import { topologicalOrder, type Node } from '../../symbolic/node.js';
import type { PointEvaluator } from '../../system/system.js';
import { Bridge, type Stretch } from '../crossings/step-bridge.js';
import { Exercise } from '../exercise/decision.js';
import { exerciseRulesOf } from '../exercise/rule.js';
import { extremeAcrossLevels, jumpsAtLevels } from '../crossings/extremes.js';
import { domainFaults, type Faults } from '../faults.js';
import { isTimeSwitch, type Layout, type PathRecord } from '../layout.js';
import { closesRoot, stepLength } from '../variables.js';

/** A sum of more terms carries its rounding error along. In f32, that of so many equal terms is up to 1e-5 of it. */
const MOST_PLAIN_TERMS = 512;

/** The continuous part of a step, which ends early if an event changes or stops the path. */
export interface Course extends Stretch {
  /** The slots at its end, before any jump. */
  readonly diffused: readonly Node[];
  /** Whether the path has stopped there. */
  readonly stopped?: Node;
  /** Where the bridge says nothing of an expression's extremes. */
  readonly isBlind?: (argument: Node) => Node;
}

export class Functionals {
  /** Those of events are kept by them. */
  private readonly records: readonly (readonly [number, PathRecord])[];
  /** By the slot of a long total: that of its rounding error. */
  readonly remainders = new Map<number, Node>();
  /** By functional. */
  readonly rights = new Map<number, Exercise>();
  /** By functional: 1 in a root interval that ends at one of its fixings. */
  private readonly fixes = new Map<number, Node>();
  /** 1 in a root interval that ends at a knot. */
  private knots?: Node;

  constructor(private readonly layout: Layout) {
    const { definition, fixings } = layout.system.instance;
    const flags = new Map<readonly number[], Node>();
    this.records = [...layout.records].filter(([index]) => definition.functionals[index].event === undefined);
    for (const [index, { value }] of this.records) {
      const [{ kind }, dates] = [definition.functionals[index], fixings[index]];
      if (kind === 'lowest' || kind === 'highest') continue;
      flags.set(dates, flags.get(dates) ?? layout.addSignal({ fixings: dates }));
      this.fixes.set(index, flags.get(dates) as Node);
      if (kind === 'total' && dates.length > MOST_PLAIN_TERMS) this.remainders.set(value.value, layout.addSlot(g.ZERO));
    }
    for (const rule of exerciseRulesOf(layout.system.instance))
      this.rights.set(rule.functional, new Exercise(layout, rule, this.fixes.get(rule.functional) as Node));
  }

  /** Fills in the initial values of the records; after the events of the start, those of fixings once more. */
  start(faults: Faults, onlyFixings = false): void {
    const { layout } = this;
    const { definition, times, fixings } = layout.system.instance;
    for (const [index, { value, count, coming }] of this.records) {
      if (this.fixes.has(index) ? !coming && fixings[index][0] !== times[0] : onlyFixings) continue;
      const { argument } = definition.functionals[index];
      const point = layout.at(layout.initial, g.constant(times[0]));
      faults.addAt(point, domainFaults(definition, [argument]));
      layout.initial[value.value] = this.rights.get(index)?.first(point) ?? point(argument);
      if (count) layout.initial[count.value] = g.ONE;
      if (coming) layout.initial[coming.value] = point(argument);
    }
  }

  /** Updates the records in `next`. */
  record(course: Course, next: Node[], faults: Faults): void {
    const { layout } = this;
    const { definition } = layout.system.instance;
    const goesOn = g.not(course.stopped ?? 0);
    const closes = g.mul(closesRoot, goesOn);
    // Until all are recorded, the step that is ending must not see the fixings that follow it.
    const later = new Map<Node, Node>();
    for (const [index, { value, count, coming }] of this.records) {
      const { kind, argument } = definition.functionals[index];
      const read = (point: PointEvaluator, needed: Node): Node => {
        faults.addAt(point, domainFaults(definition, [argument]), needed);
        return point(argument);
      };
      const ends = layout.confined(next);
      if (kind === 'exercise') {
        this.rights.get(index)?.record(next, closes, faults);
        continue;
      }
      if (this.fixes.has(index)) {
        const needed = g.mul(this.fixes.get(index) as Node, closes);
        const latest = read(layout.atKnot(ends), needed);
        if (count) {
          next[count.value] = g.add(count, needed);
          const mean = kind === 'at' ? latest : g.add(value, g.div(g.sub(latest, value), g.add(count, 1)));
          next[value.value] = g.select(needed, mean, value);
        } else if (coming) {
          next[value.value] = coming;
          later.set(coming, g.select(needed, latest, coming));
        } else this.accumulate(value, g.select(needed, latest, 0), next);
        continue;
      }
      const direction = kind === 'lowest' ? -1 : 1;
      const bridge = new Bridge(layout, course.diffused, course);
      const jumps = jumpsAtLevels(layout.system, argument);
      const latest = read(layout.during(ends, g.add(time, stepLength)), goesOn);
      const between = jumps ? extremeAcrossLevels(bridge, argument, direction) : bridge.extreme(argument, direction);
      const seen = [g.select(course.isBlind?.(argument) ?? 0, value, between)];
      if (jumps || definition.jumps.length) seen.push(g.select(goesOn, latest, value));
      // At a knot, a test such as t >= 1 or t == 1 may differ from what it is on the steps so far.
      if (topologicalOrder([argument]).some(isTimeSwitch)) {
        const needed = g.mul((this.knots ??= layout.addSignal({ everyKnot: true })), closes);
        seen.push(g.select(needed, read(layout.atKnot(ends), needed), value));
      }
      next[value.value] = (direction > 0 ? g.max : g.min)(next[value.value], ...seen);
    }
    for (const [coming, value] of later) next[coming.value] = value;
  }

  private accumulate(sum: Node, term: Node, next: Node[]): void {
    const remainder = this.remainders.get(sum.value);
    const change = g.add(term, remainder ?? 0);
    next[sum.value] = remainder ? g.apply('opaque', g.add(sum, change)) : g.add(sum, change);
    if (remainder) next[remainder.value] = g.sub(change, g.apply('opaque', g.sub(next[sum.value], sum)));
  }
}
