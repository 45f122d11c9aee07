/**
 * Evaluates a model's expressions at a few generic points: states near their initial values, at times spread over the
 * run. The analysis of a system uses this to answer questions that are hard to settle symbolically, such as whether a
 * noise coefficient vanishes at a bound. No path is simulated, and the points are the same in every run.
 */
import { PARAMETER, STATE, TIME, type Distribution, type Instance, type State } from '../model/definition.js';
import { evaluate, evaluator, lookUp } from '../symbolic/evaluate.js';
import { mayContain, OPERATIONS, topologicalOrder, type Node } from '../symbolic/node.js';

/**
 * The number of points. It is a prime, so that the times do not all fall on one phase of a model with a round period.
 */
const POINT_COUNT = 7;

/** Where each sample time lies within its part of the time span. The value is arbitrary, but not a round fraction. */
const TIME_OFFSET = 0.43;

/** How far a state with an open range is moved at most, relative to its initial value. This is a heuristic. */
const MAX_RELATIVE_OFFSET = 0.3;

/**
 * Maps two integers to numbers that are spread evenly over [0, 1). The two main multipliers are the reciprocals of the
 * golden ratio and of the plastic number. The other two constants are arbitrary.
 */
const quasiRandom = (a: number, b: number): number => (0.31 + a * 0.6180339887 + b * 0.7548776662 + a * b * 0.137) % 1;

/** Evaluates expressions at the sample points of one model instance. */
export class ModelSampler {
  /** The initial value of each state, or a typical one if it is random. */
  readonly initialStates: readonly number[];
  /** The values of the states at each sample point. */
  readonly points: readonly (readonly number[])[];
  /** The values at the sample points of every node evaluated so far. */
  private readonly cache = new Map<Node, number[]>();

  constructor(private readonly instance: Instance) {
    const { states } = instance.definition;
    this.initialStates = states.map(({ initial }) =>
      'op' in initial ? this.constantValue(initial) : this.typicalValue(initial),
    );
    this.points = Array.from({ length: POINT_COUNT }, (_, point) =>
      states.map((equation, i) => this.chooseStateValue(equation, i, point)),
    );
  }

  /** Evaluates an expression that depends only on parameters. */
  constantValue(node: Node): number {
    return node.op === 'constant' ? node.value : evaluate(node, ({ value }) => this.instance.values[value]);
  }

  /** Returns the time of a sample point. */
  timeOf(point: number): number {
    const { times } = this.instance;
    return times[0] + (times[times.length - 1] - times[0]) * ((point + TIME_OFFSET) / POINT_COUNT);
  }

  /**
   * Returns a function that evaluates `nodes` at any states and time. Marks and functionals get the values of `point`.
   */
  evaluator(nodes: readonly Node[]): (states: readonly number[], t: number, point?: number) => number[] {
    const evaluateNodes = evaluator(nodes);
    return (states, t, point = 0) => evaluateNodes((variable) => this.variableValue(variable, states, t, point));
  }

  /** Returns the value of `graph` at each sample point. `override` sets one state to the same value at every point. */
  sample(graph: Node, override?: { state: number; value: number }): number[] {
    // Nodes that do not depend on the overridden state go in the lasting cache. That matters in a large model, in which
    // every equation may contain the same sum over all states.
    const overriddenCache = new Map<Node, number[]>();
    const cacheFor = (node: Node): Map<Node, number[]> =>
      override && mayContain(node, { family: STATE, value: override.state }) ? overriddenCache : this.cache;
    const valuesOf = (node: Node): number[] => cacheFor(node).get(node) as number[];
    const canSkip = (node: Node): boolean => node.op === 'data' || cacheFor(node).has(node);

    for (const node of topologicalOrder([graph], canSkip)) {
      const { op, family, value } = node;
      if (op === 'data' || canSkip(node)) continue;
      const [a, b, c] = node.args.map(valuesOf);
      const valueAt = (states: readonly number[], point: number): number => {
        if (op === 'constant') return value;
        if (family === STATE && value === override?.state) return override.value;
        if (op === 'variable' || op === 'external') return this.variableValue(node, states, this.timeOf(point), point);
        if (op === 'read' || op === 'locate') return lookUp(node, b[point], (entry) => this.constantValue(entry));
        return OPERATIONS[op](a[point], b?.[point], c?.[point]);
      };
      cacheFor(node).set(node, this.points.map(valueAt));
    }
    return [...valuesOf(graph)];
  }

  /**
   * Chooses a value that lies well inside the state's bounds if it has two, and otherwise near its initial value.
   * `walls` are its reflecting boundaries.
   */
  private chooseStateValue({ bounds, walls }: State, index: number, point: number): number {
    const limitsOnSide = (side: number): number[] =>
      [bounds, walls].flatMap((limits) => (limits ? this.constantValue(limits[side]) : []));
    const lower = Math.max(...limitsOnSide(0));
    const upper = Math.min(...limitsOnSide(1));
    const fraction = 0.1 + 0.8 * quasiRandom(point, index);
    if (Number.isFinite(upper - lower)) return lower + fraction * (upper - lower);

    // With one bound, the value moves away from it.
    const initial = this.initialStates[index];
    // A state that starts at 0 has no size of its own, so 1 is used.
    const offset = MAX_RELATIVE_OFFSET * fraction * (initial || 1);
    if (Number.isFinite(upper)) return initial - Math.abs(offset);
    return lower > -Infinity ? initial + Math.abs(offset) : initial + offset;
  }

  private variableValue({ family, value: index }: Node, states: readonly number[], t: number, point: number): number {
    if (family === PARAMETER) return this.instance.values[index];
    if (family === STATE) return states[index];
    if (family === TIME) return t;
    // Any other variable, such as a mark or a functional, gets an arbitrary positive value.
    return 0.1 + quasiRandom(point, index);
  }

  /** Returns the median of a lognormal distribution, the middle of a uniform one, and otherwise the first argument. */
  private typicalValue({ kind, args }: Distribution): number {
    const [a, b] = args.map((arg) => this.constantValue(arg));
    if (kind === 'lognormal') return Math.exp(a);
    return kind === 'uniform' ? (a + b) / 2 : a;
  }
}
