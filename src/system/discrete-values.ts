/**
 * Finds the counts and the clocks of a model. A count changes only at jumps and events. A clock has no noise, and runs
 * at a speed that changes only at such times. Unlike a diffusion, both hit particular values exactly with a positive
 * probability, so `rounding.ts` must keep rounding errors out of the decisions that depend on them.
 */
import {
  dependsOnlyOnParameters,
  functional,
  isIntegral,
  state,
  STATE,
  time,
  type State,
} from '../model/definition.js';
import * as g from '../symbolic/build.js';
import { derivative } from '../symbolic/derivative.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';
import { isNearlyWhole } from '../symbolic/rounding-tolerance.js';
import { simplify } from '../symbolic/simplify.js';
import { once } from '../util/memo.js';
import { asCount, isCount } from './state-bounds.js';
import { changesWithTime, isDiscontinuous } from './structure.js';
import type { System } from './system.js';

/** The finest fraction of which a count is taken to be a multiple, as a concentration is in a volume of this size. */
const MAX_DENOMINATOR = 1e6;

/** How a variable depends on the time at which it was computed. */
export interface TimeDependence {
  /** Its derivative by that time. */
  readonly speed: Node;
  /** Whether it is a sum over steps, whose rounding errors accumulate. */
  readonly isIntegrated: boolean;
}

/** Returns the denominator of a number that is a fraction apart from rounding, or 1 if it is none. */
export function denominatorOf(x: number): number {
  // The candidates are the denominators of the convergents of the continued fraction of x.
  let [previous, denominator] = [0, 1];
  let rest = Math.abs(x) % 1;
  while (denominator <= MAX_DENOMINATOR) {
    if (isNearlyWhole(x * denominator)) return denominator;
    [previous, denominator] = [denominator, Math.floor(1 / rest) * denominator + previous];
    rest = (1 / rest) % 1;
  }
  return 1;
}

const greatestCommonDivisor = (a: number, b: number): number => (b ? greatestCommonDivisor(b, a % b) : a);

/** Returns a cached test that takes `decide`'s answer for a node or, without one, requires it of all the operands. */
function structuralTest(decide: (node: Node) => boolean | undefined): (graph: Node) => boolean {
  const answers = new Map<Node, boolean | undefined>();
  const isDecided = (node: Node): boolean => {
    if (!answers.has(node)) answers.set(node, decide(node));
    return answers.get(node) !== undefined;
  };
  return (graph) => {
    for (const node of topologicalOrder([graph], isDecided)) {
      if (isDecided(node)) continue;
      answers.set(
        node,
        node.args.every((arg) => answers.get(arg)),
      );
    }
    return answers.get(graph) as boolean;
  };
}

/** The counts and the clocks of one system. */
class DiscreteValues {
  /** Returns whether an expression is made of counts, clocks, parameters, the time and the outcomes of any tests. */
  readonly isDiscrete: (expression: Node) => boolean;
  /** Returns whether an expression is always a whole number, and is computed without rounding. */
  readonly isWhole: (expression: Node) => boolean;
  /** The clocks, and the variables that store a time or the reading of a clock. */
  readonly timeDependence = new Map<Node, TimeDependence>();
  /** For each state, the values that events and jumps may give it. */
  private readonly newValues: Node[][];

  constructor(private readonly system: System) {
    const { states, events, functionals } = system.instance.definition;
    this.newValues = states.map(({ jumps }, i) => [...jumps.values()].map((size) => g.add(state(i), size)));
    for (const { set } of events) for (const [i, value] of set) this.newValues[i].push(value);

    const counts = new Set(states.flatMap((equation, i) => (isCount(equation) ? state(i) : [])));
    const usesOnly = (variables: ReadonlySet<Node>, isLeaf: (node: Node) => boolean): ((graph: Node) => boolean) =>
      structuralTest((node) => {
        if (dependsOnlyOnParameters(node) || isLeaf(node)) return true;
        return node.family ? node === time || variables.has(node) : undefined;
      });
    const usesOnlyCounts = usesOnly(counts, () => false);
    const discrete = new Set(counts);
    const addIfClock = (variable: Node, speed: Node): void => {
      if (speed === g.ZERO || !usesOnlyCounts(speed) || changesWithTime(speed)) return;
      discrete.add(variable);
      this.timeDependence.set(variable, { speed, isIntegrated: true });
    };
    states.forEach(({ drift, diffusion }, i) => {
      if (!diffusion.size) addIfClock(state(i), drift);
    });
    this.isDiscrete = usesOnly(discrete, isDiscontinuous);
    // Each functional comes after those in its argument.
    functionals.forEach((call, i) => {
      if (isIntegral(call)) addIfClock(functional(i), call.argument);
      else if (this.isDiscrete(call.argument)) discrete.add(functional(i));
    });

    for (const variable of discrete) {
      const isState = variable.family === STATE;
      this.inheritTimeDependence(
        variable,
        isState ? this.newValues[variable.value] : [functionals[variable.value].argument],
      );
    }
    this.isWhole = this.findWholeNumbers(counts);
  }

  /** Returns the least m such that the constants which make up count `i` are multiples of 1/m. */
  denominator(i: number): number {
    return once(this, `denominator ${i}`, () => {
      const { instance, sampler } = this.system;
      const { initial } = instance.definition.states[i];
      const changes = this.newValues[i].flatMap((value) => [value, simplify(g.sub(value, state(i)))]);
      const constants = [...changes, ...('op' in initial ? [initial] : [])].filter(dependsOnlyOnParameters);
      return constants.reduce((common, constant) => {
        const denominator = denominatorOf(sampler.constantValue(constant));
        const multiple = (common / greatestCommonDivisor(common, denominator)) * denominator;
        return multiple <= MAX_DENOMINATOR ? multiple : common;
      }, 1);
    });
  }

  /** Records that a variable stores a time, if one of its `values` is linear in the time or in a clock. */
  private inheritTimeDependence(variable: Node, values: readonly Node[]): void {
    if (this.timeDependence.has(variable)) return;
    for (const value of values.filter(this.isDiscrete)) {
      for (const source of topologicalOrder([value], dependsOnlyOnParameters)) {
        const known = source === time ? { speed: g.ONE, isIntegrated: false } : this.timeDependence.get(source);
        const slope = known ? derivative(value, source) : g.ZERO;
        if (!known || slope === g.ZERO || !dependsOnlyOnParameters(slope)) continue;
        this.timeDependence.set(variable, { ...known, speed: g.mul(slope, known.speed) });
        return;
      }
    }
  }

  /** Returns the test `isWhole`. It starts from all counts, and drops those that may leave the whole numbers. */
  private findWholeNumbers(counts: ReadonlySet<Node>): (expression: Node) => boolean {
    const { instance, components, sampler } = this.system;
    const { states, functionals } = instance.definition;
    const startsWhole = ({ initial }: State): boolean =>
      'op' in initial && Number.isInteger(sampler.constantValue(asCount(initial, sampler)));
    const candidates = [...counts].filter(({ value: i }) => !components[i].logarithmic && startsWhole(states[i]));
    const firingCounts = functionals.flatMap(({ kind }, i) => (kind === 'count' ? functional(i) : []));
    const whole = new Set([...candidates, ...firingCounts]);
    for (;;) {
      const isWhole = structuralTest((node) => {
        if (isDiscontinuous(node)) return true;
        if (node.op === 'data') return false;
        if (dependsOnlyOnParameters(node)) return Number.isInteger(sampler.constantValue(node));
        return /^(add|sub|mul|neg|abs|min|max|select)$/.test(node.op) ? undefined : whole.has(node);
      });
      const staysWhole = ({ value: i }: Node): boolean =>
        this.newValues[i].every(isWhole) && components[i].bounds.every((b) => !b.reflects || isWhole(b.location));
      const dropped = candidates.filter((variable) => whole.has(variable) && !staysWhole(variable));
      if (!dropped.length) return isWhole;
      for (const variable of dropped) whole.delete(variable);
    }
  }
}

/** Returns the counts and the clocks of a system. They are found once for each system. */
export const discreteValuesOf = (system: System): DiscreteValues =>
  once(system, 'discrete values', () => new DiscreteValues(system));
